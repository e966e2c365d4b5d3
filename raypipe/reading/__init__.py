"""The layer under every file reader: decoding text, and turning columns of text into values."""
