# Read a model, check it, and crop, resample or smooth it.
stage_rule(
    "prepare_model",
    stage="model",
    input=dict(source=files_of(MODELS, "files"), reference=files_of(MODELS, "reference")),
    output="models/{name}.zarr",
    one_core=True,
)

# Trace the reference rays of a radial model.
stage_rule(
    "reference_table",
    stage="table",
    input=dict(model=own_store("model")),
    output="tables/{name}.zarr",
    one_core=True,
)

# Sweep a traveltime field from each source.
stage_rule(
    "fields",
    stage="fields",
    input=dict(
        model=of_entry(FIELDS, lambda entry: pipeline.path("model", entry.model)),
        sources=files_of(FIELDS, "sources"),
    ),
    output="fields/{name}.zarr",
)
