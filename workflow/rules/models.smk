rule prepare_model:
    """Read a model, check it, and crop, resample or smooth it."""
    input:
        source=files_of(MODELS, "files"),
        reference=files_of(MODELS, "reference"),
    output:
        store("models"),
    log:
        f"{OUTPUT}/logs/model/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("model"),
    threads: 1
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("model"),
        code=pipeline.code("model"),
    run:
        pipeline.run("model", wildcards, input, threads, log)


rule reference_table:
    """Trace the reference rays of a radial model."""
    input:
        model=f"{OUTPUT}/models/{{name}}.zarr",
    output:
        store("tables"),
    log:
        f"{OUTPUT}/logs/table/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("table"),
    threads: 1
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("table"),
        code=pipeline.code("table"),
    run:
        pipeline.run("table", wildcards, input, threads, log)


rule fields:
    """Sweep a traveltime field from each source."""
    input:
        model=model_of_fields,
        sources=files_of(FIELDS, "sources"),
    output:
        store("fields"),
    log:
        f"{OUTPUT}/logs/fields/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("fields"),
    threads: pipeline.all_cores
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("fields"),
        code=pipeline.code("fields"),
    run:
        pipeline.run("fields", wildcards, input, threads, log)
