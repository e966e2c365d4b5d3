"""Double differences: against hypoDD, against the truth of a synthetic sequence, and their speed."""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

import raypipe
from benchmarks.measure import REFERENCE_DATA, extra_mib, figure, table, timed
from raypipe.geography.geodesy import KM_PER_DEGREE
from raypipe.models.base import Model
from tests.helpers import hypodd_model, layers, picks_at
from tests.location.samples import Synthetic, synthetic

GRADIENT = {"depth_km": [0], "vp": [5.0], "vs": [2.9], "vp_gradient": [0.06], "vs_gradient": [0.035]}
_SEQUENCE = ((26, 29.5, 6), (34, 30.5, 12)), ((3, 3, 0), (57, 57, 0))


def places(moved: xr.Dataset) -> np.ndarray:
    return np.column_stack([moved[name] for name in ("x_km", "y_km", "depth_km")])


def against_hypodd(folder: Path, moved: xr.Dataset) -> float:
    """The median difference in km between our separations and hypoDD's, of its pairs within 500 m."""
    theirs = pd.read_csv(folder / "hypoDD.reloc", sep=r"\s+", header=None, index_col=0)[[1, 2, 3]]
    ours = moved[["latitude", "longitude", "depth_km"]].to_dataframe().loc[theirs.index.astype(str)]
    km = (KM_PER_DEGREE, KM_PER_DEGREE * np.cos(np.radians(theirs[1].mean())), 1)
    first, second = KDTree(theirs.to_numpy() * km).query_pairs(0.5, output_type="ndarray").T
    apart = (ours.to_numpy() - theirs.to_numpy()) * km
    return float(np.median(np.linalg.norm(apart[first] - apart[second], axis=1)))


def correlation_residual(folder: Path, moved: xr.Dataset, model: Model) -> float:
    """The median in s for pairs within 500 m, from dt.cc itself and new times from the relocated origins."""
    rows = []
    for words in map(str.split, (folder / "dt.cc").read_text().splitlines()):
        if words[0] == "#":
            pair = words[1:]
        else:
            rows.append((*pair[:2], words[0], words[3], float(words[1]) - float(pair[2])))
    place = ["station_latitude", "station_longitude", "station_elevation_m"]
    stations = moved[["station", *place]].to_dataframe().drop_duplicates("station")
    times = pd.DataFrame(rows, columns=["first", "second", "station", "phase", "dt"]).merge(stations)
    events = moved[["latitude", "longitude", "depth_km", "shift_time"]].to_dataframe()
    ends = [events.loc[times[end]] for end in ("first", "second")]
    arrivals = []
    for end in ends:
        columns = {f"event_{name}": end[name].to_numpy() for name in ("latitude", "longitude", "depth_km")}
        picks = picks_at(**columns, **{name: times[name].to_numpy() for name in ("phase", *place)})
        arrivals.append(raypipe.residuals(picks, model)["predicted_time"].values + end["shift_time"].to_numpy())
    km = (KM_PER_DEGREE, KM_PER_DEGREE * np.cos(np.radians(events["latitude"].mean())), 1, 0)
    is_near = np.linalg.norm((ends[0].to_numpy() - ends[1].to_numpy()) * km, axis=1) < 0.5
    return float(np.median(np.abs(times["dt"] - arrivals[0] + arrivals[1])[is_near]))


def rough_sequence(random: np.random.Generator, events: int) -> tuple[Synthetic, xr.Dataset]:
    """Synthetic: timed in a gradient with 4% anomalies, with 30 ms of noise.

    Each phase at each station is picked for 60% of the events, and 3% of the picks are out by about a second.
    """
    axes = {"x": np.arange(0, 61.0, 1.5), "y": np.arange(0, 61.0, 1.5), "z": np.arange(0, 21.0, 1.5)}
    noise = gaussian_filter(random.normal(size=[len(each) for each in axes.values()]), 3)
    vp = (5.0 + 0.06 * axes["z"]) * (1 + 0.04 * noise / noise.std())
    model = raypipe.load_model(xr.Dataset({"vp": (tuple(axes), vp), "vs": (tuple(axes), 0.58 * vp)}, axes))
    made = synthetic(random, lambda event, *_: np.zeros(len(event)), _SEQUENCE, events, 16, axes=("x_km", "y_km"))
    made = made._replace(seconds=raypipe.residuals(made.picks, model, method="fsm")["predicted_time"].values)
    is_picked = random.random(len(made.event)) < 0.6
    of_picks = {name: getattr(made, name)[is_picked] for name in ("seconds", "event", "station")}
    made = made._replace(picks=made.picks.isel(pick=is_picked), **of_picks)
    outliers = (random.random(len(made.event)) < 0.03) * random.normal(size=len(made.event))
    return made, made.observed(random, 0.03, (1, 1), outliers)


def separation_errors(made: Synthetic, moved: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The pairs that are truly within 2 km, and the errors of their separations in km."""
    pairs, misses = KDTree(made.truth).query_pairs(2.0, output_type="ndarray"), places(moved) - made.truth
    return pairs, misses[pairs[:, 0]] - misses[pairs[:, 1]]


def horizontal_error(made: Synthetic, moved: xr.Dataset) -> float:
    return float(np.median(np.linalg.norm(separation_errors(made, moved)[1][:, :2], axis=1)))


def share_in_intervals(made: Synthetic, moved: xr.Dataset) -> float:
    pairs, errors = separation_errors(made, moved)
    return float((np.abs(errors) <= np.hypot(*moved["relative_error_km"].values[pairs.T])).mean())


def calaveras() -> None:
    folder, rows = REFERENCE_DATA / "local" / "calaveras", []
    picks, model = raypipe.read_catalogue(folder / "Calaveras.pha", folder / "station.dat"), hypodd_model(folder)
    for title, given in (("none", False), ("of the picks", True), ("and of dt.cc", folder / "dt.cc")):
        seconds, moved = timed(partial(raypipe.relocate, picks, model, differential=given))
        residual = 1000 * correlation_residual(folder, moved, model)
        rows.append((title, 1000 * against_hypodd(folder, moved), residual, seconds))
    table(("differences in Calaveras", "from hypoDD (m)", "correlation residual (ms)", "time (s)"), rows)


def sequence() -> None:
    made, picks = rough_sequence(np.random.default_rng(0), 1000)
    alone, moved = (raypipe.relocate(picks, layers(**GRADIENT), differential=each) for each in (False, True))
    before, after = (figure(1000 * horizontal_error(made, each)) for each in (alone, moved))
    with_terms = raypipe.relocate(picks, layers(**GRADIENT), station_terms="source_specific")
    print(f"In the synthetic sequence, the horizontal error of separations is {before} m for single events,")
    print(f"{figure(1000 * horizontal_error(made, with_terms))} m with source-specific terms, and {after} m with")
    print(f"double differences. Their 90% intervals hold {share_in_intervals(made, moved):.0%} of their components.\n")


def scale(counts: list[int]) -> None:
    rows, model = [], layers(**GRADIENT)
    for events in counts:
        random = np.random.default_rng(0)
        picks = synthetic(random, model, _SEQUENCE, events, 22, axes=("x_km", "y_km")).observed(random, 0.03, (1, 1))
        found: list[xr.Dataset] = []
        seconds, memory = timed(partial(extra_mib, partial(_keep, found, picks, model)), 1)
        rows.append((f"{events:,}", f"{44 * found[-1]['link_count'].sum().item() // 2:,}", seconds, memory))
    table(("events in one cluster", "differential times", "time (s)", "further memory (MiB)"), rows)


def _keep(found: list[xr.Dataset], picks: xr.Dataset, model: Model) -> None:
    found.append(raypipe.relocate(picks, model, differential=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    calaveras()
    sequence()
    scale([int(each) for each in sys.argv[1:]] or [10_000, 100_000])
