"""One module per rule, and the plan that tells Snakemake which of them must run."""
