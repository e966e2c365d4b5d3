"""Synthetic catalogues whose origins are known, and how far a relocation is from those."""

from typing import NamedTuple

import numpy as np
import xarray as xr

import raypipe
from raypipe.geography.geodesy import KM_PER_DEGREE, distance_azimuth
from raypipe.location.variogram import ISC_VARIOGRAM
from tests.helpers import picks_at

LAYERS = {"depth_km": [0, 3, 12, 30], "vp": [4.5, 5.8, 6.5, 8], "vs": [2.6, 3.35, 3.75, 4.6]}
# The low and the high corner of the events, and then of the stations, with heights in m.
GLOBE = ((-60, -180, 0), (60, 180, 600)), ((-70, -180, 0), (70, 180, 1000))
REGION = ((38, 8, 0), (42, 12, 60)), ((34, 4, 0), (46, 16, 1000))
NETWORK = ((39.8, 9.8, 1), (40.2, 10.2, 20)), ((39.5, 9.4, 0), (40.5, 10.6, 1000))
BOX = ((15, 15, 2), (45, 45, 20)), ((2, 2, 0), (58, 58, 0))


class Synthetic(NamedTuple):
    """`picks` have the true origins."""

    picks: xr.Dataset
    seconds: np.ndarray
    event: np.ndarray
    station: np.ndarray
    truth: np.ndarray
    axes: tuple

    def observed(self, random, noise_s=0.0, off_km=(0, 0), delays=0.0):
        """With noise, and with origins that are off by about so much across and in depth."""
        seconds = self.seconds + delays + noise_s * random.normal(size=len(self.seconds))
        across = off_km[0] / (KM_PER_DEGREE if self.axes[0] == "latitude" else 1)
        given = self.truth + random.normal(size=self.truth.shape) * (across, across, off_km[1])
        given[:, 2] = np.abs(given[:, 2])
        names = [f"event_{name}" for name in (*self.axes, "depth_km")]
        arrival = self.picks["origin_time"].values + np.round(1e6 * seconds).astype("m8[us]")
        columns = dict(zip(names, given[self.event].T, strict=True)) | {"arrival_time": arrival}
        return self.picks.assign({name: ("pick", values) for name, values in columns.items()})

    def misses(self, moved):
        """From each new epicentre to the true one: km and azimuth."""
        first, second = (moved[name].values for name in self.axes)
        if self.axes[0] == "latitude":
            degrees, azimuth = distance_azimuth(first, second, *self.truth[:, :2].T)
            return degrees * KM_PER_DEGREE, azimuth
        east, north = self.truth[:, 0] - first, self.truth[:, 1] - second
        return np.hypot(east, north), np.degrees(np.arctan2(east, north))

    def errors_km(self, moved):
        return np.hypot(self.misses(moved)[0], moved["depth_km"].values - self.truth[:, 2])

    def share_in_ellipse(self, moved):
        km, azimuth = self.misses(moved)
        turn = np.radians(azimuth - moved["ellipse_azimuth"].values)
        along, across = km * np.cos(turn) / moved["ellipse_major_km"], km * np.sin(turn) / moved["ellipse_minor_km"]
        return float((np.hypot(along, across) < 1).mean())


def synthetic(random, model, boxes, events, stations, phases="PS", axes=("latitude", "longitude")):
    """`model` may be a function that gives the times between events and stations, for a phase's number."""
    truth, places = (random.uniform(*box, (count, 3)) for box, count in zip(boxes, (events, stations), strict=True))
    event, station, phase = np.indices((events, stations, len(phases))).reshape(3, -1)
    columns = {f"event_{name}": truth[event, at] for at, name in enumerate((*axes, "depth_km"))}
    columns |= {f"station_{name}": places[station, at] for at, name in enumerate((*axes, "elevation_m"))}
    for name, prefix, number in (("event_id", "synthetic-", event), ("station", "S", station)):
        columns[name] = np.array([f"{prefix}{each}" for each in range(number.max() + 1)], object)[number]
    picks = picks_at(phase=np.array(list(phases), object)[phase], **columns)
    if callable(model):
        seconds = model(truth[event], places[station], phase)
    else:
        seconds = raypipe.residuals(picks, model)["predicted_time"].values
    kept = np.isfinite(seconds)
    return Synthetic(picks.isel(pick=kept), seconds[kept], event[kept], station[kept], truth, axes)


def correlated_events(random, events):
    """Events, and their picks of P with errors drawn from the ISC's covariance. Half the stations are close."""
    boxes = ((-5, -5, 10), (5, 5, 100)), ((-60, -60, 0), (60, 60, 0))
    made = synthetic(random, lambda event, *_: np.zeros(len(event)), boxes, events, 60, "P")
    places = random.uniform((-60, -60), (60, 60), (60, 2))
    places[:30] = random.uniform((44, 10), (48, 15), (30, 2))
    columns = dict(zip(("station_latitude", "station_longitude"), places[made.station].T, strict=True))
    picks = made.picks.assign({name: ("pick", values) for name, values in columns.items()})
    found = raypipe.residuals(picks, "ak135")
    apart_km = KM_PER_DEGREE * distance_azimuth(*places.T[:, :, None], *places.T[:, None])[0]
    shared = random.multivariate_normal(np.zeros(60), ISC_VARIOGRAM.covariance(apart_km), events, check_valid="ignore")
    own_s = np.where((found["distance_deg"] >= 15) & (found["distance_deg"] < 28), 1.2, 0.8)
    made = made._replace(picks=picks, seconds=found["predicted_time"].values)
    return made, made.observed(random, own_s, (20, 0), shared.ravel())
