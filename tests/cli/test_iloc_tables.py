"""Our tables of ak135 for iLoc, against those with which the ISC locates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from obspy.taup import TauPyModel

import raypipe
from tests.helpers import in_process
from tests.oracles.locators import iloc_table, iloc_time

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    in_process("table", folder := tmp_path_factory.mktemp("iloc"), "--format", "iloc")
    return folder


@pytest.fixture(scope="module")
def theirs(reference_data):
    return reference_data / "isc" / "tables"


@pytest.fixture(scope="module")
def nodes(ours, theirs):
    """A row for each time of the ISC's. Its locator reads the tables of first arrivals only below 23°."""
    tables = {}
    for path in theirs.glob("*.tab"):
        phase = path.name.split(".")[1].removeprefix("little")
        isc, our = (iloc_table(folder, phase).to_dataframe() for folder in (theirs, ours))
        tables[phase] = isc.dropna().join(our, rsuffix="_ours")
    assert len(tables) == 89
    rows = pd.concat(tables, names=["phase"]).reset_index()
    return rows[~rows["phase"].str.startswith("first") | (rows["distance"] < 23)]


def differences(nodes, name):
    return (nodes[f"{name}_ours"] - nodes[name]).abs()


def test_every_node_of_the_iscs_has_a_time(nodes):
    assert nodes["time_ours"].count() == len(nodes) == 192_130


def test_times_and_derivatives_agree(nodes):
    """The ISC's times are late by a part in 20,000, which is 0.12 s for P'P'."""
    for name, limit, share in (("time", 0.125, 0.9997), ("dtdd", 0.1, 0.998), ("dtdh", 0.005, 0.999)):
        assert (differences(nodes, name) < limit).mean() > share, name
    for name, limit in (("time", 0.11), ("dtdd", 0.01), ("dtdh", 0.0005)):
        assert differences(nodes, name).groupby(nodes["phase"]).median().max() < limit, name


def test_the_times_that_differ_are_on_folds_or_next_to_the_source(nodes):
    apart = nodes[differences(nodes, "time") > 0.125]
    is_near = apart["distance"] <= 0.1
    assert differences(apart[is_near], "time").max() < 0.16
    folds = apart[~is_near]
    assert set(folds["phase"]) == {"PgS", "SPg", "S", "SS"}
    # The ISC's time is that of a later arrival, or of one whose branch starts within 0.1°.
    for row in folds.itertuples():
        where = {"distance_deg": row.distance + np.array([0, 0.1]), "source_depth_km": row.depth}
        every = raypipe.travel_times("ak135", row.phase, **where, naming="isc", all_arrivals=True)
        times = every["time"] - every["slowness"] * xr.DataArray([0, 0.1], dims="pair")
        assert times[0, 0] == pytest.approx(row.time_ours, abs=1e-5)
        assert abs(times - row.time).min() < 0.05


def test_time_falls_with_distance_along_a_major_arc(ours, nodes):
    assert iloc_table(ours, "PKKPbc")["dtdd"].sel(distance=100, depth=100) == pytest.approx(-2.84, abs=0.005)
    sloping = nodes[nodes["dtdd"].abs() > 0.02]
    assert sloping["phase"][sloping["dtdd"] < 0].nunique() == 15
    np.testing.assert_array_equal(sloping["dtdd_ours"] < 0, sloping["dtdd"] < 0)


def test_bounces_of_p_agree(nodes):
    assert (differences(nodes[nodes["phase"].str.startswith("p")], "bounce") < 0.05).mean() > 0.998


@pytest.mark.parametrize(("phase", "distance"), [("sP", 50), ("sS", 50), ("sPdif", 110)])
def test_bounces_of_s_are_taups_where_the_iscs_are_those_of_p(ours, theirs, phase, distance):
    node = {"distance": distance, "depth": 600}
    points = TauPyModel("ak135").get_pierce_points(600, distance, [phase.replace("dif", "diff")])[0].pierce
    bounce = np.degrees(points["dist"][points["depth"] == 0][0])
    assert iloc_table(ours, phase)["bounce"].sel(node) == pytest.approx(bounce, abs=0.005)
    assert iloc_table(theirs, "sPdif")["bounce"].sel(distance=110, depth=600) == pytest.approx(
        iloc_table(theirs, "pPdif")["bounce"].sel(distance=110, depth=600).item(), abs=1e-3
    )


def test_picks_at_the_ends_of_branches_get_the_iscs_times(ours, theirs, reference_data):
    folder, columns = reference_data / "isc", ["phase", "reported_distance_deg", "event_depth_km"]
    picks = pd.concat(
        raypipe.read_catalogue(folder / name)[columns].to_dataframe()
        for name in ("bulletin_2010.isf", "bulletin_2010_deep.isf")
    )
    picks = picks[picks["phase"].str.fullmatch("[PS][gbn]?|PKP(ab|bc)")].dropna().drop_duplicates()
    distance = picks["reported_distance_deg"]
    picks = picks[(distance < 0.6) | distance.between(15, 23) | distance.between(142, 145)]
    isc, our = (np.array([iloc_time(each, *pick) for pick in picks.values]) for each in (theirs, ours))
    errors = np.abs(our - isc)[np.isfinite(isc)]
    assert len(errors) > 400
    assert errors.max() < 0.5 and (errors < 0.1).mean() > 0.96
