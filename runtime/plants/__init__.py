"""Combines what is known of independent groups."""
