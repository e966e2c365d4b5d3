"""Sweep a traveltime field from each source, as many to a task as the scheme takes at once."""

from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from raypipe.catalogues.stations.recognise import read_sources
from raypipe.config.schema import Fields
from raypipe.errors import InputError, file_error
from raypipe.files.inputs import Input
from raypipe.models.gridded.grid import CARTESIAN
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.gridded.placing import placed
from raypipe.models.load import load_model
from raypipe.numerics.kernel import Floats
from raypipe.results.datasets import variable
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Array, Batch, Work
from raypipe.runtime.progress import tell
from raypipe.solvers.methods import field_scheme
from raypipe.solvers.shared.call import blocks
from raypipe.solvers.sweeps.fields.datasets import field_labels, field_variables
from raypipe.solvers.sweeps.fields.recipe import FieldRecipe
from raypipe.stages.task import Task

_SECONDS_PER_NODE = 5e-7


def run(task: Task) -> None:
    settings = task.config.fields[task.name]
    order = _Order(task.input("model"), settings, task.recipe)
    recipe = _recipe(order)
    names, sources = _sources(recipe, settings)
    seconds = _SECONDS_PER_NODE * recipe.model.grid.size
    batches = (sources[part] for part in blocks(len(sources), recipe.scheme.lanes))
    works = [Work(digest(task.recipe, some.tolist()), partial(_fields, order, some), seconds) for some in batches]
    with task.writer() as writer:
        labels = field_labels(recipe, sources)
        task.add_rows(writer, works)
        writer.add_dataset(labels.assign_coords(source=variable("source", "source", names)))


class _Order(NamedTuple):
    """What a worker is sent. `state` tells a changed model from the one that was read before."""

    model: Path
    settings: Fields
    state: str


@lru_cache(maxsize=1)
def _recipe(order: _Order) -> FieldRecipe:
    """Made once on each worker."""
    model, settings = load_model(order.model), order.settings
    assert isinstance(model, GriddedModel)
    scheme = field_scheme(settings.method, **settings.model_dump())
    geographic = settings.geometry == "geographic"
    return FieldRecipe(
        model, scheme, settings.phase, model.reference, geographic, settings.tolerance_s, settings.amplitudes
    )


def _fields(order: _Order, sources: Floats) -> Iterator[Batch]:
    """One batch for each source."""
    recipe = _recipe(order)
    for part in blocks(len(sources), recipe.at_once):
        variables = field_variables(recipe, sources[part])
        for row in range(len(sources[part])):
            yield {
                name: Array(tuple(map(str, each.dims)), each.values[row, None], each.attrs)
                for name, each in variables.items()
            }


def _sources(recipe: FieldRecipe, settings: Fields) -> tuple[np.ndarray, Floats]:
    """Names and coordinates. Epochs of a station that has not moved count once."""
    model = recipe.model
    path = Path(settings.sources)
    listed = read_sources(Input(path, settings.read_options))
    tell(listed.source.summary())
    table = pd.DataFrame(listed.table | {"line": listed.rows.lines})
    # A station that has channels is where they are.
    has_channels = (table["channel"] != "").groupby([table["network"], table["station"]]).transform("any")
    table = table[(table["channel"] != "") | ~has_channels]
    table = table.drop_duplicates(["station", "latitude", "longitude", "x_km", "y_km", "elevation_m"])
    if table.empty:
        raise file_error(path, None, "lists no sources")
    local = table["latitude"].isna().all() or (model.grid.geometry == CARTESIAN and table["x_km"].notna().any())
    depth = (0 - table["elevation_m"] / 1000).fillna(0).to_numpy()
    sources = placed(model, table[["x_km", "y_km"] if local else ["latitude", "longitude"]].to_numpy(), depth, local)
    for source, name, line in zip(sources, table["station"], table["line"], strict=True):
        try:
            recipe.is_distant(source)
        except InputError as error:
            raise file_error(path, line, f"{name}: {error}") from None
    return table["station"].to_numpy(object), sources
