"""What a person reads: terminal tables, figures and the HTML page."""
