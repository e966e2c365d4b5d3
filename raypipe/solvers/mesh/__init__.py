"""Rays in closed form, through cells in which velocity is linear (the review's section 2.1.1)."""
