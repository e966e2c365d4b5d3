"""The initial-value problem: one ray integrator for shooting, fans and wavefronts."""
