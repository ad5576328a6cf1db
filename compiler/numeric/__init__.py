"""The numeric back end: measures at one point, from the runtime's solvers."""
