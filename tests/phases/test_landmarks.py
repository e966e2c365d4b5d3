"""Names in models that lack what the name refers to, and names that the lists read differently."""

import numpy as np
import pytest
from obspy.taup import TauPyModel

import raypipe
from tests.helpers import TAUP_DATA, flagged, layers, meanings, radial

NO_SHARP_MOHO = {
    "no interface": "0 6 3.5\n60 8 4.5\n6371 8 4.5",
    "a label on a kink": "0 6 3.5\n35 8 4.5\nmantle\n6371 8 4.5",
    "a depth given twice": "0 6 3.5\n35 8 4.5\nmantle\n35 8 4.5\n6371 8 4.5",
    "a jump inside the crust": "0 5.8 3.4\n20 5.8 3.4\n20 6.5 3.8\n50 8 4.5\n6371 8 4.5",
    "an ocean alone": "0 1.5 0\n4 1.5 0\n4 6 3.5\n60 8 4.5\n6371 8 4.5",
}


def times(model, phase, distance, depth=0, **options):
    return raypipe.travel_times(model, phase, distance_deg=distance, source_depth_km=depth, **options)


@pytest.mark.parametrize("text", NO_SHARP_MOHO.values(), ids=NO_SHARP_MOHO)
def test_the_moho_neither_reflects_nor_converts_without_a_jump(text, tmp_path):
    (path := tmp_path / "smooth.nd").write_text(text)
    for phase, naming in (("Pms", "iaspei"), ("PmP", "iaspei"), ("SmS", "isc"), ("PvmP", "taup"), ("P^mP", "taup")):
        with pytest.raises(raypipe.InputError, match="no interface at the Moho"):
            times(path, phase, 1, 10, naming=naming)


def test_obspys_model_without_a_discontinuity_has_no_pmp():
    with pytest.raises(raypipe.InputError, match="no interface at the Moho; it has no interfaces"):
        times(TAUP_DATA / "2_layer_no_discontinuity_model.tvel", "PmP", 1)


def test_a_moho_over_a_slow_mantle_still_reflects():
    model = radial([(0, 6, 3.5), (30, 6, 3.5), (30, 7.4, 4.2), (90, 8, 4.5), (6371, 8, 4.5)])
    assert times(model, "PmP", 0)["time"].item() == pytest.approx(10)


@pytest.mark.parametrize(
    "columns",
    [
        {"vp": [5.0, 6.5]},
        {"vp": [7.8, 8.2]},
        {"vp": [6.0, 8.0], "vp_gradient": [0.1, 0]},
    ],
    ids=["all crust", "all mantle", "no jump"],
)
def test_layers_without_a_moho_have_no_pmp(columns):
    with pytest.raises(raypipe.InputError, match="no interface at the Moho; its interfaces are at 20 km"):
        times(layers(depth_km=[0.0, 20.0], **columns), "PmP", 0.3, 5)


@pytest.mark.parametrize("labels", ["", "outer-core\n", "inner-core\n", "outer-core\ninner-core\n"])
def test_waves_go_through_a_solid_core(labels, tmp_path):
    (path := tmp_path / "solid.nd").write_text(f"0 8 4.5\n3000 8 4.5\n{labels}3000 10 5\n6371 10 5\n")
    through = [2 * (3000 / 8 + 3371 / 10), 2 * (3000 / 4.5 + 3371 / 5)]
    np.testing.assert_allclose(times(path, ["P", "S"], 180)["time"], through, atol=1e-3)
    assert times(path, "P", np.arange(181))["time"].notnull().all()
    if labels:
        found = times(path, ["PKPdf", "PcP", "PKPbc"], [180, 0, 150])
        np.testing.assert_allclose(found["time"], [through[0], 6000 / 8, np.nan], atol=1e-3)


@pytest.mark.parametrize("phase", ["PcP", "PKiKP", "PKP", "ScS", "Pdif"])
def test_a_planet_without_a_core_has_no_core_phases(phase):
    found = times(radial([(0, 8, 4.5), (6371, 8, 4.5)]), phase, [0, 30, 179.9999, 180])
    assert meanings(found["status"]) == ["no_such_ray"] * 4


def test_the_centre_of_a_fluid_core_reflects_nothing():
    model = radial([(0, 8, 4.5), (3000, 8, 4.5), (3000, 7, 0), (6371, 7, 0)])
    assert meanings(times(model, "PKiKP", [0, 30, 179.9999, 180])["status"]) == ["no_such_ray"] * 4


@pytest.mark.parametrize("naming", ["iaspei", "isc"])
def test_p660p_is_the_top_side_reflection(naming):
    found = times("ak135", ["P660P", "S660S", "pP410P"], [28, 20, 15], [0, 10, 10], naming=naming)
    assert found["branch"].values.tolist() == ["P660+P", "S660+S", "pP410+P"]
    assert found["time"][0].item() == pytest.approx(357.32, abs=0.005)
    theirs = TauPyModel("ak135").get_travel_times(10, 20, ["Sv660s"])[0].time
    assert found["time"][1].item() == pytest.approx(theirs, abs=0.01)


def test_other_names_with_a_depth_still_pass_through():
    assert times("ak135", "P660P", 28, naming="taup")["time"].item() == pytest.approx(352.50, abs=0.005)
    converted = [times("ak135", "P35S", 40, 10, naming=naming)["time"].item() for naming in ("iaspei", "taup")]
    assert converted[0] == converted[1]
    flat = layers(depth_km=[0.0, 20.0], vp=[5.0, 8.0])
    assert times(flat, "P20P", 0, receiver_depth_km=28)["time"].item() == pytest.approx(20 / 5 + 8 / 8)


def test_the_isc_names_a_diffraction_short_of_the_shadow(reference_data):
    found = raypipe.residuals(raypipe.read_catalogue(reference_data / "awkward/pdif.isf"), "ak135").isel(pick=0)
    assert flagged(found["flags"], "branch_extended")
    direct = TauPyModel("ak135").get_travel_times(13.8, 97.3, ["P"])[0].time
    assert (found["predicted_time"] - found["ellipticity_correction"]).item() == pytest.approx(direct, abs=0.1)
    assert np.isfinite(found["residual"])
    others = times("ak135", ["Sdif", "pPdif", "Pdif"], [97.3, 97.3, 80], 13.8, naming="isc")
    assert meanings(others["status"]) == ["ok", "ok", "no_such_ray"]
