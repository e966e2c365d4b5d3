"""Random synthetic networks in classes of geometry, good and poor, each with one event of its own."""

from typing import NamedTuple

import numpy as np

import raypipe
from tests.helpers import layers, picks_at
from tests.location.samples import LAYERS, Synthetic

MODELS = {"uniform": {"depth_km": [0], "vp": [6.0], "vs": [3.5]}, "layers": LAYERS}


class Geometry(NamedTuple):
    """Stations are in a box about the origin, with these half widths in km."""

    stations: int
    phases: str
    half_widths: tuple[float, float] = (25, 25)
    event_km: tuple[float, float] = (0, 15)  # the least and the greatest distance of the event from the centre
    hole_km: float = 0  # no station is nearer to the centre than this
    heights_m: tuple[float, float] = (0, 0)


GEOMETRIES = {
    "dense": Geometry(12, "PS", heights_m=(0, 1500)),
    "four P": Geometry(4, "P"),
    "five P": Geometry(5, "P"),
    "six P": Geometry(6, "P"),
    "eight P": Geometry(8, "P"),
    "three stations": Geometry(3, "PS"),
    "four stations": Geometry(4, "PS"),
    "outside": Geometry(7, "PS", (10, 10), (25, 50)),
    "outside, P alone": Geometry(9, "P", (10, 10), (15, 30)),
    "no near station": Geometry(8, "P", (70, 70), (0, 10), 45),
    "line": Geometry(8, "PS", (30, 0)),
    "nearly a line": Geometry(8, "PS", (30, 0.5)),
    "strip, P alone": Geometry(8, "P", (30, 4)),
    "small array": Geometry(6, "PS", (1, 1), (3, 15)),
    "leaning well": Geometry(8, "PS", (0.1, 0.1), (0.5, 3), heights_m=(-3000, -500)),
}


def network_catalogue(random, geometry, model, events):
    """Each event has stations of its own, turned to a random azimuth."""
    count, places = geometry.stations, random.uniform(-1, 1, (events, geometry.stations, 2)) * geometry.half_widths
    if geometry.hole_km:
        radius = np.linalg.norm(places, axis=-1, keepdims=True)
        places *= np.maximum(radius, geometry.hole_km) / radius
    stations = (places @ (1, 1j)) * np.exp(2j * np.pi * random.random((events, 1)))
    epicentres = random.uniform(*geometry.event_km, events) * np.exp(2j * np.pi * random.random(events))
    truth = np.column_stack([epicentres.real, epicentres.imag, random.uniform(0.5, 20, events)])
    event, station, phase = np.indices((events, count, len(geometry.phases))).reshape(3, -1)
    picks = picks_at(
        event_id=event.astype(str).astype(object),
        station=station.astype(str).astype(object),
        phase=np.array(list(geometry.phases), object)[phase],
        station_x_km=stations.real[event, station],
        station_y_km=stations.imag[event, station],
        station_elevation_m=random.uniform(*geometry.heights_m, (events, count))[event, station],
        **dict(zip(("event_x_km", "event_y_km", "event_depth_km"), truth[event].T, strict=True)),
    )
    seconds = raypipe.residuals(picks, model)["predicted_time"].values
    return Synthetic(picks, seconds, event, station, truth, ("x_km", "y_km"))


def coverage(seed, geometry, model, events, noise_s=0.05):
    """The share of the events that have the status ok; and of those, the share whose ellipse holds the truth."""
    random, model = np.random.default_rng(seed), layers(**MODELS[model])
    made = network_catalogue(random, GEOMETRIES[geometry], model, events)
    moved = raypipe.relocate(made.observed(random, noise_s, (4, 4)), model)
    is_ok = moved["status"].values == 1
    located = made._replace(truth=made.truth[is_ok])
    return is_ok.mean(), located.share_in_ellipse(moved.isel(event=is_ok)) if is_ok.any() else np.nan
