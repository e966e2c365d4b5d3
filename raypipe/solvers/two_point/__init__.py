"""Rays between two given points in a gridded model (the review's section 2)."""
