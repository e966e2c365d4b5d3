"""Models of depth alone, as location programs and data centres hold them."""

import numpy as np
import pytest
from obspy.taup import TauPyModel

import raypipe
from tests.models import samples
from tests.models.helpers import load


def assert_layers(model, **expected):
    found = {"depth": model.depth, **model.values}
    for name, values in expected.items():
        assert found[name].tolist() == pytest.approx(values), name


@pytest.mark.parametrize(
    "text",
    [
        samples.HYPOINVERSE,
        "3D7 implied points\n  450    0\n  590  425\n  790 2150\n",
        "words\n4.5 0.0\n5.9 4.25\n7.9 21.5\n",
        "too wide\n 4.50   0.00\n 5.90   4.25\n 7.90  21.50\n\n",
        "tabs\n4.5\t0\n5.9\t4.25\n7.9\t21.5\n",
    ],
)
def test_hypoinverse_layers(tmp_path, text):
    assert_layers(load(tmp_path, text, "crust.crh"), depth=[0, 4.25, 21.5], vp=[4.5, 5.9, 7.9])


def test_hypoinverse_has_a_file_for_each_wave(tmp_path, reference_data):
    assert_layers(
        raypipe.load_model(reference_data / "models/radial/velo_p_eg.cre"),
        depth=[0, 6.5, 17, 33],
        vp=[5.5, 6.3, 6.7, 7.8],
    )
    assert_layers(load(tmp_path, samples.HYPOINVERSE, "any.name"), depth=[0, 4.25, 21.5])
    shear = "SYN\n 2.50 0.00\n 3.5010.00\n"
    with pytest.raises(raypipe.InputError, match=r"model of S by its name.*`vp_vs`.*`columns`"):
        load(tmp_path, shear, "crust_S.crh")
    with pytest.warns(UserWarning, match="taken for a model of S"):
        assert_layers(load(tmp_path, shear, "crust_S.crh", vp_vs=2), vp=[5, 7])
    both = load(tmp_path, samples.HYPOINVERSE, "crust_P.crh")
    assert_layers(both, depth=[0, 4.25, 10, 21.5], vp=[4.5, 5.9, 5.9, 7.9], vs=[2.5, 2.5, 3.5, 3.5])
    assert_layers(load(tmp_path, "SYN\n 5.00 0.00\n", "socal_s.crh", columns="vp depth"), vp=[5])


def test_growclust(tmp_path, reference_data):
    assert_layers(load(tmp_path, samples.GROWCLUST, vp_vs=2), depth=[-2, 3, 20], vs=[2, 3, 3], vp_gradient=[0.2, 0, 0])
    with pytest.warns(UserWarning, match="gives no vs; set `vp_vs`"):
        model = raypipe.load_model(reference_data / "models/radial/gc_vzmodel.txt")
    found = raypipe.travel_times(model, "P", distance_km=0, source_depth_km=5)["time"]
    assert found.item() == pytest.approx(1 / 3 + 1 / 4.5 + 2 / 5.5 + 1 / 6)
    with pytest.raises(raypipe.InputError, match="line 2: vs is not given here"):
        load(tmp_path, samples.GROWCLUST.replace("4.0 0.0", "4.0 2.0"))


def test_layers_with_columns_named_x_and_y(reference_data):
    with pytest.warns(UserWarning, match="not used: 'x', 'y'"):
        model = raypipe.load_model(reference_data / "models/radial/pyocto_graeber.csv")
    assert [model.value_at(name, np.array([15.0])).item() for name in ("vp", "vs")] == pytest.approx([6.25, 3.7])


def test_the_ratio_of_locmeth_makes_vs(tmp_path):
    text = samples.NONLINLOC + "LOCMETH EDT_OT_WT 9999.0 4 -1 -1 {} 6 -1.0 1\n"
    with pytest.warns(UserWarning, match="CONTROL, LOCMETH.*own vs, since LOCMETH has Vp/Vs 2"):
        assert_layers(load(tmp_path, text.format(2.0)), vs=[2.5, 3.25], vs_gradient=[0.05, 0])
    with pytest.warns(UserWarning, match="CONTROL, LOCMETH"):
        assert_layers(load(tmp_path, text.format(-1)), vs=[3, 3.7])
    with pytest.warns(UserWarning, match="CONTROL, LOCMETH"):
        assert_layers(load(tmp_path, text.format(2.0), vp_vs=2.5), vs=[2, 2.6])


def test_any_number_of_columns_are_skipped(tmp_path):
    assert_layers(load(tmp_path, "1 0 9 5\n2 10 9 6\n", columns="skip depth skip vp"), depth=[0, 10], vp=[5, 6])
    with pytest.raises(raypipe.InputError, match="line 2: expected no more than skip depth vp"):
        load(tmp_path, "1 0 5\n2 10 9 6\n", columns="skip depth vp")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Voigt")
@pytest.mark.parametrize(
    ("name", "columns", "ocean_s"),
    [
        ("seispy_prem.vel", None, 0),
        ("PREM_1s.csv", "radius depth density vpv vph vsv vsh eta qmu qkappa", 3 / 1.45 - 3 / 5.8),
        ("PREM_1s.csv", "skip depth density vpv vph vsv vsh eta skip skip", 3 / 1.45 - 3 / 5.8),
    ],
)
def test_prem_as_others_hold_it(reference_data, name, columns, ocean_s):
    """Against TauP's, which has rock where PREM's ocean is."""
    model, taup = raypipe.load_model(reference_data / "models/radial" / name, columns=columns), TauPyModel("prem")
    assert (model.landmarks.moho, model.landmarks.cmb, model.landmarks.icb) == (24.4, 2891, 5149.5)
    for phase, distance in (("PcP", 30), ("PKiKP", 60)):
        expected = taup.get_travel_times(100, distance, [phase])[0].time + ocean_s
        found = raypipe.travel_times(model, phase, distance_deg=distance, source_depth_km=100)["time"]
        assert found.item() == pytest.approx(expected, abs=0.1)


def test_only_a_lone_thin_step_is_an_interface(tmp_path):
    def interfaces(rows):
        return load(tmp_path, rows + "6371 9 5\n").landmarks.interfaces

    assert interfaces("0 6 3.5\n30 6 3.5\n30.01 8 4.5\n") == (30,)
    assert interfaces("0 6 3.5\n30 6 3.5\n30.1 8 4.5\n") == ()
    assert interfaces("0 1 0.5\n0.01 2 1\n30 6 3.5\n30.01 7 4\n30.02 8 4.5\n") == ()
    assert load(tmp_path, "0 6 3\n30 6 3\n30.1 8 4\n2891 13 7\n2891.1 8 0\n6371 9 0\n").landmarks.interfaces == (
        30,
        2891,
    )


def test_a_table_by_radius(tmp_path):
    model = load(tmp_path, samples.WHOLE_EARTH)
    assert (model.kind, model.depth.tolist(), model.values["density"][0]) == ("radial", [0, 2891, 2891, 6371], 2.7)
