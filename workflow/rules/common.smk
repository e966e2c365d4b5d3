from raypipe.config.prediction import is_name
from raypipe.stages.pipeline import Pipeline

pipeline = Pipeline(workflow, config)
MODELS, CATALOGUES = pipeline.config.models, pipeline.config.catalogues
SETS, FIELDS, TOMOGRAPHY = pipeline.config.residuals, pipeline.config.fields, pipeline.config.tomography
RELOCATIONS = pipeline.config.relocations


def stage_rule(name, stage, input, output, one_core=False):
    """Declare the rule that runs one module of raypipe/stages. `input` has input functions by name.

    With `update`, an earlier product stays in place until the new one is whole.
    """
    product, is_store = f"{pipeline.output}/{output}", output.endswith(".zarr")

    rule:
        name:
            name
        input:
            **input,
            trigger=pipeline.trigger(stage),
        output:
            update(directory(product) if is_store else product),
        log:
            f"{pipeline.output}/logs/{stage}/" + ("{name}.log" if is_store else "report.log"),
        wildcard_constraints:
            name=pipeline.names(stage),
        threads: 1 if one_core else pipeline.all_cores
        resources:
            mem_mb=pipeline.memory_mb,
        run:
            pipeline.run(stage, wildcards, input, threads, log)


def of_entry(section, paths):
    """An input function, from a function of the job's entry in a section of the configuration."""
    return lambda wildcards: paths(section[wildcards.name])


def files_of(section, key):
    """The user's files under one key of an entry."""
    return of_entry(section, lambda entry: pipeline.files(getattr(entry, key)))


def own_store(stage):
    """The store that an earlier stage makes under the job's own name, if it makes one."""
    return lambda wildcards: pipeline.stores(stage, wildcards.name)


def catalogue_of(section):
    return of_entry(section, lambda entry: pipeline.path("catalogue", entry.catalogue))


def solver_of(section):
    return of_entry(section, lambda entry: pipeline.solver(entry.model))


def prediction_of(section):
    """What the times of a residual set or a relocation are predicted from."""
    return dict(
        catalogue=catalogue_of(section),
        solver=solver_of(section),
        topography=files_of(section, "used_topography"),
        crust=of_entry(section, lambda entry: [] if is_name(entry.crust) else pipeline.files(entry.crust)),
        crust_model=of_entry(section, lambda entry: pipeline.stores("model", entry.crust)),
    )


def terms_of(section):
    """The station terms that an entry applies: its own, another entry's, or the user's file."""

    def store(wildcards):
        entry = section[wildcards.name]
        name = wildcards.name if entry.estimates_terms else entry.station_terms
        return [pipeline.path("median_terms", name)] if is_name(name) else []

    def file(entry):
        given = entry.station_terms
        return [] if given is True or is_name(given) else pipeline.files(given)

    return dict(terms=store, terms_file=of_entry(section, file))


def identified_arrivals(wildcards):
    """The arrivals of a residual set, if they say which phase each pick is."""
    return pipeline.stores("trace", wildcards.name) if SETS[wildcards.name].identify else []


def of_projected_set(paths):
    """An input function, from a function of the name of the residual set that a tomography entry projects."""
    return of_entry(TOMOGRAPHY, lambda entry: paths(entry.residuals))
