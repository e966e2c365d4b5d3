"""The report and the exports, from one run whose names are as awkward as can be."""

import csv
import html
import json
import re

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import raypipe
from tests.helpers import each_ray, in_process, made, on_grid, run, synthetic_table, write_config

pytestmark = pytest.mark.slow

MARKUP, FORMULA = '<script>alert("$x^$")</script>', "=1+2"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, picks = tmp_path_factory.mktemp("products"), synthetic_table(60)
    picks["reported_residual"] = 0.0
    picks.loc[0, ["station", "phase"]], picks.loc[1, "phase"], picks.loc[2:4, "station"] = (
        (FORMULA, "P"),
        MARKUP,
        MARKUP,
    )
    picks.loc[2:4, "phase"] = "P"
    picks.loc[5, ["station_latitude", "station_longitude"]] = picks.loc[5, ["event_latitude", "event_longitude"]].values
    picks.loc[5, ["event_depth_km", "station_elevation_m", "phase"]] = 0, 0, "P"
    picks.to_csv(folder / "picks.csv", index=False)
    on_grid(lambda *_: 5, x=[-10, 0, 10], y=np.linspace(-10, 20, 7), z=[0, 2, 4, 4.5, 8]).to_netcdf(folder / "box.nc")
    depth, span = np.linspace(0, 30, 7), np.linspace(-0.5, 0.5, 21)
    on_grid(lambda *_: 5, depth=depth, latitude=46 + span, longitude=8 + span).to_netcdf(folder / "cap.nc")
    (folder / "stations.csv").write_text("station,latitude,longitude\n../up,46.02,8.03\n")
    box = {"source": "box.nc", "projection": "+proj=tmerc +lat_0=46 +lon_0=8 +ellps=WGS84"}
    sections = {
        "models": {"ak135": {"source": "ak135"}, "box": box, "cap": {"source": "cap.nc"}},
        "catalogues": {"c": {"picks": "picks.csv"}, "none": {"picks": "none.csv"}},
        "residuals": {
            "r": {"catalogue": "c", "model": "ak135", "rays": {"step_km": 500}, "amplitudes": True},
            "empty": {"catalogue": "none", "model": "ak135", "rays": True},
        },
        "fields": {name: {"model": name, "sources": "stations.csv"} for name in ("box", "cap")},
        "tomography": {
            "t": {"residuals": "r", "depth_km": [0, 700, 2900], "latitude": [-30, 0, 30], "longitude": [150, 200, 250]}
        },
    }
    picks[:0].to_csv(folder / "none.csv", index=False)
    run(write_config(folder, report=True, **sections))
    return folder / "results"


def test_the_report_stands_alone_and_escapes_names(results):
    page = (results / "report.html").read_text()
    assert "<script" not in page
    assert html.unescape(page).count(MARKUP) == 2  # among the station medians, and as an unknown phase
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^#][^"]*)', page)} == {"data:"}
    assert all(title in page for title in ("Station medians", "Agreement with", "unknown_phase", "Traveltime fields"))
    assert xr.open_zarr(results / "catalogues" / "c.zarr").attrs["inputs"].popitem()[1] in page
    (results / "report.html").unlink()
    try:
        assert made(run(results.parent / "config.yaml")) == {"report.html"}
        assert (results / "report.html").read_text() == page
    finally:  # the module's other tests share this folder
        (results / "report.html").write_text(page)


def test_csv_keeps_formulas_as_text_and_parquet_keeps_them_as_they_are(results, tmp_path):
    store = results / "residuals" / "r.zarr"
    for name in ("out.csv", "out.parquet"):
        assert "60 picks" in in_process("export", store, tmp_path / name)
    with (tmp_path / "out.csv").open() as file:
        rows, table, expected = (
            list(csv.DictReader(file)),
            pd.read_parquet(tmp_path / "out.parquet"),
            xr.open_zarr(store),
        )
    assert (rows[0]["station"], table["station"][0]) == (f"'{FORMULA}", FORMULA)
    assert (rows[1]["status"], rows[1]["residual"]) == ("unknown_phase", "")
    assert expected["residual"].count() == expected["coefficient"].count() == 59
    np.testing.assert_array_equal([float(row["residual"] or "nan") for row in rows], expected["residual"])
    np.testing.assert_array_equal(table["coefficient_real"], expected["coefficient"].real)
    with pytest.raises(raypipe.InputError, match="can be written as csv or parquet"):
        in_process("export", store, tmp_path / "out.vtk")
    assert "0 picks" in in_process("export", store.with_name("empty.zarr"), tmp_path / "out.csv")


def test_geojson_is_cut_at_the_dateline(results, tmp_path):
    rays = xr.open_zarr(results / "rays" / "r.zarr").load()
    assert "59 rays; 1 picks have none" in in_process("export", results / "rays" / "r.zarr", tmp_path / "rays.geojson")
    features, paths = json.loads((tmp_path / "rays.geojson").read_text())["features"], each_ray(rays)
    assert [each["properties"]["station"] for each in features[:2]] == [FORMULA, MARKUP]
    assert features.pop(4)["geometry"]["type"] == "LineString"
    for feature in features:
        west, east = feature["geometry"]["coordinates"]
        assert (west[-1][0], east[0][0], west[-1][1:]) == (180, -180, east[0][1:])
        stored = paths[feature["properties"]["pick"]][["longitude", "latitude", "depth_km"]].to_array().T
        np.testing.assert_allclose(np.divide(west[:-1] + east[1:], (1, 1, -1000)), stored, atol=1e-3)
    in_process("export", results / "rays" / "empty.zarr", tmp_path / "rays.geojson")
    assert json.loads((tmp_path / "rays.geojson").read_text())["features"] == []


def test_vtk_has_a_line_for_each_ray(results, tmp_path):
    rays = xr.open_zarr(results / "rays" / "r.zarr").load()
    in_process("export", results / "rays" / "r.zarr", tmp_path / "rays.vtk")
    content, count = (tmp_path / "rays.vtk").read_bytes(), rays.sizes["point"]
    points = np.frombuffer(content.partition(b"POINTS %d float\n" % count)[2], ">f4", 3 * count).reshape(-1, 3)
    lines = np.frombuffer(content.partition(b"LINES 59 %d\n" % (59 + count))[2], ">i4", 59 + count)
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 6371 - rays["depth_km"], rtol=1e-6)
    assert lines[: lines[0] + 2].tolist() == [rays["point_count"][0], *range(lines[0]), rays["point_count"][2]]


@pytest.mark.parametrize(("name", "kind"), [("box", "TRANS_MERC"), ("cap", "AZIMUTHAL_EQUIDIST")])
def test_nonlinloc_grids_hold_distance_over_speed(results, tmp_path, name, kind):
    in_process("export", results / "fields" / f"{name}.zarr", tmp_path / "time" / "net")
    header, source, transform = (
        line.split() for line in (tmp_path / "time" / "net.P...%2Fup.time.hdr").read_text().splitlines()
    )
    assert (header[9:], transform[1], float(transform[5]), float(transform[7])) == (["TIME", "FLOAT"], kind, 46, 8)
    shape, (start, step) = list(map(int, header[:3])), np.array(header[3:9], float).reshape(2, 3)
    # NonLinLoc's equidistant map is on a sphere of the equatorial radius.
    terms = {"proj": "tmerc", "ellps": "WGS84"} if name == "box" else {"proj": "aeqd", "R": 6378137}
    east, north = pyproj.Proj(**terms, lat_0=46, lon_0=8, units="km")(8.03, 46.02)
    np.testing.assert_allclose(np.array(source[1:], float), (east, north, 0), atol=1e-3)
    times = np.fromfile(tmp_path / "time" / "net.P...%2Fup.time.buf", "<f4").reshape(shape)
    distance = np.linalg.norm(start + step * np.stack(np.indices(shape), -1) - (east, north, 0), axis=-1)
    assert (times >= 0).mean() > 0.8
    np.testing.assert_allclose(times[times >= 0], distance[times >= 0] / 5, rtol=6e-3)
