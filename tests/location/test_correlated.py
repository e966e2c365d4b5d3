import numpy as np
import pytest

import raypipe
from benchmarks.isc_locator import axis_ratios, large_events
from raypipe.location import covariance
from raypipe.location.variogram import ISC_VARIOGRAM, Variogram, load_variogram
from raypipe.phases.expected import prior_error_s, regional_error
from tests.helpers import layers, local_table, meanings
from tests.location.samples import GLOBE, correlated_events, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(("centres", "tolerance"), [(600, 1e-8), (60, 0.03)])
def test_the_products_are_those_of_the_whole_matrix(random, monkeypatch, centres, tolerance):
    monkeypatch.setattr(covariance, "_MOST_CENTRES", centres)
    km = np.linspace(0, 5000, 2001)
    variogram = Variogram(1.2, km, 1.2 * (1 - np.exp(-km / 2000)))
    places, phase, variance = (
        random.uniform(0, (900, 900, 0), (300, 3)),
        np.arange(300) % 3 - 1,
        random.uniform(0.5, 2, 300),
    )
    shared = variogram.covariance(np.linalg.norm(places[:, None] - places, axis=-1))
    whole = np.diag(variance) + shared * ((phase[:, None] == phase) & (phase >= 0))
    columns = np.column_stack([np.ones(300), places[:, :2] / 900])
    found = covariance.Covariance(places, phase, variance, variogram, np.inf).products(columns)
    np.testing.assert_allclose(found, columns.T @ np.linalg.solve(whole, columns), rtol=tolerance)


@pytest.mark.slow
def test_ellipses_hold_the_truth_nine_times_in_ten(random):
    made, picks = correlated_events(random, 1200)
    plain, moved = (
        raypipe.relocate(picks, "ak135", fix_depth=True, errors=each) for each in ("independent", "correlated")
    )
    assert made.share_in_ellipse(plain) < 0.8
    assert 0.87 < made.share_in_ellipse(moved) < 0.93
    assert made.misses(moved)[0].mean() < made.misses(plain)[0].mean()


def test_an_outlier_counts_for_little_and_other_events_for_nothing(random):
    _, picks = correlated_events(random, 4)
    clean = raypipe.relocate(picks, "ak135", errors="correlated", fix_depth=True)
    alone = raypipe.relocate(picks.isel(pick=slice(60)), "ak135", errors="correlated", fix_depth=True)
    assert alone["latitude"][0] == clean["latitude"][0]
    picks["arrival_time"][45] += np.timedelta64(60, "s")
    spoilt = raypipe.relocate(picks, "ak135", errors="correlated", fix_depth=True)
    assert abs(spoilt["latitude"][0] - clean["latitude"][0]) < 0.05
    assert spoilt["location_weight"][45] < 0.01


@pytest.mark.slow
def test_the_iscs_epicentres_and_ellipses(reference_data):
    events = large_events(reference_data, "ak135", "correlated")
    assert events["holds_isc"].mean() >= 0.85
    assert events["shift_km"].median() <= 3.5
    assert (np.abs(np.log(axis_ratios(reference_data, "ak135", "correlated"))) < np.log(1.5)).mean() > 0.5


def test_our_variogram_and_errors_are_iscloc_s(reference_data):
    km = np.linspace(0, 1100, 500)
    theirs = load_variogram(reference_data / "isc" / "variogram.model")
    np.testing.assert_allclose(ISC_VARIOGRAM.covariance(km), theirs.covariance(km), atol=0.004)
    listed = (reference_data / "isc" / "phase_errors.txt").read_text().partition("\nphase_weight")[2]
    rows = [words for line in listed.splitlines() if len(words := line.split()) == 4 and words[1].isdigit()]
    assert len(rows) > 80
    for name, *numbers in rows:
        (nearest, farthest, error_s), (start, stop, factor) = map(float, numbers), regional_error(name)
        assert prior_error_s(name) * (factor if start <= (nearest + farthest) / 2 < stop else 1) == pytest.approx(
            error_s
        ), name


def test_a_variogram_is_used_and_checked(tmp_path, random):
    _, picks = correlated_events(random, 2)
    path = tmp_path / "variogram"
    path.write_text("2\n0.001\n10\n0 0\n10 0.001\n")
    small, usual = (raypipe.relocate(picks, "ak135", errors="correlated", variogram=each) for each in (path, None))
    assert (small["origin_time_error"] < usual["origin_time_error"]).all()
    with pytest.raises(raypipe.InputError, match="goes with"):
        raypipe.relocate(picks, "ak135", variogram=path)
    path.write_text("2\n1\n10\n5 0\n4 0.5\n")
    with pytest.raises(raypipe.InputError, match="line 5: separations must rise"):
        raypipe.relocate(picks, "ak135", errors="correlated", variogram=path)


def test_a_depth_is_free_only_if_picks_resolve_it(random):
    boxes = ((-60, -180, 60), (60, 180, 300)), GLOBE[1]
    for phases, held in ((("P", "S"), "unresolved"), (("P", "pP", "sP"), "free"), (("P", "PcP", "ScS"), "free")):
        made = synthetic(random, "ak135", boxes, 6, 150, phases)
        moved = raypipe.relocate(made.observed(random, 0.6, (20, 15)), "ak135", errors="correlated")
        assert meanings(moved["depth_held"]) == [held] * 6
        assert (moved["shift_depth_km"] == 0).all() == (held == "unresolved")
        if "pP" in phases:
            np.testing.assert_allclose(moved["depth_phase_depth_km"], made.truth[:, 2], atol=1.5)
        assert (moved["depth_phase_count"] > 0).all() == ("pP" in phases)


@pytest.mark.parametrize("errors", ["independent", "correlated"])
def test_an_event_that_rises_to_the_surface_is_held_as_given(random, errors):
    made = synthetic(random, "ak135", (((-60, -180, 12), (60, 180, 20)), GLOBE[1]), 4, 400)
    slow_shear = 0.008 * made.seconds * (made.picks["phase"].values == "S")  # which mimics a shallower source
    moved = raypipe.relocate(made.observed(random, 0.5, delays=np.minimum(slow_shear, 4)), "ak135", errors=errors)
    assert meanings(moved["depth_held"]) == ["unresolved"] * 4
    np.testing.assert_allclose(moved["depth_km"], made.truth[:, 2])


@pytest.mark.parametrize(
    ("azimuths", "nearest_km", "gaps", "gt5"),
    [
        ([0, 60, 120, 180, 240, 300], 8, (60, 120), True),
        ([0, 60, 120, 180, 240, 300], 12, (60, 120), False),
        ([20, 60, 120, 180, 240, 270], 8, (110, 150), True),
        ([10, 80, 150, 200, 250, 275], 8, (95, 165), False),
        ([*range(0, 30, 2), 100, 170, 240, 300], 8, (72, 142), False),  # ΔU is too great
    ],
)
def test_the_secondary_gap_and_gt5(azimuths, nearest_km, gaps, gt5):
    km, turn = np.append(nearest_km, np.linspace(20, 60, len(azimuths) - 1)), np.radians(azimuths)
    table = local_table(
        [(0, 0, 10)], np.column_stack([km * np.sin(turn), km * np.cos(turn), 0 * km]), np.hypot(km, 10) / 6
    )
    shear = table.assign(phase="S", arrival_time=table["arrival_time"] + (table["arrival_time"] - table["origin_time"]))
    moved = raypipe.relocate(raypipe.read_catalogue([table, shear]), layers(depth_km=[0], vp=[6], vs=[3]))
    assert (moved["gap"].item(), moved["secondary_gap"].item()) == pytest.approx(gaps, abs=0.01)
    assert moved["gt5"].item() == gt5
