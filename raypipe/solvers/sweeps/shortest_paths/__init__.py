"""Shortest path ray tracing (the review's section 3.2)."""
