"""The precise back end: the same measures in mpmath, to any number of digits."""
