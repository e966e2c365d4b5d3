"""Distances on a flattened planet, and map projections."""
