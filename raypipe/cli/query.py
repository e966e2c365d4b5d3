"""The command that prints arrivals. It asks the solver directly, since xarray takes longer to import than to answer."""

import itertools
import json
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from raypipe.cli.options import (
    Keywords,
    ModelName,
    NamingOption,
    Phases,
    ReceiverDepth,
    distance_keyword,
    loaded,
    number_list,
    numbers,
    phase_names,
)
from raypipe.errors import InputError

if TYPE_CHECKING:
    from raypipe.api.questions import Where
    from raypipe.models.base import Model

Arrival = dict[str, Any]
_COLUMNS = {
    "time": ("time (s)", 3),
    "slowness": ("slowness", 4),
    "takeoff_angle": ("take-off (°)", 2),
    "incidence_angle": ("incidence (°)", 2),
    "arc_deg": ("arc (°)", 2),
}
# Where a phase is sought, if it is not at the distance asked for: how far, in what steps, and their unit.
_SOUGHT = {"distance_deg": (180.0, 0.05, "°"), "distance_km": (2000.0, 0.25, " km")}


def time(
    distance: Annotated[str | None, typer.Option("--distance", "-d", help="Degrees, as 30,45 or 30:90:10.")] = None,
    distance_km: Annotated[str | None, typer.Option("--distance-km", "-x", help="Or km.")] = None,
    depth: Annotated[str, typer.Option("--depth", "-z", help="Source depths in km, written so too.")] = "0.0",
    event: Annotated[str | None, typer.Option(help="LATITUDE,LONGITUDE, in the place of a distance.")] = None,
    station: Annotated[list[str] | None, typer.Option(help="LATITUDE,LONGITUDE; repeatable.")] = None,
    phase: Phases = None,
    model: ModelName = "ak135",
    keywords: Keywords = None,
    receiver_depth: ReceiverDepth = 0.0,
    naming: NamingOption = "iaspei",
    first: Annotated[bool, typer.Option("--first", help="Only the first arrival of each phase.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")] = False,
) -> None:
    """Print the arrivals at some distances or stations, from some depths."""
    earth = loaded(model, keywords)
    names, depths = phase_names(phase, naming, earth), number_list("--depth", depth)
    places = _places((distance, distance_km), event, station, depths, receiver_depth)
    everything: list[Arrival] = []
    for where in places:
        place, arrivals = _arrivals(earth, names, naming, where, first)
        told = place if event or len(places) > 1 else {}
        everything += [each | told for each in arrivals]
        if not as_json:
            _print(earth, told, arrivals)
        absent = [name for name in names if name not in {each["phase"] for each in arrivals}]
        if absent and (phase or not arrivals):
            print(
                *_explained(earth, absent, naming, where, place), sep="\n", file=sys.stderr if as_json else sys.stdout
            )
    if as_json:
        print(json.dumps(everything, indent=2))


def _places(
    distances: tuple[str | None, str | None],
    event: str | None,
    stations: list[str] | None,
    depths: list[float],
    receiver_depth: float,
) -> list["Where"]:
    from raypipe.api.questions import Where

    if not (event or stations):
        ((key, text),) = distance_keyword(*distances).items()
        pairs = itertools.product(depths, number_list("a distance", text))
        return [_at_distance(at, key == "distance_deg", z, receiver_depth) for z, at in pairs]
    if not (event and stations) or any(distances):
        raise InputError("give --event and --station together, and then no distance")
    epicentre, sites = _position("--event", event), [_position("--station", each) for each in stations]
    return [Where(source=(z, *epicentre), receiver=(receiver_depth, *site)) for z in depths for site in sites]


def _at_distance(distance: Any, in_degrees: bool, depth: float, receiver_depth: float) -> "Where":
    from raypipe.api.questions import Where

    return Where(distance if in_degrees else None, None if in_degrees else distance, depth, receiver_depth)


def _position(option: str, text: str) -> list[float]:
    if len(position := numbers(option, text)) != 2 or not abs(position[0]) <= 90:
        raise InputError(f"{option} takes LATITUDE,LONGITUDE, not {text!r}")
    return position


def _arrivals(
    model: "Model", names: list[str], naming: Any, where: "Where", only_first: bool
) -> tuple[dict[str, float], list[Arrival]]:
    """The pair's depth, distance and azimuths; and its arrivals, earliest first."""
    from raypipe.api.questions import Question
    from raypipe.results.status import Status
    from raypipe.results.variables import public_name
    from raypipe.solvers.shared.call import PhaseRequest

    arrivals = []
    for name in names:  # one by one, since a list of names would need pandas
        question = Question(model, name, PhaseRequest(name, naming, all_arrivals=not only_first), where)
        pair = question.pairs.take(0)
        found = {public_name(key): values[0].tolist() for key, values in question.arrivals().items()}
        if (status := Status(found["status"][0])) in (Status.OUTSIDE_MODEL, Status.MISSING_COORDINATE):
            ends = f"a source at {pair.source_depth:g} km and a receiver at {pair.receiver_depth:g} km"
            raise InputError(f"no arrivals for {ends}: {status.name.lower()}")
        kept = [key for key in ("branch", *_COLUMNS, "dt_ddepth") if key in found]
        slots = [slot for slot, each in enumerate(found["status"]) if each == Status.OK]
        arrivals += [{"phase": name} | {key: found[key][slot] for key in kept} for slot in slots]
    place = {"source_depth_km": float(pair.source_depth), question.solver.distance_name: float(pair.distance)}
    place |= {name: float(values[0]) for name, values in question.bearings.items()}
    return place, sorted(arrivals, key=lambda arrival: arrival["time"])


def _print(model: "Model", place: dict[str, float], arrivals: list[Arrival]) -> None:
    from raypipe.report.terminal import print_table

    if place:
        depth, distance, *directions = place.values()
        told = "; azimuth {:.1f}°, back-azimuth {:.1f}°".format(*directions) if directions else ""
        print(f"\n{distance:.6g}{_SOUGHT[model.distance_name][2]} from a source at {depth:g} km{told}")
    shown = [name for name in _COLUMNS if name != "arc_deg" or model.is_spherical]
    unit = " (s/degree)" if model.is_spherical else " (s/km)"
    if arrivals:
        print_table(
            ["branch", *(_COLUMNS[name][0] + unit * (name == "slowness") for name in shown)],
            ([each["branch"], *(f"{each[name]:.{_COLUMNS[name][1]}f}" for name in shown)] for each in arrivals),
        )


def _explained(
    model: "Model", absent: list[str], naming: Any, where: "Where", place: dict[str, float]
) -> Iterator[str]:
    """Where the absent phases do exist, and what arrives first."""
    import numpy as np

    from raypipe.api.questions import Question
    from raypipe.solvers.shared.call import PhaseRequest

    yield f"No such ray: {', '.join(absent)}"
    (farthest, step, unit), depth = _SOUGHT[model.distance_name], place["source_depth_km"]
    distances = step * np.arange(round(farthest / step) + 1)
    receiver_depth: Any = where.receiver[0] if where.receiver else where.receiver_depth_km
    line = _at_distance(distances, model.is_spherical, depth, receiver_depth)
    for name in absent:
        exists = np.isfinite(Question(model, name, PhaseRequest(name, naming), line).arrivals()["time"][:, 0])
        spans = np.flatnonzero(np.diff(exists, prepend=False, append=False)).reshape(-1, 2) - (0, 1)
        told = [
            f"from {start:g}{unit} on"
            if stop == farthest and not model.is_spherical
            else f"from {start:g} to {stop:g}{unit}"
            for start, stop in distances[spans]
        ]
        yield f"  From {depth:g} km, {name} exists {' and '.join(told) or 'at no distance'}."
    for arrival in _arrivals(model, ["ttp"], naming, where, True)[1]:
        yield f"  The first arrival here is {arrival['branch']}, at {arrival['time']:.3f} s."
