"""Sweeps, cut-offs, optima, sensitivities and comparisons."""
