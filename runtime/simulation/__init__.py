"""Discrete-event simulation. It shares no derivation with the analytic methods, so that each can check the other."""
