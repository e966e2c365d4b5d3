"""Agreement with the ISC's own residuals, through `raypipe run`."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.measure import REFERENCE_DATA, run, table
from tests.helpers import write_config

BULLETINS = {
    "bulletin_2010.isf": "ten events of 2010, ISF",
    "bulletin_2010_deep.isf": "December 2010, some events deep, ISF",
    "isf21_event.isf": "one event, ISF 2.1",
    "arrivals_2016.csv.html": "one event of 2016, arrivals CSV",
}


def main(folder: Path) -> None:
    isc, rows = REFERENCE_DATA / "isc", []
    catalogues = {name: {"picks": str(isc / name), "stations": str(isc / "stations_2015.txt")} for name in BULLETINS}
    sets = {name: {"catalogue": name, "model": "ak135"} for name in catalogues}
    run(write_config(folder, models={"ak135": {"source": "ak135"}}, catalogues=catalogues, residuals=sets))
    for name, title in BULLETINS.items():
        found, picks = (
            xr.open_zarr(folder / "results" / kind / f"{name}.zarr") for kind in ("residuals", "catalogues")
        )
        is_reported = found["reported_residual"].notnull().values
        apart = np.abs(found["residual"] - found["reported_residual"]).fillna(np.inf).values[is_reported]
        defining = apart[picks["time_defining"].values[is_reported] == 1]
        shares = (apart, apart[np.isfinite(apart)], defining)
        rows.append(
            (
                title,
                f"{len(apart):,}",
                float(np.median(apart)),
                *(f"{np.mean(each <= 0.1):.1%}" if len(each) else "" for each in shares),
            )
        )
    titles = ("within 0.1 s", "of those that we predict", "of the time-defining")
    table(("bulletin", "residuals", "median difference (s)", *titles), rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
