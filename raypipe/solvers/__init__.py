"""Solvers take and return arrays, and know nothing of files, dask or Snakemake."""
