"""The planet of a residual set, for the attributes of its stores."""

from raypipe.files.stores import store_attrs
from raypipe.geography.geodesy import EARTH_RADIUS_KM, FLATTENING
from raypipe.models.load import load_model
from raypipe.stages.task import Task


def planet_attrs(task: Task) -> dict[str, float]:
    """`radius_km` and `flattening` of the job's model.

    One whose radius is in doubt does not store it, and is refused.
    """
    attrs = store_attrs(task.input("solver"))
    if "radius_km" not in attrs:
        load_model(task.input("solver")).require_radius()
    return {"radius_km": attrs.get("radius_km", EARTH_RADIUS_KM), "flattening": attrs.get("flattening", FLATTENING)}
