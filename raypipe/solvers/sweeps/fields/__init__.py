"""Traveltime fields: making one from a source, its error, its values between nodes, and its rays."""
