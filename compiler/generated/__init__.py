"""The generated back end: standalone numpy solvers."""
