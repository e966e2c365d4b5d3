"""Methods for models that vary with depth alone, where a ray keeps its ray parameter."""
