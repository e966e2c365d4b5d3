"""`raypipe info` on inputs."""

import pytest

import raypipe
from tests.catalogues import samples
from tests.helpers import in_process

pytestmark = pytest.mark.slow

# The reference files that are no input, each with the reason that it is given.
REFUSED = {
    "README.md": "README.md",
    "hypoDD.inp": "hypoDD's control file",
    "hypoDD.src": "hypoDD's take-off angles",
    "SPani_xi.nc": "is no speed",
    "geocsv_head.csv": "holds no speed, but moho",
    "marmousi.npy": "set `spacing_km`",
    "testing.segy": "set `spacing_km`",
    "tomoatt_final_model.h5": "set `extent`",
    "qian.msh": "set `groups`",
    "refrapy_velocity.vtk": "set `axes`.*`depth_unit`",
    "PREM_1s.csv": "needs `columns`",
    "layer.P.AURF.time.hdr": "is a grid of TIME2D",
    "layer.P.AURF.time.buf": "is a grid of TIME2D",
} | dict.fromkeys(("ak135_branches.csv", "jb_P.csv", "jb_S.csv"), "the columns of neither")
REFUSED |= {"phase_errors.txt": "the ISC locator's settings", "variogram.model": "as `variogram`"}
REFUSED |= dict.fromkeys(("dt.cc", "dt.ct"), "hypoDD's differential times")
REFUSED |= {"relative_residuals.csv": "`relative_to`"}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_reference_file_is_read_or_refused_for_a_true_reason(reference_data):
    paths = [path for path in reference_data.rglob("*") if path.is_file() and not path.name.startswith("crust1.v")]
    assert set(REFUSED) < {path.name for path in paths}
    for path in paths:
        if path.name in REFUSED or (path.match("isc/tables/*") and path.name != "ak135.P.tab"):
            with pytest.raises(raypipe.InputError, match=REFUSED.get(path.name, "table of the ISC's locator")):
                in_process("info", path)
        else:
            said = in_process("info", path)
            assert "counts: " in said
            assert "extent: " in said
            assert ("stations in" in said) == (path.parent.name == "stations" or path.name.startswith("station")), said


def test_info_gives_the_columns_and_their_units(tmp_path):
    (tmp_path / "picks").write_text(samples.picks_of("AB,1000,x", more=",Elevation (ft),remark", depth=10500))
    with pytest.warns(UserWarning, match="not used"):
        said = in_process("info", tmp_path / "picks", "--set", "depth_unit=m")
    for fact in (
        "table of picks",
        "event_depth_km in m",
        "from 'Elevation (ft)' in ft",
        "not used: 'remark'",
        "1 pick",
        "depth 10.5 km",
    ):
        assert fact in said
