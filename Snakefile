# `snakemake -c2` runs config/config.yaml; `--configfile` names another.
include: "workflow/Snakefile"
