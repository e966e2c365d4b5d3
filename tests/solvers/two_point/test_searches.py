"""The global searches, against the closed form and against a sweep in a model of many valleys."""

import numpy as np
import pytest

import raypipe
from tests.helpers import gradient_time, on_grid, rough_section, two_layers

pytestmark = pytest.mark.slow

SEARCHES = ["annealing", "simplex", "genetic"]


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("dims", ["xz", "xyz"])
def test_a_gradient(method, dims, random):
    model = on_grid(lambda *at: 4 + 0.04 * at[-1], **dict.fromkeys(dims, np.linspace(0, 100, 21)))
    sources, receivers = random.uniform(0, 60, (2, 8, len(dims)))
    receivers[0], receivers[1, :-1] = sources[0], sources[1, :-1]
    found = raypipe.trace(model, sources, receivers, method=method)
    exact = gradient_time(sources, receivers, 4, 0.04 * np.eye(len(dims))[-1])
    np.testing.assert_allclose(found["time"], exact, atol=2e-4, rtol=0)


@pytest.fixture(scope="module")
def rough():
    model = raypipe.load_model(rough_section(seed=4))
    pairs = model, (5.0, 20.0), np.column_stack([np.full(40, 95.0), np.linspace(1, 39, 40)])
    field = raypipe.sweep(raypipe.load_model(model, resample_km=0.1), pairs[1])
    return pairs, raypipe.sample_field(field, pairs[2])["time"].values


@pytest.mark.parametrize("method", SEARCHES)
def test_the_first_arrival_is_found_where_bending_is_trapped(method, rough):
    pairs, first = rough
    is_trapped = raypipe.trace(*pairs, method="bending")["time"].values >= first + 0.02
    is_found = np.abs(raypipe.trace(*pairs, method=method)["time"].values - first) < 0.02
    assert is_trapped.sum() >= 10
    assert is_found.mean() >= 0.95


@pytest.mark.parametrize("method", SEARCHES)
def test_no_pair_depends_on_the_others(method, rough):
    model, source, receivers = rough[0]
    together = raypipe.trace(model, source, receivers[:4], method=method)["time"].values.tolist()
    assert [raypipe.trace(model, source, each, method=method)["time"].item() for each in receivers[:4]] == together


@pytest.mark.parametrize("method", SEARCHES)
def test_a_head_wave_is_found_and_a_reflection_refused(method):
    model = two_layers(lambda x: 10 + 0 * x, x=np.linspace(0, 100, 51), z=np.linspace(0, 30, 16))
    head = raypipe.trace(model, (5, 0), (95, 0), method=method)["time"].item()
    assert head == pytest.approx(90 / 6 + 20 * np.sqrt(1 / 16 - 1 / 36), abs=0.005)
    with pytest.raises(raypipe.InputError, match="first P or S"):
        raypipe.trace(model, (5, 0), (95, 0), method=method, phase="Pv1P")
