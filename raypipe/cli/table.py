"""The command that writes tables for other locators."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from raypipe.cli.options import Keywords, ModelName, Phases, loaded, number_list, phase_names
from raypipe.errors import InputError

if TYPE_CHECKING:
    from raypipe.numerics.kernel import Floats

# LOCSAT takes up to 210 distances and 50 depths.
_DISTANCES = {"distance_deg": "0:1:0.1,1:10:0.5,10:180:1", "distance_km": "0:0.5:0.01,0.5:2:0.025,2:10:0.1"}
_DEPTHS = {"distance_deg": "0,1,2.5:40:2.5,45,50,75,100:800:50", "distance_km": "0:20:1,22:40:2,45:80:5"}
_MOST_ENTRIES = 20_000_000


def table(
    output: Annotated[Path, typer.Argument(help="A folder for a locator's files, or a .nc file.")],
    kind: Annotated[str | None, typer.Option("--format", "-f", help="iloc, locsat or netcdf.")] = None,
    distance: Annotated[str | None, typer.Option("--distance", "-d", help="Degrees, as 0:10:0.5,15,20.")] = None,
    depth: Annotated[str | None, typer.Option("--depth", "-z", help="Source depths in km, written so too.")] = None,
    phase: Phases = None,
    model: ModelName = "ak135",
    keywords: Keywords = None,
    naming: Annotated[
        str | None, typer.Option(help="iaspei, isc or taup.  [default: isc for iLoc, else iaspei]")
    ] = None,
) -> None:
    """Write the first arrival of each phase over distance and depth, for iLoc or LOCSAT, or as netCDF."""
    from raypipe.api.tables import time_table
    from raypipe.export.locators import USUAL_PHASES, write_tables
    from raypipe.models.base import depth_model
    from raypipe.runtime.files import replacing

    kind = (kind or ("netcdf" if output.suffix == ".nc" else "")).lower()
    if kind not in (*USUAL_PHASES, "netcdf"):
        raise InputError("give --format iloc, locsat or netcdf")
    earth = depth_model(loaded(model, keywords), "`fields` and `raypipe export` give tables for NonLinLoc")
    if output.exists() and Path(model).exists() and output.samefile(model):
        raise InputError(f"{output} is the model, and is left as it is")
    read_as: Any = naming or ("isc" if kind == "iloc" else "iaspei")
    names = USUAL_PHASES[kind] if kind in USUAL_PHASES and not phase else phase_names(phase, read_as, earth)
    axes = (
        _axis("--distance", distance or _DISTANCES[earth.distance_name]),
        _axis("--depth", depth or _DEPTHS[earth.distance_name]),
    )
    if len(names) * len(axes[0]) * len(axes[1]) > _MOST_ENTRIES:
        raise InputError(f"the tables would have more than the limit of {_MOST_ENTRIES:,} entries")
    tables = time_table(earth, names, read_as, *axes, lenient=not phase)
    if kind == "netcdf":
        with replacing(output) as draft:
            tables.to_netcdf(draft)
    else:
        write_tables(tables, output, kind)
    print(f"{output}: {tables.sizes['phase']} phases, at {len(axes[0])} distances and {len(axes[1])} depths")


def _axis(option: str, text: str) -> "Floats":
    import numpy as np

    return np.unique(number_list(option, text))
