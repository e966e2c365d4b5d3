"""Models that no regular grid holds (the review's section 1.4), and how they are put on one."""
