"""The command that draws a slice or a section of a gridded model."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from raypipe.cli.options import Keywords, ModelName, OnePhase, Output, loaded, numbers, save_figure
from raypipe.errors import InputError, file_error

if TYPE_CHECKING:
    from raypipe.models.gridded.model import GriddedModel
    from raypipe.numerics.kernel import Floats, Integers
    from raypipe.report.sections import DrawnRays
    from raypipe.results.columns import Columns


def model(
    model: ModelName,
    depth: Annotated[float | None, typer.Option("--depth", "-z", help="A slice at this depth in km.")] = None,
    start: Annotated[str | None, typer.Option("--from", help="A section's start: X,Y or LATITUDE,LONGITUDE.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="Its end.")] = None,
    source: Annotated[str | None, typer.Option("--source", "-s", help="Of rays, in the model's dimensions.")] = None,
    receiver: Annotated[list[str] | None, typer.Option("--receiver", "-r", help="A ray's end; repeatable.")] = None,
    rays: Annotated[Path | None, typer.Option(help="Or a store of rays, of which a sample is drawn.")] = None,
    phase: OnePhase = "P",
    anomaly: Annotated[bool, typer.Option("--anomaly", help="In percent of the mean at each depth.")] = False,
    keywords: Keywords = None,
    output: Output = Path("model.png"),
) -> None:
    """A slice or a section of a gridded model, with rays. By default, the section from source to farthest receiver."""
    from raypipe.api.grid_arguments import gridded
    from raypipe.models.gridded.grid import DEPTH
    from raypipe.report.sections import Shading, section_figure, slice_figure

    earth = gridded(loaded(model, keywords))
    if earth.anisotropic:
        raise InputError("an anisotropic model has no one speed to draw; `raypipe plot fronts` draws its wavefronts")
    if (start is None) != (end is None) or (start and depth is not None):
        raise InputError("give --depth for a slice, or --from and --to for a section")
    if (source is None) != (not receiver) or (source and rays):
        raise InputError("give --source and --receiver together, or else --rays")
    wave = earth.legs(phase, "iaspei")[0].wave if "vp" in earth.values else 1
    if wave and "vs" not in earth.values:
        raise InputError(f"model {earth.name} has no vs")
    paths = _traced(earth, source, receiver, phase) if source and receiver else _stored(earth, rays) if rays else None
    grid, shading = earth.grid, Shading(wave, anomaly or earth.reference is not None)
    if DEPTH in grid.places and depth is None:
        save_figure(section_figure(earth, _ends(earth, start, end, paths if source else None), shading, paths), output)
        return
    if grid.dims == ("x", "z") or (
        DEPTH in grid.places and not grid.bounds[DEPTH, 0] <= depth <= grid.bounds[DEPTH, 1]
    ):
        raise InputError(f"model {earth.name} has no slice at {depth:g} km")
    save_figure(slice_figure(earth, depth if depth and DEPTH in grid.places else 0.0, shading, paths), output)


def _ends(earth: "GriddedModel", start: str | None, end: str | None, paths: "DrawnRays | None") -> "Floats":
    """As given; or those of the longest ray; or else across the middle of the grid, from west to east."""
    import numpy as np

    from raypipe.models.gridded.grid import CARTESIAN
    from raypipe.report.sections import extents

    grid = earth.grid
    if start and end:
        given = numbers("--from", start), numbers("--to", end)
        if any(len(each) != len(grid.dims) - 1 for each in given) or not np.isfinite(given).all():
            raise InputError(
                f"--from and --to each take {','.join(dim for dim in grid.dims if dim not in ('z', 'depth'))}"
            )
        ends = np.array([[*each, 0, 0][:3] for each in given], float)
    elif paths and len(grid.dims) == 3:
        farthest = int(grid.apart_km(paths.coordinates[:1], paths.coordinates).argmax())
        ends = paths.coordinates[[0, farthest]]
    else:
        ends, east = (
            np.tile(extents(earth).mean(axis=1), (2, 1)),
            int(grid.geometry != CARTESIAN),
        )
        ends[:, east] = grid.bounds[east] if east == 0 else np.clip(grid.bounds[1], ends[0, 1] - 89, ends[0, 1] + 89)
    if not grid.apart_km(ends[:1], ends[1:]).item() > 1e-6:
        raise InputError("the section has no length; give --from and --to")
    return ends


def _traced(earth: "GriddedModel", source: str, receivers: list[str], phase: str) -> "DrawnRays":
    from raypipe.api.rays import trace
    from raypipe.results.status import Status

    found = trace(
        earth, numbers("--source", source), [numbers("--receiver", each) for each in receivers], phase=phase, paths=True
    )
    for receiver, status in zip(receivers, found["status"].values, strict=True):
        if status != Status.OK:
            raise InputError(f"there is no ray to {receiver}: {Status(status).name.lower()}")
    return _on_grid(earth, found["point_count"].values, {str(name): found[name].values for name in found})


def _stored(earth: "GriddedModel", store: Path) -> "DrawnRays":
    from raypipe.files.stores import store_attrs
    from raypipe.report.stored_rays import some_rays

    if store_attrs(store)["product"] != "rays":
        raise file_error(store, None, "is no store of rays")
    counts, points, _ = some_rays(store)
    try:
        return _on_grid(earth, counts, points)
    except KeyError:
        raise file_error(store, None, f"has no rays in the coordinates of model {earth.name}") from None


def _on_grid(earth: "GriddedModel", counts: "Integers", points: "Columns") -> "DrawnRays":
    import numpy as np

    from raypipe.report.sections import DrawnRays
    from raypipe.solvers.shared.rays import POINT_NAMES

    placed = np.column_stack([points[POINT_NAMES[dim]] for dim in earth.grid.dims])
    return DrawnRays(counts, earth.grid.coordinates(placed))
