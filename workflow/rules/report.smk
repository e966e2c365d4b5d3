# Sum up the run on one page.
stage_rule(
    "report",
    stage="report",
    input=dict(stores=lambda _: [pipeline.path(*product) for product in pipeline.project.products()]),
    output="report.html",
    one_core=True,
)
