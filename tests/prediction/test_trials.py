"""The quick times of a relocation's trials, against the operator's own."""

import numpy as np
import pytest

import raypipe
from raypipe.api.pick_arguments import picks_and_operator
from raypipe.prediction.trials import FullTimes, QuickTimes, Trials
from raypipe.settings.prediction import RelocationSettings
from tests.helpers import layers, picks_at
from tests.location.samples import LAYERS, NETWORK, REGION, synthetic

ON_GLOBE = ("latitude", "longitude")
PHASES = np.array(["P", "S", "Pg", "Pn", "Sb", "PmP", "pP", "Lg", "Pxyz"], object)


def both(random, model, degrees, axes=ON_GLOBE):
    """Two trials of the first sixty picks, and one of the rest."""
    stations = {f"station_{axis}": 40 + degrees * random.uniform(-1, 1, 200) for axis in axes}
    events = {f"event_{axis}": 40.0 for axis in axes} | {"event_depth_km": 0.0}
    heights = {"station_elevation_m": random.choice([np.nan, 0, 800, -300], 200)}
    picks = picks_at(phase=random.choice(PHASES, 200), **events, **stations, **heights)
    columns, operator = picks_and_operator(picks, model, RelocationSettings())
    origins = np.array([[40.1, 40, 7, 0.5], [39.9, 40.2, 45, 0], [40, 40, 15, -1]])
    trials, columns = (
        Trials(np.array([0, 0, 60]), np.array([60, 60, 140]), origins),
        columns | {"observed": np.zeros(200)},
    )
    return QuickTimes(operator, columns).at(trials), FullTimes(operator, columns).at(trials)


@pytest.mark.parametrize(("degrees", "axes"), [(1, ON_GLOBE), (12, ON_GLOBE), (90, ("x_km", "y_km"))])
@pytest.mark.parametrize("more", [{}, {"vp_gradient": [0.05, 0.01, 0, 0]}])
def test_in_layers_they_leave_nothing_out(random, degrees, axes, more):
    quick, full = both(random, layers(**LAYERS, **more), degrees, axes)
    assert 100 < np.isfinite(full.residual).sum() < 260
    np.testing.assert_allclose(quick.residual, full.residual, rtol=0, atol=1e-9)
    np.testing.assert_allclose(quick.source, full.source, rtol=0, atol=1e-9)


@pytest.mark.parametrize("degrees", [1, 8, 45])
def test_on_a_sphere_they_leave_out_only_the_corrections(random, degrees):
    quick, full = both(random, "ak135", degrees)
    assert np.abs(full.corrections).max() > 0.01
    np.testing.assert_allclose(quick.residual - full.corrections, full.residual, rtol=0, atol=2e-3)
    assert np.quantile(np.abs(quick.source - full.source), 0.99) < 2e-3


@pytest.mark.parametrize(("model", "boxes"), [("ak135", REGION), (layers(**LAYERS), NETWORK)], ids=["ak135", "layers"])
def test_a_relocation_ends_with_the_residuals_and_the_rays_of_its_origins(random, model, boxes):
    picks = synthetic(random, model, boxes, 20, 10).observed(random, 0.1, (10, 4))
    moved = raypipe.relocate(picks.assign(weight=("pick", 1.0 * (np.arange(picks.sizes["pick"]) % 9 > 0))), model)
    after, is_used = raypipe.residuals(moved, model), moved["location_weight"].values > 0
    assert 0.8 < is_used.mean() < 0.9
    np.testing.assert_allclose(moved["residual_after"][is_used], after["residual"][is_used], rtol=0, atol=2e-6)
    for name in ("distance_deg", "azimuth", "takeoff_angle"):
        np.testing.assert_allclose(moved[name], after[name], rtol=0, atol=1e-7, equal_nan=False)
