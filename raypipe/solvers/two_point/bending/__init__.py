"""Bending and pseudo-bending (the review's section 2.2; Julian & Gubbins 1977)."""
