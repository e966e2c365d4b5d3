"""Every arrival, by wavefront construction (Rawlinson, Hauser & Sambridge 2008, section 4.1)."""
