"""Rays between two points in a gridded model: shooting, bending and pseudo-bending."""
