"""The command that answers one question about a model."""

import json
from typing import Annotated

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
    from raypipe.api.arrivals import travel_times
    from raypipe.errors import InputError
    from raypipe.report.terminal import print_table
    from raypipe.status import Status

    earth = loaded(model, keywords)
    names = phase_names(phase, naming, earth)
    where = distance_keyword(distance, distance_km) | {"source_depth_km": depth, "receiver_depth_km": receiver_depth}
    found = travel_times(earth, names, **where, naming=naming, all_arrivals=True)  # type: ignore[arg-type]
    if (status := Status(found["status"].values[0, 0])) in (Status.OUTSIDE_MODEL, Status.MISSING_COORDINATE):
        raise InputError(
            f"no arrivals for a source at {depth:g} km and a receiver at {receiver_depth:g} km: {status.name.lower()}"
        )
    frame = found.isel(arrival=slice(1 if first else None)).to_dataframe().reset_index().dropna(subset="time")
    frame = frame.assign(phase=[names[pair] for pair in frame["pair"]]).sort_values("time", kind="stable")
    shown = [name for name in _COLUMNS if name in frame]
    arrivals = frame[["phase", "branch", *shown, "dt_ddepth"]].to_dict("records")
    if as_json:
        print(json.dumps(arrivals, indent=2))
        return
    titles = [_COLUMNS[name][0] + (f" ({found[name].units})" if name == "slowness" else "") for name in shown]
    print_table(
        ["branch", *titles],
        ([each["branch"], *(f"{each[name]:.{_COLUMNS[name][1]}f}" for name in shown)] for each in arrivals),
    )
    if phase and (absent := [name for name in names if name not in set(frame["phase"])]):
        print(f"No such ray: {', '.join(absent)}")
