"""Rays in a model of anomalies on a radial reference: perturbation, and bending from the reference ray."""
