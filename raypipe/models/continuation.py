"""Continuing a radial model from its last depth to the centre of its planet."""

from dataclasses import replace

import numpy as np

from raypipe.errors import InputError
from raypipe.files.warnings import warn
from raypipe.geography.geodesy import is_earth
from raypipe.models.checks import Floats
from raypipe.models.formats.taup import standard_model
from raypipe.models.landmarks import MANTLE_VP
from raypipe.models.radial import RadialModel

# Published radii of one planet differ by up to this part, so a model that ends so near the centre is whole.
_NEARLY_WHOLE = 0.005
# A fluid under solid rock is a core, and no melt or slab, if it starts below the deepest earthquakes.
_SHALLOWEST_CORE_KM = 700.0
# Models of the Earth agree on the depth of its core to well within this.
_CORE_TOLERANCE_KM = 100.0


def down_to_centre(model: RadialModel, radius_km: float) -> RadialModel:
    """The model on a planet of a given radius. The Earth goes on as ak135, and another planet as the model ends."""
    gap = radius_km - model.radius
    if gap < 0:
        raise InputError(f"model {model.name} goes down to {model.radius:g} km, which is past radius_km, {radius_km:g}")
    if gap == 0:
        return model
    if gap > _NEARLY_WHOLE * radius_km:
        if is_earth(radius_km):
            return _continued_as_ak135(model, radius_km)
        warn(
            f"model {model.name} ends at {model.radius:g} km, and `radius_km` is not the Earth's, "
            "so its last speeds hold down to the centre"
        )
    values = {name: np.append(column, column[-1]) for name, column in model.values.items()}
    return replace(model, depth=np.append(model.depth, radius_km), values=values)


def _continued_as_ak135(model: RadialModel, radius_km: float) -> RadialModel:
    earth, join = standard_model("ak135"), model.radius
    _check_core(model, earth)
    # A model that has reached the mantle must not get ak135's crust under it.
    first = max(join, earth.landmarks.moho) if model.values["vp"][-1] >= MANTLE_VP else join
    deeper = earth.depth[(earth.depth > first) & (earth.depth < min(radius_km, earth.radius))]
    depth = np.array([first, *deeper, earth.radius])
    below = {name: _ak135_column(name, depth) for name in model.values}
    labels = dict(model.labels)
    if not model.values["vs"].any():  # a model for P alone stays one, and so needs its core named
        below["vs"] = np.zeros(len(depth))
        core = {"cmb": earth.landmarks.cmb, "icb": earth.landmarks.icb}
        labels = {label: at for label, at in core.items() if at > join} | labels
    depth[0] = join
    depth[-1] = radius_km
    # The depth of the join is given twice, as an interface, only if something jumps there.
    is_smooth = all(np.isclose(column[0], model.values[name][-1], rtol=1e-9) for name, column in below.items())
    added = slice(1 if is_smooth else 0, None)
    values = {name: np.append(column, below[name][added]) for name, column in model.values.items()}
    return replace(model, depth=np.append(model.depth, depth[added]), values=values, labels=labels)


def _check_core(model: RadialModel, earth: RadialModel) -> None:
    core = model.landmarks.cmb
    if _SHALLOWEST_CORE_KM < core < model.radius and abs(core - earth.landmarks.cmb) > _CORE_TOLERANCE_KM:
        raise InputError(f"model {model.name} has a core at {core:g} km, so `radius_km` cannot be the Earth's")


def _ak135_column(name: str, depth: Floats) -> Floats:
    """A property at some depths, of which the first of two equal ones is above the interface. Q is ak135-f's."""
    source = standard_model("ak135f_no_mud" if name in ("qp", "qs") else "ak135")
    is_above = np.diff(depth, append=np.inf) == 0
    return source.profile(name)(np.where(is_above, np.nextafter(depth, -np.inf), depth))
