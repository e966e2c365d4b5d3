# `snakemake -c2` runs config/config.yaml; `--configfile` names another.
include: "workflow/Snakefile"


# An included file cannot set the default target.
rule default:
    default_target: True
    input:
        lambda _: pipeline.targets,
