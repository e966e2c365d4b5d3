rule station_tables:
    """Sweep a table of times from each station, in which its picks are looked up."""
    input:
        catalogue=catalogue_of_set,
        solver=solver_of_set,
    output:
        store("station_tables"),
    log:
        f"{OUTPUT}/logs/station_tables/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("station_tables"),
    threads: pipeline.all_cores
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("station_tables"),
        code=pipeline.code("station_tables"),
    run:
        pipeline.run("station_tables", wildcards, input, threads, log)


rule trace:
    """Predict the arrival of each pick, with the terms of every correction."""
    input:
        unpack(prediction_of(SETS)),
        tables=tables_of_set,
    output:
        store("arrivals"),
    log:
        f"{OUTPUT}/logs/trace/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("trace"),
    threads: pipeline.all_cores
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("trace"),
        code=pipeline.code("trace"),
    run:
        pipeline.run("trace", wildcards, input, threads, log)


rule station_terms:
    """Take each station's median residual of each phase."""
    input:
        catalogue=catalogue_of_set,
        arrivals=f"{OUTPUT}/arrivals/{{name}}.zarr",
    output:
        store("station_terms"),
    log:
        f"{OUTPUT}/logs/median_terms/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("median_terms"),
    threads: 1
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("median_terms"),
        code=pipeline.code("median_terms"),
    run:
        pipeline.run("median_terms", wildcards, input, threads, log)


rule residuals:
    """Take the predicted time, corrected, from the observed one."""
    input:
        unpack(terms_of(SETS)),
        catalogue=catalogue_of_set,
        arrivals=f"{OUTPUT}/arrivals/{{name}}.zarr",
    output:
        store("residuals"),
    log:
        f"{OUTPUT}/logs/residuals/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("residuals"),
    threads: pipeline.all_cores
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("residuals"),
        code=pipeline.code("residuals"),
    run:
        pipeline.run("residuals", wildcards, input, threads, log)


rule rays:
    """Store the path of each pick's ray."""
    input:
        catalogue=catalogue_of_set,
        solver=solver_of_set,
        tables=tables_of_set,
        arrivals=names_of_set,
    output:
        store("rays"),
    log:
        f"{OUTPUT}/logs/rays/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("rays"),
    threads: pipeline.all_cores
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("rays"),
        code=pipeline.code("rays"),
    run:
        pipeline.run("rays", wildcards, input, threads, log)


rule tomography:
    """Measure each ray in each cell, and project the residuals back."""
    input:
        unpack(set_of_tomography),
    output:
        store("tomography"),
    log:
        f"{OUTPUT}/logs/tomography/{{name}}.log",
    wildcard_constraints:
        name=pipeline.names("tomography"),
    threads: pipeline.all_cores
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("tomography"),
        code=pipeline.code("tomography"),
    run:
        pipeline.run("tomography", wildcards, input, threads, log)
