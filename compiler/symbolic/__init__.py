"""The symbolic back end: kernels and closed forms, in sympy."""
