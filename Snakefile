# `snakemake -c2` runs config/config.yaml; `--configfile` names another.
from pathlib import Path

from raypipe.stages.rules import Rules

run_plan = Rules(workflow, config, default=Path(workflow.basedir) / "config" / "config.yaml")


rule all:
    default_target: True
    input:
        run_plan.targets,


include: "workflow/rules/inputs.smk"
include: "workflow/rules/results.smk"


onstart:
    run_plan.start()


onsuccess:
    run_plan.finish()
