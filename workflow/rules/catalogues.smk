# Read picks, and give each its origin and the place of its sensor.
stage_rule(
    "import_catalogue",
    stage="catalogue",
    input=dict(
        picks=files_of(CATALOGUES, "picks"),
        stations=files_of(CATALOGUES, "stations"),
        events=files_of(CATALOGUES, "events"),
    ),
    output="catalogues/{name}.zarr",
)

# Make picks from a model's own times plus noise.
stage_rule(
    "synthetic_catalogue",
    stage="synthetic",
    input=dict(solver=of_entry(CATALOGUES, lambda entry: pipeline.solver(entry.synthetic.model))),
    output="catalogues/{name}.zarr",
    one_core=True,
)
