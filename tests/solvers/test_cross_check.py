"""The methods against one another in every real model. benchmarks/cross_check.py is the long form."""

import numpy as np
import pytest

import raypipe
from benchmarks.cross_check import CAVEATS, CLOSE, SEARCHES, along_own_path, converged_sweep, samples
from benchmarks.real_models import REAL_MODELS
from raypipe.results.status import Flag, Status

pytestmark = pytest.mark.slow

# Shooting loses some rays in rough models. These rows of each sample may have none; every other must have a time.
# In Marmousi, a change in the last bit of a source changes which rays are lost, and so does another processor.
LOST_BY_SHOOTING = {"Delph, filled": [1, 2], "PNW10-S": [1, 2], "Marmousi": [0, 1, 2]}


@pytest.fixture(scope="module", params=REAL_MODELS)
def sample(request, reference_data):
    return list(samples(request.param, len(REAL_MODELS[request.param].waves), 6, seed=1))[-1]


@pytest.fixture(scope="module")
def first(sample):
    return sample.trace(paths=True)


def test_auto_has_the_time_of_a_converged_sweep(sample, first):
    time = first["time"].values
    late = time / converged_sweep(sample, first, (400_000, 3_000_000)) - 1
    assert late.max() < CLOSE
    # An earlier time shows that this quick sweep has not converged, since the next test finds that time on a path.
    assert ((late > -3 * CLOSE) | (first["flags"].values & CAVEATS > 0)).all()


def test_auto_has_the_time_of_its_reverse_and_of_its_own_path(sample, first):
    np.testing.assert_allclose(along_own_path(sample.model, first), first["time"], rtol=5e-4, equal_nan=False)
    reverse = [sample.take([row]).reverse().trace()["time"].item() for row in range(3)]
    np.testing.assert_allclose(reverse, first["time"][:3], rtol=CLOSE, equal_nan=False)


@pytest.mark.parametrize("method", ["bending", "pseudo_bending", "shooting", "fmm", "gmm", *SEARCHES])
def test_every_time_is_earned_and_none_beats_auto(sample, first, method, request):
    if method == "gmm" and any(sample.model.grid.polar):
        with pytest.raises(raypipe.InputError, match="no pole"):
            raypipe.sweep(sample.model, sample.sources[0], method=method, phase=sample.phase)
        return
    rows = slice(1 if method in SEARCHES else 3)
    found = sample.take(rows).trace(method, paths=True)
    is_found = np.isfinite(found["time"].values)
    may_be_lost = LOST_BY_SHOOTING.get(request.node.callspec.params["sample"], []) if method == "shooting" else []
    assert set(np.flatnonzero(~is_found)) <= set(may_be_lost)
    assert (is_found == (found["status"].values == Status.OK)).all()
    late = found["time"].values / first["time"].values[rows] - 1
    np.testing.assert_allclose(along_own_path(sample.model, found), found["time"], rtol=1e-3)
    assert (late[is_found] >= -CLOSE).all()
    if method in ("fmm", "gmm"):
        assert ((late < CLOSE) | (found["flags"].values & Flag.TOLERANCE_MISSED > 0)).all()


def test_a_table_is_near_auto_or_says_that_it_is_not(sample, first):
    found = sample.trace("fsm")
    apart = np.abs(found["time"] - first["time"]).values
    assert np.isfinite(apart).all()
    assert ((apart < 3 * CLOSE * first["time"].values) | ((found["flags"] | first["flags"]).values & CAVEATS > 0)).all()


@pytest.mark.parametrize("method", ["vidale", "weno"])
def test_a_box_is_near_fast_marching_in_marmousi(reference_data, method):
    model = raypipe.load_model(REAL_MODELS["Marmousi"].load(reference_data), smooth_km=0.05, resample_km=0.02)
    boxed, marched = (raypipe.sweep(model, (5, 0), method=each) for each in (method, "fmm"))
    apart = np.abs(boxed["time"] - marched["time"])
    assert apart.mean() < CLOSE * marched["time"].mean()
    assert (apart <= boxed["time_error"] + marched["time_error"] + 1e-6).all()


@pytest.mark.parametrize("method", ["auto", "fmm"])
def test_no_pair_depends_on_the_others(reference_data, method):
    sample = next(samples("SVI_EQTOMO", 2, 4))
    alone = [sample.take([row]).trace(method)["time"].item() for row in range(4)]
    assert alone == sample.trace(method)["time"].values.tolist()
