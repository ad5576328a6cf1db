"""Solvers for processes too large for dense matrices. Only these import numba."""
