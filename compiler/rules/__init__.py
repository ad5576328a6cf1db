"""Models of variables and rules: their states, as arrays or written out."""
