# Sweep a table of times from each station, in which its picks are looked up.
stage_rule(
    "station_tables",
    stage="station_tables",
    input=dict(catalogue=catalogue_of(SETS), solver=solver_of(SETS)),
    output="station_tables/{name}.zarr",
)

# Predict the arrival of each pick, with the terms of every correction.
stage_rule(
    "trace",
    stage="trace",
    input=dict(**prediction_of(SETS), tables=own_store("station_tables")),
    output="arrivals/{name}.zarr",
)

# Take each station's median residual of each phase.
stage_rule(
    "station_terms",
    stage="median_terms",
    input=dict(catalogue=catalogue_of(SETS), arrivals=own_store("trace")),
    output="station_terms/{name}.zarr",
    one_core=True,
)

# Take the predicted time, corrected, from the observed one.
stage_rule(
    "residuals",
    stage="residuals",
    input=dict(catalogue=catalogue_of(SETS), arrivals=own_store("trace"), **terms_of(SETS)),
    output="residuals/{name}.zarr",
)

# Store the path of each pick's ray.
stage_rule(
    "rays",
    stage="rays",
    input=dict(
        catalogue=catalogue_of(SETS),
        solver=solver_of(SETS),
        tables=own_store("station_tables"),
        arrivals=identified_arrivals,
    ),
    output="rays/{name}.zarr",
)

# Measure each ray in each cell, and project the residuals back.
stage_rule(
    "tomography",
    stage="tomography",
    input=dict(
        residuals=of_projected_set(lambda name: pipeline.path("residuals", name)),
        catalogue=of_projected_set(lambda name: pipeline.path("catalogue", SETS[name].catalogue)),
        solver=of_projected_set(lambda name: pipeline.solver(SETS[name].model)),
        tables=of_projected_set(lambda name: pipeline.stores("station_tables", name)),
    ),
    output="tomography/{name}.zarr",
)
