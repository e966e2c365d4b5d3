"""One reader for each format of model. Those of grids give datasets, and the others give models."""
