rule joint_station_terms:
    """Estimate station terms in turn with relocation."""
    input:
        unpack(prediction_of(RELOCATIONS)),
    output:
        store("station_terms"),
    log:
        f"{OUTPUT}/logs/joint_terms/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("joint_terms"),
    threads: pipeline.all_cores
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("joint_terms"),
        code=pipeline.code("joint_terms"),
    run:
        pipeline.run("joint_terms", wildcards, input, threads, log)


rule relocate:
    """Locate each event anew from its picks."""
    input:
        unpack(prediction_of(RELOCATIONS)),
        unpack(terms_of(RELOCATIONS)),
    output:
        store("events"),
    log:
        f"{OUTPUT}/logs/events/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("events"),
    threads: pipeline.all_cores
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("events"),
        code=pipeline.code("events"),
    run:
        pipeline.run("events", wildcards, input, threads, log)


rule relocated_catalogue:
    """Give the picks their events' new origins."""
    input:
        unpack(prediction_of(RELOCATIONS)),
        unpack(terms_of(RELOCATIONS)),
        located=f"{OUTPUT}/events/{{name}}.zarr",
    output:
        store("catalogues"),
    log:
        f"{OUTPUT}/logs/relocated/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("relocated"),
    threads: pipeline.all_cores
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("relocated"),
        code=pipeline.code("relocated"),
    run:
        pipeline.run("relocated", wildcards, input, threads, log)
