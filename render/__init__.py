"""Diagrams, tables, plots and documents."""
