"""The commands that draw figures."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from raypipe.cli.options import (
    Depth,
    Keywords,
    ModelName,
    NamingOption,
    Phases,
    ReceiverDepth,
    distance_keyword,
    loaded,
    numbers,
    phase_names,
)
from raypipe.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

plot = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Draw rays, curves, coefficients, fields and fronts."
)

Output = Annotated[Path, typer.Option("--output", "-o", help="A .png, .pdf or .svg file.")]
Source = Annotated[str, typer.Option("--source", "-s", help="In the order of the model's dimensions, as 6,2.8.")]
OnePhase = Annotated[str, typer.Option("--phase", "-p", help="A phase's name.")]
_FRONTS_DRAWN = 30


def _save(figure: "Figure", path: Path) -> None:
    from raypipe.report.canvas import save

    save(figure, path)
    print(path)


@plot.command()
def rays(
    distance: Annotated[str | None, typer.Option("--distance", "-d", help="Degrees, with commas.")] = None,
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
    from raypipe.report.profiles import Profile, rays_figure

    earth = loaded(model, keywords)
    ((key, text),) = distance_keyword(distance, distance_km).items()
    names, distances = phase_names(phase, naming, earth), numbers("a distance", text)
    where: dict[str, Any] = {key: [[each] for each in distances], "source_depth_km": depth, "naming": naming}
    longest_km = max(max(distances) * (km_per_degree(earth.radius_km) if key == "distance_deg" else 1), abs(depth), 1)
    paths = ray_paths(
        earth, names, **where, receiver_depth_km=receiver_depth, all_arrivals=True, step_km=longest_km / 1500
    )
    if not paths.sizes["point"]:
        raise InputError(f"there is no such ray: {', '.join(names)}")
    assert isinstance(earth, Profile)
    _save(rays_figure(earth, paths), output)


@plot.command()
def curves(
    depth: Depth = 0.0,
    phase: Phases = None,
    model: ModelName = "ak135",
    keywords: Keywords = None,
    farthest: Annotated[
        float | None, typer.Option("--max-distance", min=1e-6, help="[default: 180°; in layers, 200 km]")
    ] = None,
    receiver_depth: ReceiverDepth = 0.0,
    naming: NamingOption = "iaspei",
    output: Output = Path("curves.png"),
) -> None:
    """Travel time against distance, with every branch."""
    import numpy as np

    from raypipe.api.arrivals import travel_times
    from raypipe.report.profiles import curves_figure

    earth = loaded(model, keywords)
    axis, usual = ("distance_deg", 180) if earth.kind == "radial" else ("distance_km", 200)
    names, distance = phase_names(phase, naming, earth), np.linspace(0, farthest or usual, 1801)
    where: dict[str, Any] = {
        axis: distance,
        "source_depth_km": depth,
        "receiver_depth_km": receiver_depth,
        "naming": naming,
    }
    times = travel_times(earth, np.array(names)[:, None], **where, all_arrivals=True)["time"].values
    if np.isnan(times).all():
        raise InputError(f"there is no such ray: {', '.join(names)}")
    title = f"{earth.name}, source at {depth:g} km"
    _save(curves_figure(names, axis, distance, times.reshape(len(names), len(distance), -1), title), output)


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
    _save(coefficients_figure(found, "normalised_coefficient" if normalised else "coefficient"), output)


@plot.command()
def field(
    model: ModelName,
    source: Source,
    receiver: Annotated[list[str] | None, typer.Option("--receiver", "-r", help="A ray's end; repeatable.")] = None,
    keywords: Keywords = None,
    phase: OnePhase = "P",
    method: Annotated[str, typer.Option(help="fmm or spr.")] = "fmm",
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
    _save(field_figure(times, earth.to_dataset(), paths), output)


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
    from raypipe.solvers.settings import FrontSettings
    from raypipe.solvers.wavefronts.solver import Wavefronts

    earth = gridded(loaded(model, keywords))
    origin = source_inside(earth.grid, numbers("--source", source))
    solver = Wavefronts(earth, FrontSettings(front_rays=front_rays, max_time_s=max_time_s))
    history, step_s = solver.snapshots(parse_legs(phase, "iaspei", earth.landmarks, earth.anisotropic), origin)
    every = max(round(every_s / step_s if every_s else len(history.points) / _FRONTS_DRAWN), 1)
    fronts = [points["position"] for points in history.points[every::every]]
    figure = fronts_figure(earth, origin, fronts, history.simplices[every::every])
    figure.axes[0].set_title(f"{phase} every {every * step_s:.3g} s", loc="left")
    _save(figure, output)
