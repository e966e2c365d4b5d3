rule report:
    """Sum up the run on one page."""
    input:
        stores=every_store,
    output:
        update(f"{OUTPUT}/report.html"),
    log:
        f"{OUTPUT}/logs/report/report.log",
    threads: 1
    resources:
        mem_mb=pipeline.memory_mb,
    params:
        settings=pipeline.settings("report"),
        code=pipeline.code("report"),
    run:
        pipeline.run("report", wildcards, input, threads, log)
