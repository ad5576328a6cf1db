"""State diagrams, through Graphviz."""
