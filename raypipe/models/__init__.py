"""Earth models and their files."""
