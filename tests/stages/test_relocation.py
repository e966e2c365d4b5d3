"""Relocation, identification and station terms in the workflow give what the functions give."""

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.io.quakeml.core import _validate

import raypipe
from raypipe.config.file import load_config
from raypipe.runtime.arrays import ROWS_PER_CHUNK
from tests.helpers import assert_has, gradient_time, in_process, layers, made, on_grid, opened, run, write_config
from tests.location.samples import BOX, LAYERS, NETWORK, REGION, synthetic
from tests.prediction.test_crust import crust

pytestmark = pytest.mark.slow


def test_a_scattered_catalogue_in_small_chunks(tmp_path, random):
    sample = synthetic(random, "ak135", REGION, 25, 9, ("P", "Pg", "S"))
    table = sample.observed(random, 0.1, (10, 5), random.normal(0, 0.3, 9)[sample.station]).to_dataframe()
    table["phase"] = table["phase"].str[0]
    table = table.sample(frac=1, random_state=0)
    for name, part in (("a", table[:300]), ("b", table[300:])):
        part.to_csv(tmp_path / f"{name}.csv", index=False)
    crust().to_netcdf(tmp_path / "crust.nc")
    how = {"model": "ak135", "identify": True}
    sections = {
        "models": {"ak135": {"source": "ak135"}, "thick": {"source": "crust.nc"}},
        "catalogues": {
            "given": {"picks": "[ab].csv"},
            "moved": {"relocate": {"catalogue": "given", "station_terms": True, **how}},
        },
        "residuals": {
            "before": {"catalogue": "given", "station_terms": True, "relative": True, "crust": "thick", **how},
            "after": {"catalogue": "moved", "station_terms": "moved", "rays": True, **how},
        },
    }
    config = write_config(tmp_path, **sections, cluster={"chunk_size": 100}, report=True)
    assert "median RMS" in run(config).stdout

    picks = raypipe.read_catalogue(tmp_path / "[ab].csv")
    moved = raypipe.relocate(picks, "ak135", identify=True, station_terms=True)
    assert_has(opened(tmp_path, "catalogues/moved"), moved)
    after = raypipe.residuals(
        moved, "ak135", identify=True, station_terms=tmp_path / "results/station_terms/moved.zarr"
    )
    assert_has(opened(tmp_path, "residuals/after"), after)
    before = raypipe.residuals(picks, "ak135", identify=True, station_terms=True, relative=True, crust=crust())
    assert_has(opened(tmp_path, "residuals/before"), before.drop_dims("term"))
    assert_has(opened(tmp_path, "station_terms/before"), before.drop_dims("pick"))
    rays = opened(tmp_path, "rays/after")
    last = np.cumsum(rays["point_count"].values)[after["status"] == 1] - 1
    model_time = after["predicted_time"] - sum(after[name] for name in after if name.endswith("correction"))
    to_station = model_time + after["elevation_correction"]
    np.testing.assert_allclose(rays["time"][last], to_station[after["status"] == 1], atol=2e-3)
    assert "Relocation: moved" in (tmp_path / "results/report.html").read_text()
    assert not made(run(config))

    for label, name in (("events", "e.csv"), ("station_terms", "t.csv"), ("events", "e.xml"), ("catalogues", "c.xml")):
        in_process("export", tmp_path / "results" / label / "moved.zarr", tmp_path / name)
    events = pd.read_csv(tmp_path / "e.csv")
    np.testing.assert_allclose(events["ellipse_major_km"], moved["ellipse_major_km"])
    assert set(events["status"]) == {"ok"}
    assert_has(raypipe.residuals(moved, "ak135", identify=True, station_terms=tmp_path / "t.csv"), after)
    for name, has_picks in (("e.xml", False), ("c.xml", True)):
        assert _validate(str(tmp_path / name))
        written = obspy.read_events(tmp_path / name)
        assert sorted(each.origins[0].latitude for each in written) == sorted(moved["latitude"].values)
        assert sum(len(each.picks) for each in written) == len(table) * has_picks


def test_on_station_tables_with_workers(tmp_path, random):
    gradient = np.array([0, 0, 0.05])
    on_grid(lambda *at: 4 + 0.05 * at[2], **dict.fromkeys("xyz", np.arange(0, 61.0, 5))).to_netcdf(tmp_path / "grid.nc")
    sample = synthetic(random, lambda *ends: gradient_time(*ends[:2], 4, gradient), BOX, 30, 8, "P", ("x_km", "y_km"))
    sample.observed(random, 0, (3, 2)).to_dataframe().to_csv(tmp_path / "picks.csv", index=False)
    relocate = {"catalogue": "given", "model": "grid", "method": "fsm"}
    catalogues = {"given": {"picks": "picks.csv"}, "moved": {"relocate": relocate}}
    sections = {"models": {"grid": {"source": "grid.nc"}}, "residuals": {"after": relocate | {"catalogue": "moved"}}}
    done = run(write_config(tmp_path, **sections, catalogues=catalogues, cluster={"chunk_size": 80, "workers": 2}))
    assert "events/moved: 8 of 8 tables" in done.stderr
    assert "station_tables/after: 0 of 8 tables" in done.stderr
    assert sample.errors_km(opened(tmp_path, "events/moved")).max() < 0.01
    assert np.abs(opened(tmp_path, "residuals/after")["residual"]).max() < 5e-3


def test_a_changed_pick_reaches_the_relocated_residuals(tmp_path, random):
    pd.DataFrame(LAYERS).to_csv(tmp_path / "layers.csv", index=False)
    table = synthetic(random, layers(**LAYERS), NETWORK, 4, 8).observed(random, 0.02, (3, 2)).to_dataframe()
    catalogues = {"given": {"picks": "[ab].csv"}, "moved": {"relocate": {"catalogue": "given", "model": "m"}}}
    sets = {"after": {"catalogue": "moved", "model": "m"}}
    config = write_config(tmp_path, models={"m": {"source": "layers.csv"}}, catalogues=catalogues, residuals=sets)
    table[::2].to_csv(tmp_path / "a.csv", index=False)
    for late_ms in (0, 300):
        table[1::2].assign(arrival_time=table["arrival_time"] + pd.Timedelta(late_ms, "ms")).to_csv(
            tmp_path / "b.csv", index=False
        )
        run(config)
        moved = raypipe.relocate(raypipe.read_catalogue(tmp_path / "[ab].csv"), layers(**LAYERS))
        assert_has(opened(tmp_path, "residuals/after"), raypipe.residuals(moved, layers(**LAYERS)))


@pytest.mark.parametrize(
    ("relocate", "cause"),
    [
        ({"catalogue": "moved"}, "made from itself"),
        ({"station_terms": "after"}, "made from itself"),
        ({"station_terms": "nobody"}, "neither a file nor"),
        ({"crust": "thin"}, "not among the models"),
        ({"max_residual_s": 3}, "goes with `identify`"),
        ({"method": "fsm"}, "a radial model takes"),
    ],
)
def test_faults_of_the_configuration(tmp_path, relocate, cause):
    catalogues = {
        "given": {"synthetic": {"model": "m"}},
        "moved": {"relocate": {"catalogue": "given", "model": "m"} | relocate},
    }
    sets = {"after": {"catalogue": "moved", "model": "m", "station_terms": True}}
    with pytest.raises(raypipe.InputError, match=cause):
        load_config(write_config(tmp_path, models={"m": {"source": "ak135"}}, catalogues=catalogues, residuals=sets))


def test_more_picks_than_a_chunk_of_the_store_holds(tmp_path):
    given = {"synthetic": {"model": "ak135", "events": 1500, "stations": 88, "phases": ["P", "S"], "noise_s": 0}}
    catalogues = {"given": given, "moved": {"relocate": {"catalogue": "given", "model": "ak135"}}}
    run(write_config(tmp_path, models={"ak135": {"source": "ak135"}}, catalogues=catalogues))
    before, after = (opened(tmp_path, f"catalogues/{name}") for name in catalogues)
    assert after.sizes["pick"] > ROWS_PER_CHUNK
    np.testing.assert_allclose(after["event_latitude"], before["event_latitude"], atol=1e-3)
