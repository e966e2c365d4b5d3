"""Identification, relocation and the crustal correction: against the ISC, against tracing, and their speed."""

import re
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import raypipe
from benchmarks.measure import REFERENCE_DATA, figure, race, run, table, timed
from raypipe.geography.geodesy import KM_PER_DEGREE, destination, distance_azimuth
from raypipe.models.base import Model
from raypipe.models.crust import load_crust
from tests.helpers import hypodd_model, layers, picks_at, radial, write_config
from tests.location.samples import GLOBE, LAYERS, NETWORK, REGION, synthetic

BULLETINS = ("bulletin_2010.isf", "bulletin_2010_deep.isf", "isf21_event.isf")
DIRECT = ("P", "Pg", "Pb", "Pn", "Pdif", "S", "Sg", "Sb", "Sn", "Sdif", "PKPdf", "PKPbc", "PKPab")


def isc_bulletin(data: Path, name: str) -> xr.Dataset:
    return raypipe.read_catalogue(data / "isc" / name, data / "isc" / "stations_2015.txt")


def share_identified(picks: xr.Dataset, reported: np.ndarray | None = None) -> tuple[int, float]:
    """How many direct, time-defining picks there are, and the share that get the ISC's name from a bare P or S."""
    names = picks["phase"].values
    is_counted = np.isin(names, DIRECT) & (picks["time_defining"].values == 1)
    if reported is None:
        reported = np.where(is_counted, names.astype("U1"), names)
    found = raypipe.residuals(picks.assign(phase=("pick", reported.astype(object))), "ak135", identify=True)
    return int(is_counted.sum()), float((found["branch"].values == names)[is_counted].mean())


def misses_from_isc(picks: xr.Dataset) -> np.ndarray:
    """In km, for events with 50 defining picks or more, from origins 70 km off and with the depth held."""
    event, names = pd.factorize(picks["event_id"].values)
    latitude, longitude = picks["event_latitude"].values, picks["event_longitude"].values
    off = destination(
        latitude, longitude, np.random.default_rng(0).uniform(0, 360, len(names))[event], 70 / KM_PER_DEGREE
    )
    moved = raypipe.relocate(
        picks.assign(event_latitude=("pick", off[0]), event_longitude=("pick", off[1])), "ak135", fix_depth=True
    )
    degrees = distance_azimuth(latitude, longitude, moved["event_latitude"].values, moved["event_longitude"].values)[0]
    is_large = np.bincount(event, picks["time_defining"].values == 1) >= 50
    return KM_PER_DEGREE * degrees[np.unique(event, return_index=True)[1]][is_large]


def under_crust(tops: list[float], vp: list[float], vs: list[float]) -> Model:
    """ak135's mantle under some layers. The last top is the Moho's, and the first must be 0."""
    ak135 = raypipe.load_model("ak135")
    knots = ak135.to_dataset()[["depth", "vp", "vs"]].to_dataframe().reset_index()[["depth", "vp", "vs"]].to_numpy()
    rows = [
        (depth, *speeds)
        for *ends, speeds in zip(tops, tops[1:], zip(vp, vs, strict=True), strict=False)
        for depth in ends
        if ends[1] > ends[0]
    ]
    mantle = [ak135.profile(name)(max(tops[-1], 35)) for name in ("vp", "vs")]
    joints = sorted({tops[-1], max(tops[-1], 35)})
    return radial([*rows, *((depth, *mantle) for depth in joints), *knots[knots[:, 0] > joints[-1]]])


def crust_differences(data: Path, count: int) -> np.ndarray:
    """P at 30 to 90° from a deep source, to sea level under random cells on land: corrected, less traced."""
    folder, random, differences = data / "models" / "crust1", np.random.default_rng(0), []
    crust = load_crust(folder)
    for column in random.choice(np.flatnonzero(crust.depths[:, 0] < 0), count):
        latitude, longitude = (
            axis[at] for axis, at in zip(crust.grid.axes, np.unravel_index(column, crust.grid.shape[:2]), strict=False)
        )
        degrees = np.array([30.0, 50, 70, 90])
        events = destination(latitude, longitude, 40, degrees)
        ends = {
            "event_latitude": events[0],
            "event_longitude": events[1],
            "station_latitude": latitude,
            "station_longitude": longitude,
        }
        picks = picks_at(event_depth_km=200.0, station_elevation_m=0.0, **ends)
        model = under_crust(list(np.maximum(crust.depths[column], 0)), *(1 / crust.slownesses[column].T))
        corrected = raypipe.residuals(picks, "ak135", crust=folder, corrections=False)
        differences.append(
            corrected["predicted_time"] - raypipe.residuals(picks, model, corrections=False)["predicted_time"]
        )
    return np.ravel(differences)


def _reported_names(path: Path) -> np.ndarray:
    """The column REPPHASE of an arrivals CSV."""
    lines = [line.split(",") for line in path.read_text().splitlines() if re.match(r" *(\d+|EVENTID) *,", line)]
    place = [title.strip() for title in lines[0]].index("REPPHASE")
    return np.array([cells[place].strip() for cells in lines[1:]])


def against_isc() -> None:
    rows = []
    for name in BULLETINS:
        picks = isc_bulletin(REFERENCE_DATA, name)
        (count, share), misses = share_identified(picks), misses_from_isc(picks)
        rows.append((name, f"{count:,}", f"{share:.1%}", len(misses), float(np.median(misses)), float(misses.max())))
    path = REFERENCE_DATA / "isc" / "arrivals_2016.csv.html"
    count, share = share_identified(raypipe.read_catalogue(path), _reported_names(path))
    rows.append(("arrivals CSV, from its reported names", count, f"{share:.1%}", "", "", ""))
    table(("bulletin", "direct picks", "with the ISC's name", "large events", "median miss (km)", "largest (km)"), rows)


def synthetic_events() -> None:
    cases = {
        "ak135, global": ("ak135", GLOBE, 90, 0.5, (50, 20)),
        "ak135, regional": ("ak135", REGION, 50, 0.2, (20, 8)),
        "four layers": (layers(**LAYERS), NETWORK, 20, 0.05, (5, 3)),
    }
    rows = []
    for title, (model, boxes, stations, noise_s, off_km) in cases.items():
        random = np.random.default_rng(0)
        made = synthetic(random, model, boxes, 3000, stations)
        exact = made.errors_km(raypipe.relocate(made.observed(random, 0, off_km), model))
        seconds, moved = timed(partial(raypipe.relocate, made.observed(random, noise_s, off_km), model))
        shares = f"{(exact < 0.01).mean():.2%}", f"{made.share_in_ellipse(moved):.1%}"
        rows.append((title, len(made.event) // 3000, 3000 / seconds, *shares))
    table(("model", "picks an event", "events/s", "exact times: within 10 m", "noisy: in the 90% ellipse"), rows)


def real_data() -> None:
    folder = REFERENCE_DATA / "local" / "calaveras"
    picks, model = raypipe.read_catalogue(folder / "Calaveras.pha", folder / "station.dat"), hypodd_model(folder)
    moved, with_terms = (raypipe.relocate(picks, model, station_terms=each) for each in (False, True))
    before, after, least = (
        figure(each.median().item()) for each in (moved["rms_before"], moved["rms_after"], with_terms["rms_after"])
    )
    print(f"Calaveras' median RMS goes from {before} s to {after} s, and with station terms to {least} s.")
    largest = 1000 * np.abs(crust_differences(REFERENCE_DATA, 40)).max()
    print(f"Under 40 cells of CRUST1.0, corrected P is within {figure(largest)} ms of P traced through that crust.")
    bulletin = isc_bulletin(REFERENCE_DATA, BULLETINS[1])
    many = xr.concat(
        [bulletin.assign(origin_time=bulletin["origin_time"] + np.timedelta64(copy, "us")) for copy in range(30)],
        "pick",
    )
    plain, named = race(
        {each: partial(raypipe.residuals, many, "ak135", identify=each) for each in (False, True)}
    ).values()
    ratio = figure(named.seconds / plain.seconds)
    print(f"On 30 copies of {BULLETINS[1]}, residuals with `identify` cost {ratio} plain ones.\n")


def whole_runs(folder: Path) -> None:
    rows = []
    for events in (10_000, 100_000):
        given = {"synthetic": {"model": "m", "events": events, "stations": 88, "phases": ["P", "S"]}}
        catalogues = {"given": given, "moved": {"relocate": {"catalogue": "given", "model": "m"}}}
        sets = {"after": {"catalogue": "moved", "model": "m", "identify": True}}
        sections = {"models": {"m": {"source": "ak135"}}, "catalogues": catalogues, "residuals": sets}
        done = run(write_config(folder, **sections, output=str(events)), cores=1)
        picks = xr.open_zarr(folder / str(events) / "catalogues" / "moved.zarr").sizes["pick"]
        seconds = done.stages["events/moved"] + done.stages["catalogues/moved"], done.stages["arrivals/after"]
        rows.append((f"{picks:,}", *seconds, f"{done.peak_mib:,.0f}"))
    table(("picks in a run", "relocation (s)", "identification and tracing (s)", "memory (MiB)"), rows)


if __name__ == "__main__":
    against_isc()
    synthetic_events()
    real_data()
    with tempfile.TemporaryDirectory() as scratch:
        whole_runs(Path(scratch))
