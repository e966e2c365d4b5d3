"""Shooting (the review's section 2.1; Sambridge & Kennett 1990)."""
