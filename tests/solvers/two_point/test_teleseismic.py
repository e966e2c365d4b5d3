"""Teleseismic rays in models of anomalies on ak135."""

import numpy as np
import pytest
import xarray as xr

import raypipe
from tests.helpers import flagged, on_grid

GLOBE = {"depth": np.linspace(0, 2890, 11), "latitude": np.arange(-85, 90, 10), "longitude": np.arange(0, 360, 10)}
REGION = {"depth": np.linspace(0, 300, 11), "latitude": np.linspace(-8, 8, 17), "longitude": np.linspace(-8, 8, 17)}


@pytest.fixture(scope="module")
def picks():
    random, noon = np.random.default_rng(1), np.datetime64("2020-01-01")
    columns = {"event_latitude": (-30, 30), "event_longitude": (40, 80), "event_depth_km": (40, 500)}
    columns |= {"station_latitude": (-1, 1), "station_longitude": (-1, 1)}
    same = {"origin_time": noon, "arrival_time": noon, "phase": "P"}
    return xr.Dataset(
        {name: ("pick", random.uniform(*span, 12)) for name, span in columns.items()}
        | {name: ("pick", np.full(12, value)) for name, value in same.items()}
    )


def found(picks, percent, axes, method):
    model = raypipe.load_model(on_grid(percent, **axes).rename(vp="dvp"), reference="ak135")
    return raypipe.residuals(picks, model, method=method, corrections=False)


def test_a_uniform_anomaly_scales_the_time(picks):
    radial = raypipe.residuals(picks, "ak135", corrections=False)["predicted_time"]
    for method in ("perturbation", "bending"):
        np.testing.assert_allclose(
            found(picks, lambda *_: 2, GLOBE, method)["predicted_time"], radial / 1.02, atol=1e-3, equal_nan=False
        )


@pytest.mark.parametrize(("axes", "waves"), [(GLOBE, 5), (REGION, 50)], ids=["globe", "region"])
def test_bending_gains_on_perturbation_as_the_square_of_the_anomaly(picks, axes, waves):
    gains = []
    for size in (4, 2, 0.01):

        def percent(depth, latitude, longitude, size=size):
            return size * np.sin(waves * np.radians(longitude) + 0.3) * np.cos(waves * np.radians(latitude))

        straight, bent = (found(picks, percent, axes, method) for method in ("perturbation", "bending"))
        gains.append((straight["predicted_time"] - bent["predicted_time"]).values)
        assert size < 1 or not flagged(bent["flags"], "not_bent").any()
    assert gains[1].min() > 0
    assert np.median(gains[1]) > 1e-3
    assert np.median(gains[0] / gains[1]) == pytest.approx(4, rel=0.1)
    assert gains[2].max() < 1e-3
