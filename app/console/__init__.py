"""The command's plumbing: its arguments, streams and interrupts."""
