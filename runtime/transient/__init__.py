"""Measures over time: R(t), A(t) and the expected time in a period."""
