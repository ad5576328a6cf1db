"""From bytes to a checked model."""
