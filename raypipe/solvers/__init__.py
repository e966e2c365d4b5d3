"""The methods, one folder to a family. `methods.py` is their table, and docs/architecture.md maps each to its paper.

"The review" is Rawlinson, Hauser & Sambridge (2008), Seismic ray tracing and wavefront tracking in laterally
heterogeneous media, Advances in Geophysics 49.
"""
