"""Solves the kernel graph by eliminating states, in any kind of number."""
