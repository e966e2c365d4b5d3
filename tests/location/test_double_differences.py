import numpy as np
import pandas as pd
import pytest

import raypipe
from benchmarks.relative import (
    GRADIENT,
    against_hypodd,
    correlation_residual,
    horizontal_error,
    places,
    rough_sequence,
    share_in_intervals,
)
from tests.helpers import hypodd_model, layers, opened, run, write_config
from tests.location.samples import LAYERS, synthetic

CLUSTER = ((29, 29, 7), (31, 31, 9)), ((3, 3, 0), (57, 57, 800))


def correlations(made, picks):
    """Exact, of each event with the next three."""
    times = made.seconds.reshape(len(made.truth), -1)
    first, step, channel = np.indices((len(times), 3, times.shape[1])).reshape(3, -1)
    second, names = (first + step + 1) % len(times), pd.unique(picks["event_id"].values)
    columns = {"event_1": names[first], "event_2": names[second]}
    columns |= {name: picks[name].values[channel] for name in ("station", "phase")}
    return pd.DataFrame(columns | {"dt": times[first, channel] - times[second, channel], "weight": 0.9})


@pytest.fixture
def cluster(random):
    made = synthetic(random, layers(**LAYERS), CLUSTER, 30, 12, axes=("x_km", "y_km"))
    picks = made.observed(random, 0.03, (1, 1))
    return made, picks, correlations(made, picks)


def spread_km(made, moved):
    return (places(moved) - made.truth).std(axis=0).max()


def test_correlation_times_give_the_shape_and_picks_the_place(cluster):
    made, picks, table = cluster
    model = layers(**LAYERS)
    alone, moved = (raypipe.relocate(picks, model, differential=each) for each in (False, table))
    assert spread_km(made, moved) < 0.003 < 0.05 < spread_km(made, alone)
    assert np.abs((places(moved) - made.truth).mean(axis=0)).max() < 0.1
    assert (moved["cluster"] == 0).all()
    assert moved["correlation_residual"].max() < 1e-3
    after = raypipe.residuals(moved, model)
    for own, theirs in (("residual_after", "residual"), ("azimuth", "azimuth")):
        np.testing.assert_allclose(moved[own], after[theirs], atol=1e-5)
    held = raypipe.relocate(picks, model, differential=table, fix_depth=True)
    assert (held["shift_depth_km"] == 0).all()


def test_a_radial_model_serves_too(random):
    boxes = ((39.99, 9.99, 7), (40.01, 10.01, 9)), ((39.7, 9.6, 0), (40.3, 10.4, 800))
    made = synthetic(random, "ak135", boxes, 15, 12)
    picks = made.observed(random, 0.03, (1, 1))
    moved = raypipe.relocate(picks, "ak135", differential=correlations(made, picks))
    assert (moved["depth_km"] - made.truth[:, 2]).std() < 0.005


def test_files_and_tables_agree_and_the_sign_is_checked(cluster, tmp_path):
    _, picks, table = cluster
    with (tmp_path / "dt.cc").open("w") as file:
        for (first, second), rows in table.groupby(["event_1", "event_2"], sort=False):
            file.write(f"# {first} {second} 0.25\n")
            file.writelines(f"{row.station} {row.dt + 0.25:.7f} 0.9 {row.phase}\n" for row in rows.itertuples())
    model, flipped = layers(**LAYERS), table.assign(dt=-table["dt"])
    expected = places(raypipe.relocate(picks, model, differential=table))
    for given, sign in (([tmp_path / "dt.cc"], "first_minus_second"), (flipped, "second_minus_first")):
        moved = raypipe.relocate(picks, model, differential=given, differential_sign=sign)
        np.testing.assert_allclose(places(moved), expected, atol=2e-3)
    with pytest.raises(raypipe.InputError, match="the other sign"):
        raypipe.relocate(picks, model, differential=flipped)
    (tmp_path / "dt.cc").write_text("# 1 2 0.0\nA 0.1 1 P\nB x 1 P\n")
    with pytest.raises(raypipe.InputError, match=r"dt\.cc, line 3: the time is not a number"):
        raypipe.relocate(picks, model, differential=tmp_path / "dt.cc")


def test_what_cannot_be_matched_is_counted(cluster):
    _, picks, table = cluster
    table.loc[:2, "event_1"], table.loc[3:7, "station"] = "unknown", "NONE"
    with pytest.warns(UserWarning, match=r"are not located \(3\); times at stations.*\(5\)"):
        raypipe.relocate(picks, layers(**LAYERS), differential=table)


def test_clusters_are_apart_and_an_event_without_links_keeps_its_origin(random):
    model, corners = layers(**LAYERS), np.repeat([(15, 15, 8), (45, 45, 8), (15, 45, 8)], [5, 8, 1], axis=0)
    made = synthetic(random, model, CLUSTER, 14, 12, axes=("x_km", "y_km"))
    truth = corners + random.uniform(-0.5, 0.5, corners.shape)
    names = ("event_x_km", "event_y_km", "event_depth_km")
    picks = made.picks.assign({name: ("pick", truth[made.event, at]) for at, name in enumerate(names)})
    made = made._replace(picks=picks, truth=truth, seconds=raypipe.residuals(picks, model)["predicted_time"].values)
    picks = made.observed(random, 0.02)
    alone, moved = (raypipe.relocate(picks, model, differential=each) for each in (False, True))
    assert moved["cluster"].values.tolist() == [1] * 5 + [0] * 8 + [-1]
    assert moved["link_count"].values.tolist() == [4] * 5 + [7] * 8 + [0]
    assert moved["unlinked"].values.tolist() == [False] * 13 + [True]
    np.testing.assert_array_equal(places(moved)[-1], places(alone)[-1])
    with pytest.warns(UserWarning, match="no two events are linked"):
        assert raypipe.relocate(picks.isel(pick=made.event >= 12), model, differential=True)["unlinked"].all()


@pytest.mark.slow
def test_a_sequence_in_a_wrong_model(random):
    made, picks = rough_sequence(random, 400)
    alone, moved = (raypipe.relocate(picks, layers(**GRADIENT), differential=each) for each in (False, True))
    assert horizontal_error(made, moved) < 0.6 * horizontal_error(made, alone)
    assert 0.8 <= share_in_intervals(made, moved) <= 0.95


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_calaveras_agrees_with_hypodd_in_memory_and_in_a_run(reference_data, tmp_path):
    folder = reference_data / "local" / "calaveras"
    model, files = hypodd_model(folder), {"picks": folder / "Calaveras.pha", "stations": folder / "station.dat"}
    moved = raypipe.relocate(raypipe.read_catalogue(**files), model, differential=folder / "dt.cc")
    assert against_hypodd(folder, moved) <= 0.06
    assert correlation_residual(folder, moved, model) <= 0.0035
    with_picks = raypipe.relocate(
        raypipe.read_catalogue(**files), model, differential=[folder / "dt.cc", folder / "dt.ct"]
    )
    assert against_hypodd(folder, with_picks) <= 0.07

    model.to_dataset().to_netcdf(tmp_path / "model.nc")
    relocate = {"catalogue": "given", "model": "m", "differential": [str(folder / "dt.cc")]}
    catalogues = {"given": {key: str(path) for key, path in files.items()}, "precise": {"relocate": relocate}}
    run(write_config(tmp_path, models={"m": {"source": "model.nc"}}, catalogues=catalogues, report=True))
    for name in ("latitude", "depth_km", "relative_error_km", "cluster", "residual_after"):
        np.testing.assert_allclose(opened(tmp_path, "catalogues/precise")[name], moved[name], atol=1e-6, err_msg=name)
