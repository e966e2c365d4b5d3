"""What is too large to take: fixed bounds on input, and the memory at hand."""
