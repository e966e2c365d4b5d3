"""Every setting that Python and the configuration share, declared once: see declaration.py."""
