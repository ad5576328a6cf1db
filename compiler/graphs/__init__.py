"""The state graph with its regeneration points, and the kernel graph."""
