"""Station tables against `auto`: times under CRUST1.0's curved interfaces, and take-off angles in rough crusts."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import raypipe
from benchmarks.cross_check import CLOSE, Sample, samples
from benchmarks.measure import REFERENCE_DATA, table, timed
from raypipe.models.gridded.model import GriddedModel
from raypipe.results.status import Flag
from raypipe.solvers.methods import solver_for

# Latitudes and longitudes.
REGIONS = {
    "western United States": ((33, 45), (-122, -108)),
    "Tibet": ((26, 38), (80, 98)),
    "Anatolia": ((34, 43), (26, 44)),
    "Scandinavia": ((56, 68), (5, 28)),
}
STATIONS, EVENTS = 8, 100  # for each wave, and for each station
_MOHO, _UNDER_MOHO_KM = 8, 12


def crust1_region(data: Path, name: str) -> GriddedModel:
    latitude, longitude = REGIONS[name]
    crop = {"latitude": latitude, "longitude": longitude, "depth": (-8, 100)}
    return raypipe.load_model(data / "models" / "crust1", crop=crop)


def crustal_pairs(model: GriddedModel, wave: str, stations: int, events: int, random: np.random.Generator) -> Sample:
    """Stations on dry ground, and events from the ground to the uppermost mantle. Two in five are near the station."""
    low, high = model.grid.bounds.T
    sites = random.uniform(low, high, (20 * stations, 3))
    sites[:, 2] = model.surface_at(1, sites)
    sites = sites[sites[:, 2] < 0][:stations].repeat(events, axis=0)
    nearer = np.where(random.random(len(sites)) < 0.4, random.uniform(0.02, 0.4, len(sites)), 1)
    foci = sites + nearer[:, None] * (random.uniform(low, high, sites.shape) - sites)
    foci[:, 2] = random.uniform(model.surface_at(1, foci), model.surface_at(_MOHO, foci) + _UNDER_MOHO_KM)
    return Sample(model, wave, foci[:, model.grid.places], sites[:, model.grid.places])


def _seconds_a_table(model: GriddedModel) -> float:
    sixteen = crustal_pairs(model, "P", 16, 2, np.random.default_rng(0))

    def afresh() -> xr.Dataset:
        solver_for.cache_clear()
        return sixteen.trace("fsm")

    return timed(afresh, 2).seconds / 16


def _times(name: str) -> tuple[object, ...]:
    model, random = crust1_region(REFERENCE_DATA, name), np.random.default_rng(2)
    both = [crustal_pairs(model, wave, STATIONS, EVENTS, random) for wave in "PS"]
    found, rays = (xr.concat([each.trace(method) for each in both], "pair") for method in ("fsm", "auto"))
    apart = np.abs(found["time"] - rays["time"]).values
    part, is_flagged = apart / rays["time"].values, found["flags"].values & Flag.TOLERANCE_MISSED > 0
    shares = is_flagged, ~(part <= CLOSE) & ~is_flagged, apart <= found["time_error"].values
    errors = (f"{each:.3%}" for each in np.nanquantile(part, [0.5, 0.99]))
    row = name, f"{len(part):,}", *errors, *(f"{each.mean():.2%}" for each in shares), _seconds_a_table(model)
    print(row, file=sys.stderr, flush=True)
    return row


def takeoff_errors(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """In degrees, from `auto`; and which are flagged. The tables are those of whichever ends are fewer."""
    found = sample.trace("fsm")
    apart = np.abs(found["takeoff_angle"] - sample.trace()["takeoff_angle"]).values
    return apart, found["flags"].values & Flag.TAKEOFF_DOUBTFUL > 0


def at_stations(sample: Sample) -> Sample:
    """The reverse pairs, with the few ends raised to the surface and the many at random depths."""
    vertical, random = sample.model.grid.places.index(2), np.random.default_rng(0)
    events, stations = sample.receivers.copy(), sample.sources.copy()
    events[:, vertical], stations[:, vertical] = random.uniform(0, stations[:, vertical].max(), len(events)), 0
    return sample._replace(sources=events, receivers=stations)


def _angles(name: str, ends: str) -> tuple[object, ...]:
    every = [at_stations(each) if ends == "stations" else each for each in samples(name, 12, 80, seed=7)]
    apart, is_flagged = map(np.concatenate, zip(*(takeoff_errors(each) for each in every), strict=True))
    trusted = np.nanquantile(apart[~is_flagged], [0.9, 0.99])
    return name, ends, *np.nanquantile(apart, [0.5, 0.9]), f"{is_flagged.mean():.0%}", *trusted


def main() -> None:
    titles = "pairs", "median from `auto`", "99%", "flagged", "over 0.3%, unflagged", "within `time_error`", "s a table"
    table(("CRUST1.0 under", *titles), [_times(name) for name in REGIONS])
    rows = [_angles(name, end) for name in ("SVI_EQTOMO", "Parkfield") for end in ("stations", "events")]
    table(("take-off in", "tables of", "median (°)", "90%", "flagged", "unflagged: 90%", "99%"), rows)


if __name__ == "__main__":
    main()
