"""The public functions: each checks and broadcasts its arguments, calls a solver, and labels the result."""
