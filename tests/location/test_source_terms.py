import numpy as np
import pytest

import raypipe
from tests.helpers import layers, local_table, opened, run, write_config
from tests.location.samples import BOX, LAYERS, synthetic


def delayed(random, events):
    """Each station's delay changes steadily with the event's place."""
    made = synthetic(random, layers(**LAYERS), BOX, events, 12, axes=("x_km", "y_km"))
    slopes = random.normal(0, 0.004, (12, 2))[made.station]
    delays = random.normal(0, 0.2, 12)[made.station] + (slopes * (made.truth[made.event, :2] - 30)).sum(axis=1)
    return made, made.observed(random, 0.005, (1, 1), delays)


def test_terms_follow_the_source_and_serve_new_events(random):
    made, picks = delayed(random, 900)
    model, old, new = layers(**LAYERS), picks.isel(pick=made.event < 800), picks.isel(pick=made.event >= 800)
    static, local = (raypipe.relocate(old, model, station_terms=each) for each in (True, "source_specific"))
    assert local["rms_after"].median() < 0.6 * static["rms_after"].median()
    by_static, by_local = (raypipe.relocate(new, model, station_terms=each) for each in (static, local))
    assert by_local["rms_after"].median() < 0.7 * by_static["rms_after"].median()
    after = raypipe.residuals(by_local, model, station_terms=local)
    assert np.abs(after["residual"] - by_local["residual_after"]).median() < 1e-4
    with pytest.raises(raypipe.InputError, match="estimated by `relocate`"):
        raypipe.residuals(picks, model, station_terms="source_specific")


@pytest.mark.slow
def test_a_run_stores_and_applies_them(random, tmp_path):
    sources, stations = (random.uniform(*box, (count, 3)) for box, count in zip(BOX, (160, 8), strict=True))
    seconds = np.linalg.norm(sources[:, None] - stations, axis=-1).ravel() / 5.9 + random.normal(0, 0.02, 160 * 8)
    local_table(sources, stations, seconds).to_csv(tmp_path / "picks.csv", index=False)
    (model := layers(**LAYERS)).to_dataset().to_netcdf(tmp_path / "model.nc")
    relocate = {"catalogue": "c", "model": "m", "station_terms": "source_specific"}
    catalogues = {"c": {"picks": "picks.csv"}, "moved": {"relocate": relocate}}
    sets = {"after": {"catalogue": "moved", "model": "m", "station_terms": "moved"}}
    run(
        write_config(tmp_path, models={"m": {"source": "model.nc"}}, catalogues=catalogues, residuals=sets, report=True)
    )
    moved = raypipe.relocate(raypipe.read_catalogue(tmp_path / "picks.csv"), model, station_terms="source_specific")
    np.testing.assert_allclose(opened(tmp_path, "catalogues/moved")["x_km"], moved["x_km"], atol=1e-6)
    after = raypipe.residuals(moved, model, station_terms=tmp_path / "results" / "station_terms" / "moved.zarr")
    np.testing.assert_allclose(opened(tmp_path, "residuals/after")["residual"], after["residual"], atol=1e-5)
