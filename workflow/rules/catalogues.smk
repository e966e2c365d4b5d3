rule import_catalogue:
    """Read picks, and give each its origin and the place of its sensor."""
    input:
        picks=files_of(CATALOGUES, "picks"),
        stations=files_of(CATALOGUES, "stations"),
        events=files_of(CATALOGUES, "events"),
    output:
        store("catalogues"),
    log:
        f"{OUTPUT}/logs/catalogue/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("catalogue"),
    threads: pipeline.all_cores
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("catalogue"),
        code=pipeline.code("catalogue"),
    run:
        pipeline.run("catalogue", wildcards, input, threads, log)


rule synthetic_catalogue:
    """Make picks from a model's own times plus noise."""
    input:
        solver=solver_of_synthetic,
    output:
        store("catalogues"),
    log:
        f"{OUTPUT}/logs/synthetic/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("synthetic"),
    threads: 1
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("synthetic"),
        code=pipeline.code("synthetic"),
    run:
        pipeline.run("synthetic", wildcards, input, threads, log)
