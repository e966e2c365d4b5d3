"""Models on a grid: Cartesian in 2-D and 3-D, spherical, and the spherical shell of surface waves."""
