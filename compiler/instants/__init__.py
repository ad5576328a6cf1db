"""Moves that take no time, and the models that are left without them."""
