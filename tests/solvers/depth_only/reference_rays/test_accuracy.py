"""Times against quadrature, ObsPy, Java TauP and published tables."""

import numpy as np
import pandas as pd
import pytest
from obspy.taup import TauPyModel
from obspy.taup.utils import get_phase_names

import raypipe
from raypipe.files.shipped import STANDARD_MODELS
from raypipe.solvers.depth_only.reference_rays.solver import ReferenceSolver
from tests.helpers import TAUP_DATA
from tests.oracles import quadrature

pytestmark = pytest.mark.slow

TTALL = sorted(set(get_phase_names("ttall")))
JAVA = TAUP_DATA / "TauP_test_data"


def every(model, phase, distance, depth, **options):
    options.setdefault("naming", "taup")
    return raypipe.travel_times(
        model, phase, distance_deg=distance, source_depth_km=depth, all_arrivals=True, **options
    )


@pytest.mark.parametrize("name", ["ak135", "iasp91"])
@pytest.mark.parametrize("wave", "PS")
def test_first_arrivals_match_quadrature_with_no_gaps(name, wave, random):
    model = raypipe.load_model(name)
    for depth in [0.0, *700 * random.random(8) ** 2]:
        distance = np.append(random.uniform(0, 110, 300), random.uniform(0, 25, 200))
        exact = quadrature.first_direct(model, wave, depth, distance)
        time = raypipe.travel_times(model, wave, distance_deg=distance, source_depth_km=depth)["time"]
        np.testing.assert_allclose(time, np.where(np.isinf(exact), np.nan, exact), atol=5e-4)


def test_first_p_is_within_5_ms_of_obspy(random):
    peer, distance, depth = TauPyModel("ak135"), random.uniform(0, 96, 80), random.uniform(0, 700, 80)
    theirs = [peer.get_travel_times(*pair, ["p", "P"])[0].time for pair in zip(depth, distance, strict=True)]
    ours = raypipe.travel_times("ak135", "P", distance_deg=distance, source_depth_km=depth)["time"]
    np.testing.assert_allclose(ours, theirs, atol=5e-3)


@pytest.mark.parametrize("name", STANDARD_MODELS)
def test_ttall_finds_obspys_arrivals_or_quadrature_sides_with_us(name, random):
    model, peer = raypipe.load_model(name), TauPyModel(name)
    for depth, distance in zip(700 * random.random(4) ** 2, 180 * random.random(4) ** 1.5, strict=True):
        ours = every(model, TTALL, distance, depth)
        for arrival in peer.get_travel_times(depth, distance, TTALL):
            miss = np.nan_to_num(np.abs(ours["time"].values[TTALL.index(arrival.name)] - arrival.time), nan=np.inf)
            if miss.min() > 0.01:  # ObsPy's own ray, integrated with care, must then give our time
                tau = quadrature.phase(model, arrival.name, arrival.ray_param, depth)[0, 0]
                exact = tau + arrival.ray_param * arrival.purist_dist
                assert ours["time"].values[TTALL.index(arrival.name), miss.argmin()] == pytest.approx(exact, abs=2e-3)
        for phase, times, slowness, arcs in zip(
            TTALL, *(ours[key].values for key in ("time", "slowness", "arc_deg")), strict=True
        ):
            found = np.isfinite(times)
            if found.any() and phase not in ("Pn", "Sn"):
                p = np.degrees(slowness[found]) * (1 - 1e-13)
                exact = quadrature.phase(model, phase, p, depth)[0] + p * np.radians(arcs[found])
                np.testing.assert_allclose(times[found], exact, atol=1e-3, err_msg=phase)


@pytest.mark.parametrize("table", ["P_shallow", "P_deep", "S_shallow", "S_deep", "PcP", "ScS", "ScP", "PKIKP"])
def test_kennetts_tables(table):
    header, *lines = (JAVA / f"ak135_{table}.txt").read_text().splitlines()
    depth, rows = np.array(header.split(), float), np.array([line.split() for line in lines if line.strip()], float)
    published = 60 * rows[:, 1 : 1 + 2 * len(depth) : 2] + rows[:, 2 : 1 + 2 * len(depth) : 2]
    phase = table.split("_")[0]
    names = [phase, f"{phase}dif"] if "_" in table else [phase]
    times = [
        raypipe.travel_times("ak135", name, distance_deg=rows[:, :1], source_depth_km=depth)["time"] for name in names
    ]
    ours = np.fmin.reduce(times).reshape(published.shape)
    np.testing.assert_allclose(ours[published > 0], published[published > 0], atol=0.07)


def test_iloc_branch_table(reference_data):
    table = pd.read_csv(reference_data / "tables" / "ak135_branches.csv")
    ours = every("ak135", table["phase"].to_numpy(), table["distance_deg"], table["depth_km"], naming="iaspei")
    assert (np.abs(ours["time"].values - table[["time_s"]].to_numpy()) <= 0.07).any(axis=1).all()


@pytest.mark.parametrize(
    ("file", "model", "receiver"),
    [
        ("buried_receivers.txt", "iasp91", 50),
        ("underside_reflections.txt", "iasp91", 0),
        ("java_tauptime_pnsn", "iasp91", 0),
        ("taup_time_-h_10_-ph_ttall_-deg_35", "iasp91", 0),
        ("taup_time_-h_10_-ph_ttall_-deg_35_-mod_ak135", "ak135", 0),
    ],
)
def test_java_taup_outputs(file, model, receiver):
    """The last column has the name after TauP has moved a depth to the nearest interface."""
    rows = [line.split() for line in (JAVA / file).read_text().splitlines() if " = " in line or " * " in line]
    distance, depth, time, slowness, takeoff, incidence = np.array([row[:2] + row[3:7] for row in rows], float).T
    ours = every(model, [row[-1] for row in rows], distance, depth, receiver_depth_km=receiver)
    nearest = np.nanargmin(
        np.abs(ours["time"].values - time[:, None]) + np.abs(ours["slowness"].values - slowness[:, None]), 1
    )
    expected = {"time": (time, 0.02), "slowness": (slowness, 0.01), "takeoff_angle": (takeoff, 0.1)}
    for name, (values, tolerance) in (expected | {"incidence_angle": (incidence, 0.2)}).items():
        np.testing.assert_allclose(
            ours[name].values[np.arange(len(rows)), nearest], values, atol=tolerance, err_msg=name
        )


@pytest.mark.parametrize("phase", ["Pv410P", "P660s", "S410p", "PvmP", "SvmS", "P410S", "Pg", "Sg", "PmP", "4.5kmps"])
def test_taup_grammar_against_obspy(phase):
    peer, compared = TauPyModel("iasp91"), 0
    for distance in (0.5, 4, 9, 35, 60, 85):
        theirs = np.array([arrival.time for arrival in peer.get_travel_times(12, distance, [phase])])
        ours = every("iasp91", phase, distance, 12)["time"].values[0]
        assert np.isfinite(ours).any() == (len(theirs) > 0)
        assert (np.abs(theirs[:, None] - ours) < 0.01).any(axis=1).all()
        compared += len(theirs)
    assert compared


@pytest.mark.parametrize("interpolation", ["linear", "spline"])
def test_a_table_meets_a_tight_tolerance_and_says_what_it_measured(interpolation):
    model = raypipe.load_model("prem", interpolation=interpolation)
    loose, tight = (ReferenceSolver.build(model, tolerance).to_dataset() for tolerance in (1e-2, 2e-5))
    assert 0 < tight.attrs["measured_error_s"] <= 2e-5 < loose.attrs["measured_error_s"] <= 1e-2
    assert tight.sizes["ray"] > loose.sizes["ray"]
