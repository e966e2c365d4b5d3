"""From picks to residuals: geometry, predicted times, corrections and summaries."""
