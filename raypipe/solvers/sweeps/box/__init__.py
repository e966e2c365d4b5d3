"""Schemes that expand a box from the source (the review's section 3.1)."""
