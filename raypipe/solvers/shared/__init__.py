"""What the families of methods share: the call that every solver offers, paths, and the ray equations."""
