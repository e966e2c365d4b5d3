"""What a model holds, for the account of its file."""

import numpy as np

from raypipe.files.inputs import Input, counted, span
from raypipe.models.base import Model
from raypipe.models.gridded.model import GriddedModel
from raypipe.models.layered import LayeredModel
from raypipe.models.radial import RadialModel


def describe_model(source: Input, model: Model) -> None:
    assert isinstance(model, RadialModel | LayeredModel | GriddedModel)
    if isinstance(model, GriddedModel):
        axes = model.grid.named
        source.note(
            "counts",
            f"{' × '.join(str(len(axis)) for axis in axes.values())} nodes, {counted(len(model.slabs), 'layer')}",
        )
        degrees = ("latitude", "longitude")
        source.note(
            "extent",
            ", ".join(span(dim, axis[0], axis[-1], "°" if dim in degrees else " km") for dim, axis in axes.items()),
        )
        source.note("interpolation", model.interpolation)
        source.note("map", model.projection)
        source.note("reference", model.reference.name if model.reference else "")
    else:
        source.note("counts", counted(len(model.depth), "knot" if model.kind == "radial" else "layer"))
        source.note("extent", span("depth", model.depth[0], model.depth[-1], " km"))
    source.note("planet", f"radius {model.radius_km:g} km, flattening {model.flattening:.4g}")
    for wave in ("vp", "vs"):
        velocities = model.values.get(wave, np.zeros(1))
        slowest, fastest = velocities.min(where=velocities > 0, initial=np.inf), velocities.max()
        source.note("extent", span(wave, slowest, fastest, " km/s") if fastest > 0 else f"no {wave}")
    source.note("holds", ", ".join(model.values))
