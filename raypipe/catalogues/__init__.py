"""One reader per catalogue format, all giving the same picks dataset."""
