import numpy as np
import pytest

import raypipe
from tests.helpers import layers, local_table, opened, run, write_config

MODEL = {"depth_km": [0], "vp": [6], "vs": [3.5]}


def noisy_table(random, source, stations):
    seconds = np.linalg.norm(np.subtract(stations, source), axis=1) / 6 + random.normal(0, 0.05, len(stations))
    return local_table([source], stations, seconds).assign(time_uncertainty=0.05), seconds


def grid_marginals(stations, seconds, sigma_s, axes):
    """Of the soft L1 likelihood, with straight rays."""
    x, y, z = np.meshgrid(*axes, indexing="ij")
    residuals = seconds - np.linalg.norm(np.stack([x, y, z], axis=-1)[..., None, :] - stations, axis=-1) / 6
    residuals -= residuals.mean(axis=-1, keepdims=True)
    times = np.linspace(-2 * sigma_s, 2 * sigma_s, 15)
    density = sum(
        np.exp(-2.25 * np.sqrt(1 + ((residuals - each) / (1.5 * sigma_s)) ** 2).sum(axis=-1)) for each in times
    )
    return [density.sum(axis=others) / density.sum() for others in ((1, 2), (0, 2), (0, 1))]


@pytest.mark.parametrize("case", ["shallow", "two minima"])
def test_samples_agree_with_a_dense_grid(random, case):
    stations = random.uniform((-20, -20, 0), (20, 20, 0), (14, 3))
    source, axes = (2, 3, 1.5), [np.linspace(0.5, 3.5, 40), np.linspace(1.5, 4.5, 40), np.arange(0.05, 7, 0.1)]
    if case == "two minima":  # stations along a line cannot tell its sides apart
        stations[:, 1] *= 0.001
        source, axes = (2, 6, 5), [np.linspace(1, 3, 40), np.linspace(-8, 8, 320), np.array([5.0])]
    table, seconds = noisy_table(random, source, stations)
    moved = raypipe.relocate(raypipe.read_catalogue(table), layers(**MODEL), samples=4000, fix_depth=case != "shallow")
    assert moved["sample_x_km"].dims == ("event", "sample")
    for name, axis, density in zip(
        ("x", "y", "depth"), axes, grid_marginals(stations, seconds, 0.05, axes), strict=True
    ):
        if len(axis) > 1:
            below = (moved[f"sample_{name}_km"].values[0, :, None] < axis + (axis[1] - axis[0]) / 2).mean(axis=0)
            assert np.abs(below - density.cumsum()).max() < 0.1, name
    assert moved["sample_depth_km"].min() >= 0


@pytest.mark.slow
def test_samples_are_stored_and_do_not_depend_on_other_events(random, tmp_path):
    stations, sources = random.uniform((-20, -20, 0), (20, 20, 0), (9, 3)), np.array([(0, 0, 5), (4, 2, 9)])
    seconds = np.linalg.norm(sources[:, None] - stations, axis=-1).ravel() / 6 + random.normal(0, 0.05, 18)
    local_table(sources, stations, seconds).to_csv(tmp_path / "picks.csv", index=False)
    layers(**MODEL).to_dataset().to_netcdf(tmp_path / "model.nc")
    catalogues = {"c": {"picks": "picks.csv"}, "moved": {"relocate": {"catalogue": "c", "model": "m", "samples": 70}}}
    run(write_config(tmp_path, models={"m": {"source": "model.nc"}}, catalogues=catalogues))
    picks = raypipe.read_catalogue(tmp_path / "picks.csv")
    alone = raypipe.relocate(picks.isel(pick=slice(9, None)), layers(**MODEL), samples=70)
    np.testing.assert_array_equal(opened(tmp_path, "events/moved")["sample_depth_km"][1], alone["sample_depth_km"][0])
    with pytest.raises(raypipe.InputError, match="`samples`"):
        raypipe.relocate(picks, layers(**MODEL), samples=70, differential=True)
