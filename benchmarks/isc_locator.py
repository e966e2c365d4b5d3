"""The ISC's tables and its correlated errors: against its bulletins, against synthetic truth, and their speed."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import raypipe
from benchmarks.location import isc_bulletin
from benchmarks.measure import REFERENCE_DATA, extra_mib, figure, race, table, timed
from raypipe.models.base import Model
from tests.helpers import synthetic_table
from tests.location.samples import GLOBE, correlated_events, synthetic

BULLETINS = ("bulletin_2010.isf", "bulletin_2010_deep.isf", "arrivals_2016.csv.html")
# A bulletin rounds its distances to 0.001°, and then to 0.01°.
_ROUNDING_DEG = 0.0055
# This station's residuals are out from every distance and azimuth, as they would be if it had been listed 750 m lower.
_OTHER_HEIGHT = "LVC"


def differences(data: Path, model: Model | str) -> pd.DataFrame:
    """Ours less the ISC's, for every pick that has a residual there and is no PFAKE.

    A station has `moved` if any bulletin's distance to it is not ours, once that is rounded.
    """
    parts = []
    for name in BULLETINS:
        picks = isc_bulletin(data, name)
        found = raypipe.residuals(picks, model)
        columns = {"bulletin": name, "station": picks["station"], "phase": picks["phase"]}
        columns["apart_s"] = np.abs(found["residual"] - picks["reported_residual"])
        columns["moved"] = np.abs(found["distance_deg"] - picks["reported_distance_deg"]) > _ROUNDING_DEG
        parts.append(pd.DataFrame(columns)[picks["reported_residual"].notnull().values])
    whole = pd.concat(parts).query("phase != 'PFAKE'")
    moved = whole.groupby("station")["moved"].transform("any") | (whole["station"] == _OTHER_HEIGHT)
    return whole.assign(moved=moved, is_near=whole["apart_s"] <= 0.1)


def large_events(data: Path, model: Model | str, errors: str) -> pd.DataFrame:
    """Those with 50 defining picks or more, relocated with the ISC's depth held."""
    names = (*BULLETINS[:2], "isf21_event.isf")
    moved = (raypipe.relocate(isc_bulletin(data, name), model, fix_depth=True, errors=errors) for name in names)
    events = pd.concat(map(_over_events, moved)).query("pick_count >= 50")
    turn = np.radians(events["shift_azimuth"] - events["ellipse_azimuth"])
    radius = np.hypot(np.cos(turn) / events["ellipse_major_km"], np.sin(turn) / events["ellipse_minor_km"])
    return events.assign(holds_isc=events["shift_km"] * radius <= 1)


def axis_ratios(data: Path, model: Model | str, errors: str) -> np.ndarray:
    """Our major axes over those in ISCloc's own output."""
    picks = isc_bulletin(data, "iscloc_output.isf")
    moved = raypipe.relocate(picks, model, fix_depth=True, errors=errors)
    firsts = np.unique(moved["event_index"], return_index=True)[1]
    return moved["ellipse_major_km"].values / picks["event_horizontal_error_km"].values[firsts]


def _over_events(moved: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({name: array.values for name, array in moved.items() if array.dims == ("event",)})


def against_bulletins(tables: Model) -> None:
    found, rows = {"rays": differences(REFERENCE_DATA, "ak135"), "tables": differences(REFERENCE_DATA, tables)}, []
    for name in (*BULLETINS, "all three"):
        rays, own = (each[(each["bulletin"] == name) | (name == "all three")] for each in found.values())
        shares = (each["is_near"].mean() for each in (rays, own, own[~own["moved"]]))
        rows.append((name, f"{len(own):,}", f"{own['moved'].sum():,}", *(f"{each:.2%}" for each in shares)))
    titles = ("within 0.1 s: by rays", "by the tables", "without the moved stations")
    table(("bulletin", "residuals", "at moved stations", *titles), rows)


def ellipses(tables: Model) -> None:
    rows, (made, picks) = [], correlated_events(np.random.default_rng(0), 2000)
    for errors in ("independent", "correlated"):
        events, ratios = large_events(REFERENCE_DATA, tables, errors), axis_ratios(REFERENCE_DATA, tables, errors)
        share = made.share_in_ellipse(raypipe.relocate(picks, "ak135", fix_depth=True, errors=errors))
        held = f"{events['holds_isc'].sum()} of {len(events)}"
        near = f"{(np.abs(np.log(ratios)) <= np.log(1.5)).sum()} of {len(ratios)}"
        rows.append((errors, held, events["shift_km"].median(), near, float(np.nanmedian(ratios)), f"{share:.1%}"))
    titles = ("ISC's epicentres in our ellipses", "median miss (km)", "axes within 1.5 times ISCloc's", "median ratio")
    table(("errors", *titles, "synthetic truths in our ellipses"), rows)


def speed(tables: Model) -> None:
    picks = raypipe.read_catalogue(synthetic_table(500_000))
    rays, own = race({model: partial(raypipe.residuals, picks, model) for model in ("ak135", tables)}).values()
    rate, ratio = figure(500_000 / own.seconds), figure(rays.seconds / own.seconds)
    print(f"The tables give {rate} residuals a second, which is {ratio} times as many as reference rays give.")
    for count in (2000, 20_000):
        random = np.random.default_rng(0)
        made = synthetic(random, "ak135", GLOBE, 1, 2 * count)
        one = made.observed(random, 1.0, (20, 8)).isel(pick=slice(count))
        call = partial(raypipe.relocate, one, "ak135", errors="correlated")
        seconds, memory = figure(timed(call).seconds), figure(extra_mib(call))
        print(f"With correlated errors, an event of {one.sizes['pick']:,} picks takes {seconds} s and {memory} MiB.")
    print()


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    isc_tables = raypipe.load_model(REFERENCE_DATA / "isc" / "tables")
    against_bulletins(isc_tables)
    ellipses(isc_tables)
    speed(isc_tables)
