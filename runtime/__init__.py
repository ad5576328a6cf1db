"""Numerical methods. Nothing here knows the language."""
