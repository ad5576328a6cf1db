"""From a checked model to its regeneration structure, numbers, closed forms and generated code."""
