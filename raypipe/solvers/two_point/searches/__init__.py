"""Searches for the first arrival that need no first guess (the review's sections 2.1.4 and 2.2.2)."""
