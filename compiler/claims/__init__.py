"""Verdicts on what a paper prints."""
