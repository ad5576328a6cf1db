"""Whole plants: the independent groups of a model of rules, each solved by itself and then combined."""
