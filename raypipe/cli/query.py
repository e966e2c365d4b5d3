"""The command that answers one question about a model."""

import json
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
    phase_names,
)

if TYPE_CHECKING:
    from raypipe.models.base import Model

_COLUMNS = {
    "time": ("time (s)", 3),
    "slowness": ("slowness", 4),
    "takeoff_angle": ("take-off (°)", 2),
    "incidence_angle": ("incidence (°)", 2),
    "arc_deg": ("arc (°)", 2),
}


def time(
    distance: Annotated[float | None, typer.Option("--distance", "-d", help="Distance in degrees.")] = None,
    distance_km: Annotated[float | None, typer.Option("--distance-km", "-x", help="Or in km.")] = None,
    depth: Depth = 0.0,
    phase: Phases = None,
    model: ModelName = "ak135",
    keywords: Keywords = None,
    receiver_depth: ReceiverDepth = 0.0,
    naming: NamingOption = "iaspei",
    first: Annotated[bool, typer.Option("--first", help="Only the first arrival of each phase.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")] = False,
) -> None:
    """Print the arrivals at one distance from one source."""
    from raypipe.report.terminal import print_table

    earth = loaded(model, keywords)
    names = phase_names(phase, naming, earth)
    distance_keyword(distance, distance_km)
    arrivals = _arrivals(earth, names, naming, (distance, distance_km), (depth, receiver_depth), first)
    if as_json:
        print(json.dumps(arrivals, indent=2))
        return
    shown = [name for name in _COLUMNS if name != "arc_deg" or earth.kind == "radial"]
    unit = " (s/degree)" if earth.kind == "radial" else " (s/km)"
    print_table(
        ["branch", *(_COLUMNS[name][0] + unit * (name == "slowness") for name in shown)],
        ([each["branch"], *(f"{each[name]:.{_COLUMNS[name][1]}f}" for name in shown)] for each in arrivals),
    )
    if phase and (absent := [name for name in names if name not in {each["phase"] for each in arrivals}]):
        print(f"No such ray: {', '.join(absent)}")


def _arrivals(
    model: "Model",
    names: list[str],
    naming: Any,
    distances: tuple[float | None, float | None],
    depths: tuple[float, float],
    only_first: bool,
) -> list[dict[str, Any]]:
    """Earliest first. The solver is asked directly, since importing xarray would take longer than the answer."""
    import numpy as np

    from raypipe.api.arguments import distance_in
    from raypipe.errors import InputError
    from raypipe.results.status import Status
    from raypipe.results.variables import public_name
    from raypipe.solvers.methods import solver_for
    from raypipe.solvers.shared.call import Pairs, PhaseRequest

    if model.kind == "gridded":
        raise InputError(f"model {model.name} is gridded: use trace or sweep")
    pair = Pairs(np.array(depths[:1]), np.array(depths[1:]), np.atleast_1d(distance_in(model, *distances)))
    arrivals = []
    for name in names:
        columns = solver_for(model).arrivals(PhaseRequest(name, naming, all_arrivals=not only_first), pair)
        found = {public_name(key): values[0].tolist() for key, values in columns.items()}
        if (status := Status(found["status"][0])) in (Status.OUTSIDE_MODEL, Status.MISSING_COORDINATE):
            where = f"a source at {depths[0]:g} km and a receiver at {depths[1]:g} km"
            raise InputError(f"no arrivals for {where}: {status.name.lower()}")
        kept = [key for key in ("branch", *_COLUMNS, "dt_ddepth") if key in found]
        slots = [slot for slot, each in enumerate(found["status"]) if each == Status.OK]
        arrivals += [{"phase": name} | {key: found[key][slot] for key in kept} for slot in slots]
    return sorted(arrivals, key=lambda arrival: arrival["time"])
