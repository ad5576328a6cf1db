"""The report of a whole study, as a web page and as LaTeX."""
