"""What happens to a wave at an interface."""
