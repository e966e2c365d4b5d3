# Snakemake takes these for a run from the checkout. `raypipe run` sets the same.
force-use-threads: true  # jobs share one Python, with its kernels and its cluster
rerun-incomplete: true  # a killed job resumes from its finished chunks
scheduler: greedy
