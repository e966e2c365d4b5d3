"""Fast marching (the review's section 3.1.1)."""
