"""Agreement with the ISC's own residuals, through `raypipe run`."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.measure import REFERENCE_DATA, run, table
from tests.helpers import write_config


def main(folder: Path) -> None:
    isc, rows = REFERENCE_DATA / "isc", []
    catalogues = {
        "ISF": {"picks": str(isc / "bulletin_2010.isf"), "stations": str(isc / "stations_2015.txt")},
        "CSV": {"picks": str(isc / "arrivals_2016.csv.html")},
    }
    sets = {name: {"catalogue": name, "model": "ak135"} for name in catalogues}
    run(write_config(folder, models={"ak135": {"source": "ak135"}}, catalogues=catalogues, residuals=sets))
    for name, title in zip(sets, ("ten events of 2010, ISF", "one event of 2016, arrivals CSV"), strict=True):
        found = xr.open_zarr(folder / "results" / "residuals" / f"{name}.zarr").load()
        apart = np.abs(found["residual"] - found["reported_residual"]).fillna(np.inf)
        apart = apart.values[found["reported_residual"].notnull()]
        rows.append((title, f"{len(apart):,}", float(np.median(apart)), f"{np.mean(apart <= 0.1):.1%}"))
    table(("bulletin", "residuals", "median difference (s)", "within 0.1 s"), rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
