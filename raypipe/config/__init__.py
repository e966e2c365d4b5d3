"""The configuration: its schema, which is made of the declared settings, and its file."""
