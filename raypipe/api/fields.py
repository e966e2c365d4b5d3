"""Traveltime fields on a grid."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from raypipe.api.arguments import is_geographic, optional_positive
from raypipe.api.grid_arguments import gridded, one_source, points_on
from raypipe.errors import InputError
from raypipe.models.load import ModelSource, load_model
from raypipe.results.datasets import over_pairs, with_points
from raypipe.results.status import FLAGS_DTYPE, Status
from raypipe.solvers.methods import field_scheme
from raypipe.solvers.shared.rays import ray_columns
from raypipe.solvers.sweeps.fields.datasets import field_labels, field_of, field_variables, worst_around
from raypipe.solvers.sweeps.fields.rays import field_rays
from raypipe.solvers.sweeps.fields.recipe import FieldRecipe


def sweep(
    model: ModelSource,
    source: ArrayLike,
    *,
    method: str = "fmm",
    phase: str = "P",
    order: int = 2,
    factored: bool = True,
    refine: int = 1,
    star: int | None = None,
    face_nodes: int | None = None,
    reference: ModelSource | None = None,
    tolerance_s: float | None = None,
    geometry: str = "sphere",
) -> xr.Dataset:
    """The first arrival of a phase at every node of a gridded model, as `time`; NaN where no wave gets.

    - "fmm" is fast marching of first or second `order`. It factors out the source's singularity;
      `refine` marches a grid that many times finer round the source.
    - "spr" is shortest paths, with edges up to `star` nodes long, or with `face_nodes` on each edge
      of the cells of a block model.

    In `phase`, interfaces go by their numbers: "Pv1S" converts as it reflects from the first. A source
    outside a spherical grid is traced to it through the radial model `reference`.

    `time_error` estimates each time's error, and `flags` marks those over 0.3% as `tolerance_missed`.
    With `tolerance_s`, the grid is refined until every error is under it, as far as that is feasible.
    `geometry="geographic"` is that of `residuals`: geocentric latitudes, ellipticity, and a source that
    may stand above the grid.
    """
    model = gridded(model)
    origin = one_source(model.grid, source)
    if order not in (1, 2):
        raise InputError(f"a sweep is of order 1 or 2, not {order!r}")
    counts = {"refine": refine, "star": star, "face_nodes": face_nodes}
    for name, given in counts.items():
        if given not in (None, *range(1, 21)):
            raise InputError(f"{name} must be a whole number from 1 to 20, not {given!r}")
    recipe = FieldRecipe(
        model,
        field_scheme(method, order=order, factored=factored, **counts),
        phase,
        model.reference if reference is None else load_model(reference),
        is_geographic(geometry),
        optional_positive("tolerance_s", tolerance_s),
    )
    return field_labels(recipe, origin[None]).isel(source=0).assign(field_variables(recipe, origin))


def sample_field(field: xr.Dataset, points: ArrayLike, *, paths: bool = False) -> xr.Dataset:
    """A field between its nodes, with the rays traced back from those points to the source.

    `field` is the result of `sweep`, or one source of a store of fields. The result has `time`, the
    `gradient` of time (east, north and down) and the rays' angles over `pair`, and with `paths` their points.
    """
    sampled = field_of(field)
    coordinates = points_on(sampled.grid, "points", points)
    if paths and sampled.source is None:
        raise InputError("this field does not start at a point; `trace` gives the rays of a reflected phase")
    rays, track = field_rays([sampled], coordinates)
    if "time_error" in field:  # a field of format version 1 has none
        found = rays.status == Status.OK
        rays.more["time_error"] = np.where(found, worst_around(field, "time_error", coordinates)[:, None], np.nan)
        rays.flags = (found * worst_around(field, "flags", coordinates)[:, None]).astype(FLAGS_DTYPE)
    columns, along = ray_columns(sampled.grid, sampled.source, coordinates, rays, track if paths else None)
    columns["gradient"] = np.einsum("nij,nj->ni", sampled.grid.frames(coordinates), rays.arriving[:, 0])[:, None]
    result = over_pairs(columns, False, "component").assign_coords(component=["east", "north", "down"])
    return with_points(result, along)
