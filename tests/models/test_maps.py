"""NonLinLoc's and SIMULPS's maps, read and exported."""

import re

import numpy as np
import pyproj
import pytest
import xarray as xr

import raypipe
from raypipe.export.nonlinloc import write_nonlinloc
from raypipe.files.shipped import obspy_file
from raypipe.geography.maps import named_map
from raypipe.runtime.writer import StoreWriter
from tests.catalogues import samples
from tests.helpers import on_grid, picks_at

TEN_METRES = 0.01
WGS84 = pyproj.Geod(ellps="WGS84")


@pytest.mark.parametrize("name", ["nlloc.hyp", "nlloc_rejected.hyp", "nlloc_v7.hyp"])
def test_nllocs_own_hypocentres(name):
    """They are in LAMBERT, SIMPLE and AZIMUTHAL_EQUIDIST, the last 125 km from its origin."""
    text = obspy_file(f"io/nlloc/tests/data/{name}").read_text()
    x, y = map(float, re.search(r"HYPOCENTER +x (\S+) y (\S+)", text).groups())
    latitude, longitude = map(float, re.search(r"GEOGRAPHIC.* Lat (\S+) Long (\S+)", text).groups())
    ours = named_map(re.search("TRANSFORM.*", text)[0]).to_xy(longitude, latitude)
    assert np.hypot(ours[0] - x, ours[1] - y) < TEN_METRES


def test_nllocs_own_stations(reference_data):
    """The header has AURF on the map; the International Registry has it on the globe."""
    _, station, transform = (reference_data / "models/nonlinloc/layer.P.AURF.time.hdr").read_text().splitlines()[:3]
    listed = next(
        line for line in (reference_data / "isc/stations_2015.txt").read_text().splitlines() if line.startswith("AURF")
    )
    latitude, longitude = map(float, listed.split(",")[2:4])
    assert named_map(transform).to_xy(longitude, latitude) == pytest.approx(
        np.array(station.split()[1:3], float), abs=0.05
    )


def test_simple_scales_by_each_points_own_latitude_and_turns():
    east, north = 2 * 111.19508 * np.cos(np.radians(61)), 111.19508
    assert named_map("TRANSFORM SIMPLE LatOrig 60 LongOrig 179 RotCW 0").to_xy(-179, 61) == pytest.approx((east, north))
    # With RotCW 90, north lies along x.
    assert named_map("TRANSFORM SIMPLE LatOrig 60 LongOrig 179 RotCW 90").to_xy(-179, 61) == pytest.approx(
        (north, -east)
    )


def test_trans_merc_with_a_false_easting_is_utm():
    line = "TRANSFORM TRANS_MERC RefEllipsoid GRS-80 LatOrig 0 LongOrig 9 RotCW 0"
    line += " UseFalseEasting 1 FalseEasting 500000 ScaleFactor 0.9996"
    assert named_map(line).to_xy(11, 47) == pytest.approx(
        np.divide(pyproj.Proj("EPSG:32632")(11, 47), 1000), abs=TEN_METRES
    )


@pytest.mark.parametrize(
    "name", ["TRANSFORM SDC LatOrig 36 LongOrig -120 RotCW 30", "SIMULPS LatOrig 36 LongOrig -120 RotCCW 30"]
)
def test_the_short_distance_conversion_keeps_distances(name):
    longitude, latitude = named_map(name).to_longitude_latitude(30.0, 40.0)
    assert WGS84.inv(-120, 36, longitude, latitude)[2] / 1000 == pytest.approx(50, abs=0.03)
    assert named_map(name).to_xy(longitude, latitude) == pytest.approx((30, 40))


def test_parkfields_axes():
    """The model's authors give x = east·sin 47.2° + north·cos 47.2°, and y = east·cos 47.2° − north·sin 47.2°."""
    longitude, latitude, _ = WGS84.fwd(-120.504667, 35.96, 90, 5000)
    turn = np.radians(47.2)
    found = named_map("SIMULPS LatOrig 35.96 LongOrig -120.504667 RotCCW -137.2").to_xy(longitude, latitude)
    assert found == pytest.approx((5 * np.sin(turn), 5 * np.cos(turn)), abs=TEN_METRES)


@pytest.mark.parametrize(("version", "km_per_degree"), [("6.04", 10_000 / 90), ("7.00", 111.19508)])
def test_the_simple_of_each_version(tmp_path, version, km_per_degree):
    text = samples.hyp("SIMPLE LatOrig 0 LongOrig 0 RotCW 0", 0, 0, 0, 0, (0, 2 * km_per_degree), version=version)
    assert samples.read(tmp_path, text)["station_latitude"][0] == pytest.approx(2, abs=1e-6)


def test_a_map_that_disagrees_with_its_hypocentre_is_refused(tmp_path):
    with pytest.raises(raypipe.InputError, match="line 5: on this map, GEOGRAPHIC is 50 km from HYPOCENTER"):
        samples.read(tmp_path, samples.hyp("SIMPLE LatOrig 0 LongOrig 0 RotCW 0", 50, 0, 0, 0, (0, 0)))


def test_azimuths_on_a_turned_map_are_from_north():
    axis = np.linspace(-30, 30, 4)
    box = on_grid(lambda *_: 5.0, x=axis, y=axis, z=np.linspace(0, 20, 3))
    model = raypipe.load_model(box, projection="TRANSFORM SIMPLE LatOrig 0 LongOrig 0 RotCW 40")
    picks = picks_at(
        event_latitude=0.0, event_longitude=0.0, event_depth_km=5.0, station_latitude=0.0, station_longitude=0.1
    )
    found = raypipe.residuals(picks, model, method="bending")
    assert (found["takeoff_azimuth"].item(), found["back_azimuth"].item()) == pytest.approx((90, 270), abs=0.01)


MAPS = {
    "TRANSFORM LAMBERT RefEllipsoid Airy LatOrig 46 LongOrig 8 FirstStdParal 45 SecondStdParal 47 RotCW 25": "LAMBERT",
    "+proj=utm +zone=32 +ellps=WGS84": "TRANS_MERC",
    "+proj=aeqd +lat_0=46 +lon_0=8 +ellps=WGS84": "AZIMUTHAL_EQUIDIST",
    "SIMULPS LatOrig 46 LongOrig 8 RotCCW 20": "AZIMUTHAL_EQUIDIST",
}


@pytest.mark.parametrize("projection", MAPS)
def test_an_exported_grid_has_each_time_at_its_true_place(tmp_path, projection):
    """The field is that of a uniform medium. 10 m is 2 ms in it."""
    ours = named_map(projection)
    x, y = (float(each) for each in ours.to_xy(8.5, 46.5))
    axis = np.linspace(-100, 100, 11)
    model = raypipe.load_model(on_grid(lambda *_: 5.0, x=x + axis, y=y + axis, z=axis[5:8]), projection=projection)
    field = raypipe.sweep(model, (x, y, 0))
    arrays = {name: field[name].expand_dims("source") for name in ("time", "from_point")}
    labels = {f"source_{dim}": ("source", [at]) for dim, at in zip("xyz", (x, y, 0.0), strict=True)}
    writer = StoreWriter(tmp_path / "field.zarr", tmp_path / "work")
    stored = xr.Dataset({name: array.reset_coords(drop=True) for name, array in arrays.items()}, attrs=field.attrs)
    writer.add_dataset(stored.assign_coords(labels | {"source": np.array(["A"], object)}))
    writer.commit({})
    write_nonlinloc(tmp_path / "field.zarr", tmp_path / "out")

    first, station, transform = (tmp_path / "out.P.A.time.hdr").read_text().splitlines()
    assert transform.split()[1] == MAPS[projection]
    theirs, words = named_map(transform), np.array(first.split()[:9], float)
    assert np.array(station.split()[1:3], float) == pytest.approx(theirs.to_xy(8.5, 46.5), abs=TEN_METRES)
    times = np.fromfile(tmp_path / "out.P.A.time.buf", "<f4").reshape(words[:3].astype(int))[..., 0]
    nodes = np.indices(times.shape) * words[6:8, None, None] + words[3:5, None, None]
    east, north = ours.to_xy(*theirs.to_longitude_latitude(*nodes))
    assert np.mean(times >= 0) > 0.4
    np.testing.assert_allclose(times[times >= 0], np.hypot(east - x, north - y)[times >= 0] / 5, atol=0.002)


@pytest.mark.parametrize(
    ("name", "ellipsoid"), [("NAD-27", {"ellps": "clrk66"}), ("NAD-83", {"a": 6378137.4, "rf": 294.26})]
)
def test_the_north_american_ellipsoids(name, ellipsoid):
    """NonLinLoc's NAD-83 is not the datum's."""
    ours = named_map(f"TRANSFORM TRANS_MERC RefEllipsoid {name} LatOrig 0 LongOrig -117 RotCW 0").to_xy(-116, 35)
    assert ours == pytest.approx(pyproj.Proj(proj="tmerc", lon_0=-117, units="km", **ellipsoid)(-116, 35), abs=0.002)
