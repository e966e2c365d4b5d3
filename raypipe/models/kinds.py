"""The kinds of model, by the name that their `kind` has. A class is imported only when it is asked for."""

from raypipe.deferred import Deferred
from raypipe.models.base import Model

KINDS = {
    "radial": Deferred("raypipe.models.radial", "RadialModel"),
    "layered": Deferred("raypipe.models.layered", "LayeredModel"),
    "gridded": Deferred("raypipe.models.gridded.model", "GriddedModel"),
    "tabulated": Deferred("raypipe.models.tabulated", "TabulatedModel"),
}


def model_class(kind: str) -> type[Model]:
    found: type[Model] = KINDS[kind].load()
    return found
