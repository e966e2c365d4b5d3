from raypipe.config.prediction import is_name
from raypipe.stages.pipeline import Pipeline

pipeline = Pipeline(workflow, config)
OUTPUT = pipeline.output
MODELS, CATALOGUES = pipeline.config.models, pipeline.config.catalogues
SETS, FIELDS, TOMOGRAPHY = pipeline.config.residuals, pipeline.config.fields, pipeline.config.tomography
RELOCATIONS = pipeline.config.relocations


def store(folder):
    """With `update`, an earlier store stays in place until the new one is whole."""
    return update(directory(f"{OUTPUT}/{folder}/{{name}}.zarr"))


def files_of(section, key):
    """The user's files under one key of an entry."""

    def files(wildcards):
        given = getattr(section[wildcards.name], key)
        return pipeline.files(*given) if isinstance(given, (list, tuple)) else pipeline.files(given)

    return files


def prediction_of(section):
    """What the times of a residual set or a relocation are predicted from."""

    def inputs(wildcards):
        entry = section[wildcards.name]
        return {
            "catalogue": pipeline.catalogue(entry.catalogue),
            "solver": pipeline.solver(entry.model),
            "topography": pipeline.files(entry.topography),
            "crust_model": [pipeline.path("model", entry.crust)] if is_name(entry.crust) else [],
            "crust": [] if is_name(entry.crust) else pipeline.files(entry.crust),
        }

    return inputs


def terms_of(section):
    """The station terms that an entry applies: its own, another entry's, or the user's file."""

    def inputs(wildcards):
        given = section[wildcards.name].station_terms
        if given is True or is_name(given):
            return {"terms": pipeline.path("median_terms", wildcards.name if given is True else given)}
        return {"terms_file": pipeline.files(given)}

    return inputs


def names_of_set(wildcards):
    """The arrivals, if they say which phase each pick is."""
    return [pipeline.path("trace", wildcards.name)] * SETS[wildcards.name].identify


def catalogue_of_set(wildcards):
    return pipeline.catalogue(SETS[wildcards.name].catalogue)


def solver_of_set(wildcards):
    return pipeline.solver(SETS[wildcards.name].model)


def tables_of_set(wildcards):
    return station_tables(wildcards.name)


def station_tables(name):
    """None, if the set's method has no use for them."""
    return [pipeline.path("station_tables", name)] * (name in pipeline.project.names("station_tables"))


def solver_of_synthetic(wildcards):
    return pipeline.solver(CATALOGUES[wildcards.name].synthetic.model)


def model_of_fields(wildcards):
    return pipeline.path("model", FIELDS[wildcards.name].model)


def set_of_tomography(wildcards):
    name = TOMOGRAPHY[wildcards.name].residuals
    return {
        "residuals": pipeline.path("residuals", name),
        "catalogue": pipeline.catalogue(SETS[name].catalogue),
        "solver": pipeline.solver(SETS[name].model),
        "tables": station_tables(name),
    }


def every_store(wildcards):
    return [pipeline.path(*product) for product in pipeline.project.products()]
