"""Catalogues as other programs read them: one writer to a file."""
