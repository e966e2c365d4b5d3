"""Stores in other programs' formats. Each writer streams, and returns a line that says what it wrote."""
