"""The syntax of .rel files."""
