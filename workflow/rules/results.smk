# What is computed from the models and catalogues.


use rule prepare_model as trace with:
    input:
        run_plan.needs("trace"),
    output:
        run_plan.marker("trace"),
    log:
        run_plan.log("trace"),
    threads: run_plan.threads("trace")
    resources:
        mem_mb=run_plan.memory_mb("trace"),


use rule prepare_model as residuals with:
    input:
        run_plan.needs("residuals"),
    output:
        run_plan.marker("residuals"),
    log:
        run_plan.log("residuals"),
    threads: run_plan.threads("residuals")
    resources:
        mem_mb=run_plan.memory_mb("residuals"),


use rule prepare_model as rays with:
    input:
        run_plan.needs("rays"),
    output:
        run_plan.marker("rays"),
    log:
        run_plan.log("rays"),
    threads: run_plan.threads("rays")
    resources:
        mem_mb=run_plan.memory_mb("rays"),


use rule prepare_model as tomography with:
    input:
        run_plan.needs("tomography"),
    output:
        run_plan.marker("tomography"),
    log:
        run_plan.log("tomography"),
    threads: run_plan.threads("tomography")
    resources:
        mem_mb=run_plan.memory_mb("tomography"),


use rule prepare_model as fields with:
    input:
        run_plan.needs("fields"),
    output:
        run_plan.marker("fields"),
    log:
        run_plan.log("fields"),
    threads: run_plan.threads("fields")
    resources:
        mem_mb=run_plan.memory_mb("fields"),


use rule prepare_model as report with:
    input:
        run_plan.needs("report"),
    output:
        run_plan.marker("report"),
    log:
        run_plan.log("report"),
    threads: run_plan.threads("report")
    resources:
        mem_mb=run_plan.memory_mb("report"),
