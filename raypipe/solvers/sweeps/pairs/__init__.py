"""Times and rays for source-receiver pairs, by sweeps."""
