"""The commands that answer one question about a model."""

import json
from typing import Annotated, Any

import typer

Model = Annotated[str, typer.Option("--model", "-m", help="A standard model's name, or a file.")]
Phases = Annotated[list[str] | None, typer.Option("--phase", "-p", help="Names, repeated or with commas.")]
Depth = Annotated[float, typer.Option("--depth", "-z", help="Source depth in km.")]
ReceiverDepth = Annotated[float, typer.Option(help="Receiver depth in km.")]
NamingOption = Annotated[str, typer.Option(help="How names are read: iaspei, isc or taup.")]

_USUAL = "P,S,pP,sP,sS,PP,SS,PcP,ScS,Pdif,Sdif,PKiKP,PKP,SKS"
_COLUMNS = {
    "time": ("time (s)", 3),
    "slowness": ("slowness", 4),
    "takeoff_angle": ("take-off (°)", 2),
    "incidence_angle": ("incidence (°)", 2),
    "arc_deg": ("arc (°)", 2),
}


def phase_names(given: list[str] | None, naming: str) -> list[str]:
    usual = "p,s," + _USUAL.replace("dif", "diff") + ",PKIKP" if naming == "taup" else _USUAL
    return list(dict.fromkeys(name.strip() for names in given or [usual] for name in names.split(",")))


def time(
    distance: Annotated[float, typer.Option("--distance", "-d", help="Distance in degrees.")],
    depth: Depth = 0.0,
    phase: Phases = None,
    model: Model = "ak135",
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

    names = phase_names(phase, naming)
    where: dict[str, Any] = {"distance_deg": distance, "source_depth_km": depth, "receiver_depth_km": receiver_depth}
    found = travel_times(model, names, **where, naming=naming, all_arrivals=True)  # type: ignore[arg-type]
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
