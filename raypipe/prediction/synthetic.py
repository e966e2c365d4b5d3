"""A seeded synthetic catalogue: a model's own times plus noise."""

from collections.abc import Iterator

import numpy as np

from raypipe.catalogues.picks import complete
from raypipe.files.dates import microseconds
from raypipe.prediction.operator import ForwardOperator
from raypipe.results.columns import Columns
from raypipe.settings.synthetic import SyntheticSettings
from raypipe.solvers.shared.call import blocks

_PAIRS_PER_BATCH = 50_000
SYNTHETIC_ATTRS = {"naming": "iaspei", "comment": "synthetic picks, not observations"}


def synthetic_picks(operator: ForwardOperator, settings: SyntheticSettings) -> Iterator[Columns]:
    """Every phase that exists between events and stations that lie at random in a region. Most events are shallow."""
    events, stations, phases, (top, bottom) = settings.events, settings.stations, settings.phases, settings.depth_km
    random = np.random.default_rng(settings.seed)
    hypocentres = _places(random, settings, "event", events) | {
        "event_id": np.char.mod("synthetic-%06d", np.arange(events)).astype(object),
        "origin_time": np.datetime64("2020-01-01") + microseconds(3600 * np.arange(events, dtype=float)),
        "event_depth_km": np.round(top + (bottom - top) * random.random(events) ** 4, 1),
    }
    network = _places(random, settings, "station", stations) | {
        "station": np.char.mod("SYN%04d", np.arange(stations)).astype(object),
        "station_elevation_m": np.round(random.exponential(500, stations)),
    }
    count = 0
    for part in blocks(events, max(_PAIRS_PER_BATCH // stations, 1)):
        event, station, phase = np.indices((part.stop - part.start, stations, len(phases))).reshape(3, -1)
        picks = complete(
            {name: values[part][event] for name, values in hypocentres.items()}
            | {name: values[station] for name, values in network.items()}
            | {"phase": np.array(phases, object)[phase]}
        )
        time = operator.residuals(picks, operator.predict(picks))["predicted_time"]
        picks["arrival_time"] = picks["origin_time"] + microseconds(
            np.round(time + random.normal(0, settings.noise_s, len(time)), 3)
        )
        exists = np.isfinite(time)
        picks["line"] = count + np.cumsum(exists)
        count += int(exists.sum())
        yield {name: values[exists] for name, values in picks.items()}


def _places(random: np.random.Generator, region: SyntheticSettings, what: str, count: int) -> Columns:
    south, north = np.sin(np.radians(region.latitude))
    return {
        f"{what}_latitude": np.round(np.degrees(np.arcsin(random.uniform(south, north, count))), 4),
        f"{what}_longitude": np.round(random.uniform(*region.longitude, count), 4),
    }
