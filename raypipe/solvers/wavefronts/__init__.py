"""Every arrival, by wavefront construction (the review's section 4.1)."""
