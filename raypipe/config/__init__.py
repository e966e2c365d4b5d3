"""The configuration: its schema, which is the one place where settings are defined, and its file."""
