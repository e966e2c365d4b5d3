"""Our tables of iasp91 for LOCSAT, against what it opens and the tables that SeisComP ships."""

import numpy as np
import pytest

from tests.helpers import in_process
from tests.oracles.locators import read_locsat

pytestmark = pytest.mark.slow

# Those that LOCSAT looks for, but for infrasound.
PHASES = """
P Pb PcP Pg PKiKP PKIKP PKKP PKP PKPab PKPbc PKPdf Pn pP PP pPKPab pPKPbc pPKPdf
S Sb ScP ScS Sg SKKP SKP SKPdf SKS SKSac SKSdf sP sPKPab sPKPbc sPKPdf Sn sS SS LQ LR Lg Rg
"""


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    in_process("table", folder := tmp_path_factory.mktemp("locsat"), "--format", "locsat", "--model", "iasp91")
    return folder / "iasp91"


def test_every_phase_is_read_and_has_times_at_every_depth(root):
    for phase in PHASES.split():
        assert (read_locsat(root, phase) >= 0).any("distance").all(), phase
    assert len({path.name.lower() for path in root.parent.iterdir()}) == len(PHASES.split())


@pytest.mark.parametrize(
    ("phase", "distance", "depth", "shipped"),
    [
        ("P", 3, 0, 48.677),
        ("P", 30, 0, 370.144),
        ("P", 116, 0, 897.646),
        ("P", 117, 0, -1),
        ("P", 118, 0, 1128.414),
        ("S", 0, 600, 127.536),
        ("S", 116, 600, 1537.375),
        ("S", 117, 600, -1),
        ("pP", 116, 100, 911.014),
        ("pP", 117, 100, -1),
        ("PKP", 90, 0, 1077.289),
        ("PKKP", 73, 0, 1871.316),
        ("PKKP", 126, 0, -1),
        ("SKP", 130, 0, 1354.580),
        ("SKKP", 110, 0, 1998.771),
        ("LR", 180, 0, 6540.882),
        ("LQ", 180, 100, 5718.671),
    ],
)
def test_times_are_those_of_seiscomps_tables(root, phase, distance, depth, shipped):
    assert read_locsat(root, phase).sel(distance=distance, depth=depth) == pytest.approx(shipped, abs=0.15)


def test_p_has_one_hole_and_s_none(root):
    p, s = (read_locsat(root, phase) for phase in "PS")
    assert ((p < 0) == (p["distance"] == 117)).all() and p["distance"][-1] == 180
    assert ((s < 0) == (s["distance"] > 116)).all()


def test_the_hole_is_kept_on_other_axes(tmp_path):
    in_process("table", tmp_path, "-f", "locsat", "-p", "P", "-d", "100:130:5", "-z", "0,100")
    np.testing.assert_array_equal(read_locsat(tmp_path / "ak135", "P") < 0, [[0, 0, 0, 0, 1, 0, 0]] * 2)
