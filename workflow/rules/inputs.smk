# Models and catalogues. Every rule runs one module of raypipe.stages, which its output names.


rule prepare_model:
    output:
        run_plan.marker("model"),
    log:
        run_plan.log("model"),
    conda:
        "../../environment.yml"
    resources:
        mem_mb=run_plan.memory_mb("model"),
    shell:
        '"$RAYPIPE_PYTHON" -P -m raypipe.stages {output:q} {threads} {log:q}'


use rule prepare_model as reference_table with:
    input:
        run_plan.needs("table"),
    output:
        run_plan.marker("table"),
    log:
        run_plan.log("table"),
    threads: run_plan.threads("table")
    resources:
        mem_mb=run_plan.memory_mb("table"),


use rule prepare_model as import_catalogue with:
    input:
        run_plan.needs("catalogue"),
    output:
        run_plan.marker("catalogue"),
    log:
        run_plan.log("catalogue"),
    threads: run_plan.threads("catalogue")
    resources:
        mem_mb=run_plan.memory_mb("catalogue"),


use rule prepare_model as synthetic_catalogue with:
    input:
        run_plan.needs("synthetic"),
    output:
        run_plan.marker("synthetic"),
    log:
        run_plan.log("synthetic"),
    threads: run_plan.threads("synthetic")
    resources:
        mem_mb=run_plan.memory_mb("synthetic"),
