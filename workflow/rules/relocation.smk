# Estimate station terms in turn with relocation.
stage_rule(
    "joint_station_terms",
    stage="joint_terms",
    input=dict(**prediction_of(RELOCATIONS), variogram=files_of(RELOCATIONS, "variogram")),
    output="station_terms/{name}.zarr",
)

# Locate each event anew from its picks.
stage_rule(
    "relocate",
    stage="events",
    input=dict(
        **prediction_of(RELOCATIONS),
        **terms_of(RELOCATIONS),
        differential=files_of(RELOCATIONS, "differential_sources"),
        variogram=files_of(RELOCATIONS, "variogram"),
    ),
    output="events/{name}.zarr",
)

# Give the picks their events' new origins.
stage_rule(
    "relocated_catalogue",
    stage="relocated",
    input=dict(**prediction_of(RELOCATIONS), **terms_of(RELOCATIONS), located=own_store("events")),
    output="catalogues/{name}.zarr",
)
