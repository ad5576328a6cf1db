"""Gathers the whole study of a model into one document."""
