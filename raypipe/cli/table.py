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
    from raypipe.export.iloc import ILOC, ISC_DISTANCES, below_interfaces, with_crustal_depths
    from raypipe.export.locators import check_axes, write_tables
    from raypipe.export.locsat import LOCSAT
    from raypipe.export.netcdf import write_dataset
    from raypipe.models.base import depth_model

    kind = (kind or ("netcdf" if output.suffix == ".nc" else "")).lower()
    locator = {"iloc": ILOC, "locsat": LOCSAT}.get(kind)
    if locator is None and kind != "netcdf":
        raise InputError("give --format iloc, locsat or netcdf")
    earth = depth_model(loaded(model, keywords), "`fields` and `raypipe export` give tables for NonLinLoc")
    if output.exists() and Path(model).exists() and output.samefile(model):
        raise InputError(f"{output} is the model, and is left as it is")
    read_as: Any = naming or ("isc" if locator is ILOC else "iaspei")
    names = locator.phases if locator and not phase else phase_names(phase, read_as, earth)
    is_isc_like = locator is ILOC and earth.distance_name == "distance_deg"
    distances = _axis("--distance", distance or (ISC_DISTANCES if is_isc_like else _DISTANCES[earth.distance_name]))
    depths = _axis("--depth", depth or _DEPTHS[earth.distance_name])
    if locator is ILOC:
        depths = below_interfaces(depths if depth else with_crustal_depths(depths, earth.landmarks), earth.landmarks)
    if len(names) * len(distances) * len(depths) > _MOST_ENTRIES:
        raise InputError(f"the tables would have more than the limit of {_MOST_ENTRIES:,} entries")
    if locator:
        check_axes(locator, distances, depths)
    tables = time_table(earth, names, read_as, distances, depths, not phase, locator.composites if locator else {})
    if locator:
        write_tables(tables, output, locator)
    else:
        write_dataset(tables, output, f"travel-time tables: {earth.name}")
    print(f"{output}: {tables.sizes['phase']} phases, at {len(distances)} distances and {len(depths)} depths")


def _axis(option: str, text: str) -> "Floats":
    import numpy as np

    return np.unique(number_list(option, text))
