"""First arrivals at every node of a grid (Rawlinson, Hauser & Sambridge 2008, section 3)."""
