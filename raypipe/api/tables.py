"""First arrivals of each phase over distance and depth, as other locators want them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from raypipe.api.arrivals import pierce_points, travel_times
from raypipe.errors import InputError, PhaseError
from raypipe.geography.geodesy import km_per_degree
from raypipe.models.base import DepthModel
from raypipe.numerics.kernel import Floats
from raypipe.phases import Naming
from raypipe.phases.groups import Member
from raypipe.results.datasets import variable
from raypipe.results.status import Status
from raypipe.version import __version__

# iLoc's names for the first arrivals, whatever their branch.
_FIRST = {"firstP": "ttp", "firstS": "tts"}
_KEPT = ("time", "slowness", "dt_ddepth", "takeoff_angle", "incidence_angle", "arc_deg")


def time_table(
    model: DepthModel,
    phases: Sequence[str],
    naming: Naming,
    distance_deg: Floats,
    depth_km: Floats,
    lenient: bool,
    composites: Mapping[str, tuple[Member, ...]],
) -> xr.Dataset:
    """Over (phase, distance, depth). If `lenient`, the phases that the model lacks are left out.

    A name in `composites` stands for the first arrival of its members.
    """
    tables = {}
    for name in phases:
        try:
            if name in composites:
                table = _of_composite(model, composites[name], distance_deg, depth_km)
            else:
                table = _of_phase(model, name, naming, distance_deg, depth_km)
            if table["time"].isnull().all():
                raise PhaseError(f"phase {name!r} arrives at none of the table's distances and depths")
            tables[name] = table
        except PhaseError:
            if not lenient:
                raise
    if not tables:
        raise InputError("no phase arrives at the table's distances and depths")
    coordinates = {
        "phase": variable("phase", "phase", np.array([*tables], object)),
        "distance": variable("distance_deg", "distance", distance_deg),
        "depth": variable("depth", "depth", depth_km),
    }
    attrs = {"model": model.name, "naming": naming, "raypipe_version": __version__}
    return xr.concat(list(tables.values()), "phase").assign_coords(coordinates).assign_attrs(attrs)


def _of_composite(model: DepthModel, members: Sequence[Member], distance: Floats, depth: Floats) -> xr.Dataset:
    """The model must have the first member. It may lack the others."""
    first = _of_phase(model, members[0].phase, "iaspei", distance, depth)
    for member in members[1:]:
        with suppress(PhaseError):
            other = _of_phase(model, member.phase, "iaspei", distance, depth)
            counts = xr.DataArray((member.nearest_deg <= distance) & (distance <= member.farthest_deg), dims="distance")
            first = first.where(~(counts & (other["time"] < first["time"].fillna(np.inf))), other)
    return first


def _of_phase(model: DepthModel, name: str, naming: Naming, distance: Floats, depth: Floats) -> xr.Dataset:
    phase = _FIRST.get(name, name)
    if phase == "pwP" and model.landmarks.sea_floor == model.landmarks.surface:
        phase = "pP"  # to which a locator adds the water
    where = {"distance_deg": distance[:, None], "source_depth_km": depth, "naming": naming}
    found = travel_times(model, phase, **where)  # type: ignore[arg-type]
    is_ray = (found["flags"] == 0).values  # and no stand-in by the ISC's rules
    columns = {each: np.where(is_ray, found[each], np.nan) for each in _KEPT if each in found}
    columns["branch"] = np.where(is_ray, found["branch"], "").astype(object)
    columns["status"] = np.where(is_ray, found["status"], np.uint8(Status.NO_SUCH_RAY))
    columns["bounce_distance_deg"] = np.full(len(is_ray), np.nan)
    per_degree = km_per_degree(model.radius_km) / model.km_per_distance
    columns["slowness"] *= per_degree
    if name[0] in "ps":
        bounces = _bounces(pierce_points(model, phase, **where), model.landmarks.sea_floor)  # type: ignore[arg-type]
        columns["bounce_distance_deg"][is_ray] = bounces[is_ray] / per_degree
    shape = (len(distance), len(depth))
    return xr.Dataset({key: variable(key, ("distance", "depth"), each.reshape(shape)) for key, each in columns.items()})


def _bounces(points: xr.Dataset, ground_km: float) -> Floats:
    """The distance at which each ray first reaches the ground."""
    counts, distance = (
        points["point_count"].values,
        points["distance_deg" if "distance_deg" in points else "distance_km"],
    )
    touching = np.flatnonzero(points["depth_km"].values <= ground_km + 1e-9)
    rays, first = np.unique(np.repeat(np.arange(len(counts)), counts)[touching], return_index=True)
    bounces = np.full(len(counts), np.nan)
    bounces[rays] = distance.values[touching[first]]
    return bounces
