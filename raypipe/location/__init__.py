"""Relocating events: all of a chunk at once, through the call that every solver offers."""
