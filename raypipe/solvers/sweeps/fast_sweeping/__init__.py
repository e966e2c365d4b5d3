"""Fast sweeping, with one source in each lane of a vector."""
