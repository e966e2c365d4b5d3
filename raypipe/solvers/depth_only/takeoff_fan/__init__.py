"""Comer's (1984) scheme as published: direct rays by interpolation in take-off angle and path length.

It needs a fan in which each (take-off, path length) is one (radius, distance), so it covers the
direct wave beyond the last triplication. Rays start at the receiver, on the surface.
"""
