"""Running a stage: clusters, locks, provenance, and stores that appear whole or not at all."""
