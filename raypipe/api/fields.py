"""Traveltime fields on a grid."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from raypipe.api.arguments import is_geographic, optional_positive
from raypipe.api.grid_arguments import gridded, points_on
from raypipe.errors import InputError
from raypipe.models.load import ModelSource, load_model
from raypipe.results.datasets import over_pairs, with_points
from raypipe.results.status import FLAGS_DTYPE, Status
from raypipe.solvers.methods import field_scheme
from raypipe.solvers.shared.rays import ray_columns
from raypipe.solvers.sweeps.fields.datasets import field_labels, field_of, field_variables, worst_around
from raypipe.solvers.sweeps.fields.rays import field_rays
from raypipe.solvers.sweeps.fields.recipe import FieldRecipe

# Released programs rely on that.
_TAKE_A_LIST_OF_ONE_AS_A_POINT = ("fmm", "spr")


class _UsualOrder(int):
    """2, as the first release had it. Since it can be told from a 2 that is given, a method can have its own."""


_USUAL_ORDER = _UsualOrder(2)


def sweep(
    model: ModelSource,
    source: ArrayLike,
    *,
    method: str = "fmm",
    phase: str = "P",
    order: int = _USUAL_ORDER,
    factored: bool = True,
    refine: int = 1,
    star: int | None = None,
    face_nodes: int | None = None,
    reference: ModelSource | None = None,
    tolerance_s: float | None = None,
    geometry: str = "sphere",
    post_sweep: bool = True,
    amplitudes: bool = False,
) -> xr.Dataset:
    """The first arrival of a phase at every node of a gridded model.

    Args:
        model: A gridded model, or whatever `load_model` takes for one.
        source: A point in km and degrees, in the order of the model's dimensions; or an array of such points.
        method: "fmm" for fast marching; "fsm" for fast sweeping, which takes sixteen sources at once; "spr" for
            shortest paths; "gmm" for group marching; or "vidale" or "weno" for an expanding box.
        phase: Its name. Interfaces go by their numbers: "Pv1S" converts as it reflects from the first.
        order: Of marching and fast sweeping: 1 or 2. Of "weno": 3, unless it is given as 2, which is ENO.
        factored: Whether differences factor out the source's singularity.
        refine: Marching and fast sweeping start on a grid this many times finer round the source.
        star: How many nodes a shortest path's edges reach: by default 3 in 3-D, and 5 in 2-D.
        face_nodes: In the place of a star, this many nodes on each edge of a block model's cells.
        reference: The radial model through which a source outside a spherical grid is traced to it.
        tolerance_s: The grid is refined until every error is under this, in s, as far as that is feasible.
        geometry: "sphere"; or "geographic", which is that of `residuals`: geocentric latitudes, ellipticity, and a
            source that may stand above the grid.
        post_sweep: Whether an expanding box is swept again until it has every first arrival.
        amplitudes: With "weno", whether to add `spreading` and `t_star` (s).

    Returns:
        Over the model's dimensions: `time` (s), which is NaN where no wave gets; `time_error` (s), an estimate; and
        `flags`, which marks an error over `tolerance_s`, or else over 0.3%, as `tolerance_missed`. Several
        points add the dimension `source`. An array of just one point adds it only with "fsm".

    Example:
        >>> x, z = np.arange(0, 101, 2.0), np.arange(0, 41, 2.0)
        >>> grid = xr.Dataset({"vp": ("z", 5 + 0.05 * z)}, {"x": x, "z": z})
        >>> round(sweep(grid, (10, 0))["time"].sel(x=90, z=0).item(), 1)
        15.6
    """
    model = gridded(model)
    sources = points_on(model.grid, "source", source)
    if not len(sources):
        raise InputError("a sweep needs at least one source")
    ordered = {} if order is _USUAL_ORDER else {"order": order}
    counts = {"refine": refine, "star": star, "face_nodes": face_nodes}
    for name, given in counts.items():
        if given not in (None, *range(1, 21)):
            raise InputError(f"{name} must be a whole number from 1 to 20, not {given!r}")
    recipe = FieldRecipe(
        model,
        field_scheme(method, factored=factored, post_sweep=post_sweep, **ordered, **counts),
        phase,
        model.reference if reference is None else load_model(reference),
        is_geographic(geometry),
        optional_positive("tolerance_s", tolerance_s),
        amplitudes,
    )
    fields = field_labels(recipe, sources).assign(field_variables(recipe, sources))
    is_one = np.ndim(source) == 1 or (len(sources) == 1 and method in _TAKE_A_LIST_OF_ONE_AS_A_POINT)
    return fields.isel(source=0) if is_one else fields


def sample_field(field: xr.Dataset, points: ArrayLike, *, paths: bool = False) -> xr.Dataset:
    """A field between its nodes, with the rays traced back from those points to the source.

    Args:
        field: The result of `sweep`, or one source of a store of fields.
        points: In km and degrees, in the order of the field's dimensions.
        paths: Whether to add the rays' points, as in `ray_paths`.

    Returns:
        Over `pair`: `time` (s), its `gradient` (s/km, east, north and down), and the rays' angles (degrees).

    Example:
        >>> x, z = np.arange(0, 101, 2.0), np.arange(0, 41, 2.0)
        >>> grid = xr.Dataset({"vp": ("z", 5 + 0.05 * z)}, {"x": x, "z": z})
        >>> sample_field(sweep(grid, (50, 0)), [(50, 25)])["time"].values.round(2)
        array([4.46])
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
