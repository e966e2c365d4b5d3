"""First arrivals at every node of a grid, by eikonal and graph solvers (the review's section 3)."""
