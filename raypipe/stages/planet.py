"""The planet of a residual set, for the attributes of its stores."""

from raypipe.errors import InputError
from raypipe.files.arrays import open_arrays
from raypipe.files.stores import store_attrs
from raypipe.geography.geodesy import EARTH_RADIUS_KM, FLATTENING
from raypipe.models.planet import unknown_radius
from raypipe.stages.task import Task


def planet_attrs(task: Task, name: str) -> dict[str, float]:
    """`radius_km` and `flattening` of a model. A radial model whose radius is in doubt is refused."""
    store = task.input("solver")
    attrs = store_attrs(store)
    if attrs["kind"] == "radial" and "radius_km" not in attrs:
        raise InputError(unknown_radius(name, float(open_arrays(store)["depth"][-1])))
    return {"radius_km": attrs.get("radius_km", EARTH_RADIUS_KM), "flattening": attrs.get("flattening", FLATTENING)}
