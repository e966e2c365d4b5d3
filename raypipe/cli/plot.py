"""The commands that draw figures."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from raypipe.cli.options import (
    Depth,
    Keywords,
    ModelName,
    NamingOption,
    OnePhase,
    Output,
    Phases,
    ReceiverDepth,
    distance_keyword,
    loaded,
    number_list,
    numbers,
    phase_names,
    save_figure,
)
from raypipe.cli.plot_model import model as plot_model
from raypipe.errors import InputError, file_error

if TYPE_CHECKING:
    from raypipe.models.base import Model
    from raypipe.report.curves import Picks

plot = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Draw rays, curves, coefficients, models, fields and fronts."
)
plot.command("model")(plot_model)

Source = Annotated[str, typer.Option("--source", "-s", help="In the order of the model's dimensions, as 6,2.8.")]
_FRONTS_DRAWN, _PICKS_DRAWN = 30, 30_000


@plot.command()
def rays(
    distance: Annotated[str | None, typer.Option("--distance", "-d", help="Degrees, as 30,45 or 30:90:10.")] = None,
    distance_km: Annotated[str | None, typer.Option("--distance-km", "-x", help="Or km.")] = None,
    depth: Depth = 0.0,
    phase: Phases = None,
    model: ModelName = "ak135",
    keywords: Keywords = None,
    receiver_depth: ReceiverDepth = 0.0,
    naming: NamingOption = "iaspei",
    output: Output = Path("rays.png"),
) -> None:
    """Rays through the planet, or in flat layers."""
    from raypipe.api.arrivals import ray_paths
    from raypipe.geography.geodesy import km_per_degree
    from raypipe.models.base import DepthModel
    from raypipe.report.profiles import rays_figure

    earth = loaded(model, keywords)
    ((key, text),) = distance_keyword(distance, distance_km).items()
    names, distances = phase_names(phase, naming, earth), number_list("a distance", text)
    where: dict[str, Any] = {key: [[each] for each in distances], "source_depth_km": depth, "naming": naming}
    longest_km = max(max(distances) * (km_per_degree(earth.radius_km) if key == "distance_deg" else 1), abs(depth), 1)
    paths = ray_paths(
        earth,
        names,
        **where,
        receiver_depth_km=receiver_depth,
        all_arrivals=True,
        step_km=longest_km / 300,
        corners=True,
    )
    if not paths.sizes["point"]:
        raise InputError(f"there is no such ray: {', '.join(names)}")
    assert isinstance(earth, DepthModel)
    save_figure(rays_figure(earth, paths), output)


@plot.command()
def curves(
    context: typer.Context,
    depth: Annotated[float, typer.Option("--depth", "-z", help="In km. Picks bring their own median depth.")] = 0.0,
    phase: Phases = None,
    model: ModelName = "ak135",
    keywords: Keywords = None,
    farthest: Annotated[
        float | None,
        typer.Option("--max-distance", min=1e-6, help="[default: 180°, or 200 km in layers, or the picks']"),
    ] = None,
    reduction_km_s: Annotated[
        float | None, typer.Option("--reduction-velocity", "--reduce", min=1e-3, help="In km/s.")
    ] = None,
    picks: Annotated[Path | None, typer.Option(help="A file of picks or a store of residuals, to draw too.")] = None,
    stations: Annotated[Path | None, typer.Option(help="The station list for that file.")] = None,
    receiver_depth: ReceiverDepth = 0.0,
    naming: NamingOption = "iaspei",
    output: Output = Path("curves.png"),
) -> None:
    """Travel time against distance, with every branch."""
    import numpy as np

    from raypipe.api.arrivals import travel_times
    from raypipe.report.curves import Reduction, curves_figure

    earth, drawn = loaded(model, keywords), None
    axis, usual = ("distance_deg", 180.0) if earth.is_spherical else ("distance_km", 200.0)
    if picks:
        drawn, usual_depth = _picks(picks, stations, earth, axis)
        usual = min(1.03 * drawn.distance.max(), 180 if earth.is_spherical else np.inf) or usual
        origin = context.get_parameter_source("depth")
        depth = usual_depth if origin and origin.name == "DEFAULT" else depth
    names, distance = phase_names(phase, naming, earth), np.linspace(0, farthest or usual, 1801)
    where: dict[str, Any] = {
        axis: distance,
        "source_depth_km": depth,
        "receiver_depth_km": receiver_depth,
        "naming": naming,
    }
    arrivals = travel_times(earth, np.array(names)[:, None], **where, all_arrivals=True)
    if arrivals["time"].isnull().all():
        raise InputError(f"there is no such ray: {', '.join(names)}")
    reduction, km_per_unit = Reduction(), earth.km_per_distance
    if reduction_km_s:
        reduction = Reduction(km_per_unit / reduction_km_s, f"time less distance over {reduction_km_s:g} km/s (s)")
    title = f"{earth.name}, source at {depth:.4g} km"
    save_figure(curves_figure(arrivals, axis, distance, title, reduction, drawn), output)


def _picks(path: Path, stations: Path | None, model: "Model", axis: str) -> tuple["Picks", float]:
    """Their distances and times, and their events' median depth."""
    import numpy as np

    from raypipe.api.picks import read_catalogue
    from raypipe.api.residuals import residuals
    from raypipe.files.arrays import open_arrays
    from raypipe.files.stores import check_format
    from raypipe.geography.geodesy import km_per_degree
    from raypipe.report.curves import Picks

    is_store = check_format(path).get("product") == "residuals"
    found = open_arrays(path) if is_store else residuals(read_catalogue(path, stations), model)
    distance = found[axis] if axis in found else found["distance_deg"] * km_per_degree(model.radius_km)
    values = np.array([distance, found["observed_time"], found["event_depth_km"]])
    if not len(rows := np.flatnonzero(np.isfinite(values).all(axis=0))):
        raise file_error(path, None, "has no pick with a distance, a time and a depth; --stations may help")
    along, time, depth = values[:, np.random.default_rng(0).permutation(rows)[:_PICKS_DRAWN]]
    count = f"{len(time):,} of {values.shape[1]:,}" if len(time) < values.shape[1] else f"{len(time):,}"
    depths = f"{depth.min():.3g} to {depth.max():.3g}" if np.ptp(depth) else f"{depth[0]:.3g}"
    return Picks(along, time, f"{count} picks, from {depths} km deep"), float(np.median(depth))


@plot.command()
def coefficients(
    near: Annotated[str, typer.Option(help="vp,vs,density on the side that the wave comes from.")],
    far: Annotated[str | None, typer.Option(help="Those on the other side.  [default: a free surface]")] = None,
    incident: Annotated[str, typer.Option(help="P, SV or SH.")] = "P",
    normalised: Annotated[bool, typer.Option("--normalised", help="For energy flux, not displacement.")] = False,
    output: Output = Path("coefficients.png"),
) -> None:
    """Reflection and transmission coefficients against angle."""
    import numpy as np

    from raypipe.api.coefficients import interface_coefficients
    from raypipe.report.profiles import coefficients_figure

    media = numbers("--near", near), None if far is None else numbers("--far", far)
    found = interface_coefficients(*media, angle_deg=np.linspace(0, 89.99, 1800), incident=incident)
    save_figure(coefficients_figure(found, "normalised_coefficient" if normalised else "coefficient"), output)


@plot.command()
def field(
    model: ModelName,
    source: Source,
    receiver: Annotated[list[str] | None, typer.Option("--receiver", "-r", help="A ray's end; repeatable.")] = None,
    keywords: Keywords = None,
    phase: OnePhase = "P",
    method: Annotated[str, typer.Option(help="Any method that sweeps.")] = "fmm",
    output: Output = Path("field.png"),
) -> None:
    """First-arrival wavefronts and rays over a gridded model."""
    from raypipe.api.fields import sample_field, sweep
    from raypipe.api.grid_arguments import gridded, points_on
    from raypipe.api.rays import trace
    from raypipe.report.grids import field_figure

    earth, origin, paths = gridded(loaded(model, keywords)), numbers("--source", source), None
    times = sweep(earth, origin, method=method, phase=phase)
    if ends := [numbers("--receiver", each) for each in receiver or ()]:
        earth.grid.require(points_on(earth.grid, "receivers", ends), "the receiver")
        direct = times["from_point"]
        paths = (
            sample_field(times, ends, paths=True)
            if direct
            else trace(earth, origin, ends, method=method, phase=phase, paths=True)
        )
    save_figure(field_figure(times, earth.to_dataset(), paths), output)


@plot.command()
def fronts(
    model: ModelName,
    source: Source,
    keywords: Keywords = None,
    phase: OnePhase = "P",
    every_s: Annotated[float | None, typer.Option(min=0, help="Time between the fronts that are drawn.")] = None,
    max_time_s: Annotated[float | None, typer.Option(min=0, help="When to stop.")] = None,
    front_rays: Annotated[int | None, typer.Option(min=8, help="Rays to a circle at the source.")] = None,
    output: Output = Path("fronts.png"),
) -> None:
    """Wavefronts over a gridded model, with their folds."""
    from raypipe.api.grid_arguments import gridded, source_inside
    from raypipe.phases.grid_legs import parse_legs
    from raypipe.report.grids import fronts_figure
    from raypipe.settings.methods import FrontSettings
    from raypipe.solvers.wavefronts.solver import Wavefronts

    earth = gridded(loaded(model, keywords))
    origin = source_inside(earth.grid, numbers("--source", source))
    solver = Wavefronts(earth, FrontSettings(front_rays=front_rays, max_time_s=max_time_s))
    history, step_s = solver.snapshots(parse_legs(phase, "iaspei", earth.landmarks, earth.anisotropic), origin)
    every = max(round(every_s / step_s if every_s else len(history.points) / _FRONTS_DRAWN), 1)
    fronts = [points["position"] for points in history.points[every::every]]
    figure = fronts_figure(earth, origin, fronts, history.simplices[every::every])
    figure.axes[0].set_title(f"{phase} every {every * step_s:.3g} s", loc="left")
    save_figure(figure, output)
