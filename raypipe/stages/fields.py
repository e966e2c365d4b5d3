"""Sweep a traveltime field from each source, as many to a task as the scheme takes at once."""

from collections.abc import Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from raypipe.config.schema import Fields
from raypipe.files.inputs import Input
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.load import load_model
from raypipe.numerics.kernel import Floats
from raypipe.prediction.sources import listed_sources
from raypipe.results.datasets import variable
from raypipe.runtime.digests import digest
from raypipe.runtime.pieces import Array, Batch, Work
from raypipe.runtime.progress import tell
from raypipe.solvers.shared.call import blocks
from raypipe.solvers.sweeps.fields.datasets import field_labels, field_variables
from raypipe.solvers.sweeps.fields.recipe import FieldRecipe
from raypipe.stages.task import Task

_SECONDS_PER_NODE = 5e-7


def run(task: Task) -> None:
    settings = task.config.fields[task.name]
    order = _Order(task.input("model"), settings, task.token)
    recipe = _recipe(order)
    listed = Input.of(settings.sources, settings)
    names, sources = listed_sources(recipe, listed)
    tell(listed.summary())
    seconds = _SECONDS_PER_NODE * recipe.model.grid.size
    batches = (sources[part] for part in blocks(len(sources), recipe.scheme.lanes))
    works = [Work(digest(task.recipe, some.tolist()), partial(_fields, order, some), seconds) for some in batches]
    with task.writer() as writer:
        labels = field_labels(recipe, sources)
        task.add_rows(writer, works)
        writer.add_dataset(labels.assign_coords(source=variable("source", "source", names)))


class _Order(NamedTuple):
    """What a worker is sent. `job` keeps it from using the model that another job read."""

    model: Path
    settings: Fields
    job: str


@lru_cache(maxsize=1)
def _recipe(order: _Order) -> FieldRecipe:
    """Made once on each worker."""
    model, settings = load_model(order.model), order.settings
    assert isinstance(model, GriddedModel)
    return FieldRecipe.of(model, settings, model.reference)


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
