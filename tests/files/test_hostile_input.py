"""Damaged and oversized files. Each gives a result or an InputError, and nothing else."""

import contextlib
import gzip
import io
import os
import re
from functools import partial

import numpy as np
import pytest

import raypipe
from raypipe.config.file import load_config
from raypipe.files.text import head_lines
from raypipe.limits import sizes
from tests.catalogues import samples as catalogues
from tests.helpers import BULLETIN_1967, HYPODD, meanings, synthetic_table
from tests.models import samples as models

pytestmark = pytest.mark.slow

ISC_CSV = """\
EVENTID,REPORTER,STA,LAT,LON,ELEV,CHN,DIST,BAZ,ISCPHASE,REPPHASE,DATE,TIME,RES,TDEF,AMPLITUDE,PER,AUTHOR,DATE,TIME,LAT,LON,DEPTH,AUTHOR,TYPE,MAG
1,XX,ABC,10.5,20.5,100.0,BHZ,30.1,45.0,P,P,2016-01-01,00:06:10.20,0.4,TRUE,,,ISC,2016-01-01,00:00:01.50,-10.0,0.5,33.0,ISC,mb,5.0
"""
PICKS = synthetic_table(4).drop(columns=["station_latitude", "station_longitude"]).to_csv(index=False)
CONFIG = """\
models:
  m: &usual {source: ak135, tolerance_s: 0.001}
  g: {<<: *usual, grid: {x: [0, 1], z: {start: 0, stop: 4, step: 2}}}
catalogues: {c: {synthetic: {model: m, phases: [P, S]}}}
residuals:
  r: {catalogue: c, model: m, corrections: {bounce: false}, rays: true}
cluster: {kind: local, workers: 2}
"""
CORNER = {"latitude": (0, 5), "longitude": (0, 5)}
ROUNDS = int(os.environ.get("RAYPIPE_ROUNDS", 80))
ODD = [*'\0\r\n\t",;|#*&!{[-+.:eE9 ', "nan", "inf", "1e999", "-0", "9" * 30, "é", "\ufeff", "", "2010-02-30", "\n\n"]


def with_stations(path):
    path.with_name("picks").write_text(PICKS)
    return raypipe.read_catalogue(path.with_name("picks"), path)


def with_events(path):
    path.with_name("picks").write_text(f"event_id,station,phase,time\n1,AB,P,{catalogues.NOON}\n")
    return raypipe.read_catalogue(path.with_name("picks"), events=path)


def beside(name, text, path):
    path.with_name(name).write_text(text)
    return raypipe.load_model(path)


def npy(values, **options):
    np.save(buffer := io.BytesIO(), values, **options)
    return buffer.getvalue()


SAMPLES = {
    "picks.csv": (PICKS, raypipe.read_catalogue),
    "european.csv": (
        re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3/\2/\1", PICKS.replace(",", ";").replace(".", ",")),
        lambda path: raypipe.read_catalogue(path, date_order="dmy"),
    ),
    "bulletin.isf": ("".join(BULLETIN_1967.read_text("utf-8").splitlines(keepends=True)[:45]), raypipe.read_catalogue),
    "arrivals.csv": (ISC_CSV, raypipe.read_catalogue),
    "events.pha": (HYPODD, raypipe.read_catalogue),
    "stations.txt": ("S0 1.5 2.5 30\nS1 -3 4 0\n", with_stations),
    "stations.csv": ("code,lat,lon,start,end\nS0,1,2,2000-01-01,\nS1,3,4,,2030-01-01\n", with_stations),
    "crust.csv": ("depth_km,vp,vs,qp,vp_gradient\n0,5,3,100,0.01\n10,6.5,3.7,200,0\n", raypipe.load_model),
    "planet.nd": ("0 5 3 2.7\n30 6 3.5 2.8\nmantle\n30 8 4.5 3.3\n900 9 5 4\n", raypipe.load_model),
    "planet.tvel": ("P\nS\n0 5 3 2.7\n30 6 3.5 2.8\n30 8 4.5 3.3\n900 9 5 4\n", raypipe.load_model),
    "grid.hdr": (
        "3 2 2 0.0 0.0 0.0 1.0 1.0 1.0 VELOCITY FLOAT\nTRANSFORM SIMPLE LatOrig 46 LongOrig 8 RotCW 0\n",
        raypipe.load_model,
    ),
    "grid.npy": (npy(np.full((3, 4), 5.0)), lambda path: raypipe.load_model(path, spacing_km=1)),
    "blocks.json": (models.BLOCKS, partial(raypipe.load_model, grid_tolerance=0.05)),
    "mesh.vtk": (models.VTK, partial(raypipe.load_model, grid_tolerance=0.05)),
    "nodes.csv": (models.SCATTERED, partial(raypipe.load_model, scattered=True, grid_tolerance=0.05)),
    "harmonics.csv": (models.HARMONICS, partial(raypipe.load_model, normalisation="4pi", grid_tolerance=0.05)),
    "fourier.csv": (models.FOURIER, partial(raypipe.load_model, size_km=10, grid_tolerance=0.05)),
    "s1.sph": (models.SPH, partial(raypipe.load_model, grid_tolerance=0.05, crop=CORNER, reference="jb")),
    "s1.ab": (models.AB, partial(raypipe.load_model, grid_tolerance=0.05, crop=CORNER, reference="jb")),
    "vgrids.in": (models.VGRIDS, partial(beside, "interfaces.in", models.INTERFACES)),
    "interfaces.in": (models.INTERFACES, partial(beside, "vgrids.in", models.VGRIDS)),
    "groups.msh": (models.GMSH, partial(raypipe.load_model, groups={"soil": 2, 2: 4}, grid_tolerance=0.05)),
    "ascii.vtr": (models.vtr("ascii"), raypipe.load_model),
    "packed.vtr": (models.vtr("appended", compressed=True), raypipe.load_model),
    "raw.vtr": (models.vtr("raw"), raypipe.load_model),
    "section.segy": (models.segy(np.full((3, 40), 5.0)), partial(raypipe.load_model, spacing_km=1)),
    "layers.crh": (models.HYPOINVERSE, raypipe.load_model),
    "config.yaml": (CONFIG, load_config),
    "located.hyp": (
        catalogues.hyp("SIMPLE LatOrig 0 LongOrig 0 RotCW 10", 0, 0, 0, 0, (30, 0)),
        raypipe.read_catalogue,
    ),
    "origins.csv": (f"idx,time,lat,lon,depth\n1,{catalogues.NOON},1,2,3\n", with_events),
    "stations.xml": (catalogues.stationxml(("00", "HHZ", 0, 0, 10, 'startDate="2000-01-01"')), with_stations),
    "stations.fdsn": (catalogues.FDSN_CHANNELS.format(10, 5), with_stations),
    **{f"stations.{name}": (text, with_stations) for name, text in catalogues.STATION_LISTS.items()},
    **{
        f"picks.{name}": (getattr(catalogues, name), raypipe.read_catalogue)
        for name in (
            "HYPOINVERSE",
            "VELEST",
            "TOMOATT",
            "COMCAT",
            "ISC_EHB",
            "QUAKEML",
            "SEISCOMP",
            "NORDIC",
            "OBSERVATIONS",
            "FIRST_BREAKS",
            "QUAKEMIGRATE",
        )
    },
    **{f"origins.{name}": (text, with_events) for name, text in catalogues.EVENT_LISTS.items()},
    **{
        f"speeds.{name}": (getattr(models, name), raypipe.load_model)
        for name in (
            "AXISEM",
            "MINEOS",
            "VELEST",
            "NONLINLOC",
            "SIMULPS",
            "NODES",
            "GEOCSV",
            "TOMODD",
            "GROWCLUST",
            "WHOLE_EARTH",
        )
    },
}


def damaged(content, random):
    """A few words replaced, dropped or doubled, bytes changed, or the end cut off."""
    for _ in range(random.integers(1, 4)):
        words = re.split(rb"([\s,;:]+)", content)
        at, way = random.integers(len(words)), random.integers(6)
        odd, cut = ODD[random.integers(len(ODD))].encode(), random.integers(len(content) + 1)
        if way < 3:
            words[at] = (odd, words[at] * 2, words[random.integers(len(words))])[way]
        content = b"".join(words)
        if way >= 3:
            content = content[:cut] + (odd + content[cut + len(odd) :], random.bytes(1) + content[cut:], b"")[way - 3]
    return content


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_files(tmp_path, name, random):
    content, read = SAMPLES[name]
    content, path = content if isinstance(content, bytes) else content.encode(), tmp_path / name
    np.full(12, 5, "<f4").tofile(tmp_path / "grid.buf")
    path.write_bytes(content)
    read(path)
    refusals = 0
    for _ in range(ROUNDS):
        path.write_bytes(damaged(content, random))
        try:
            read(path)
        except raypipe.InputError as error:
            assert name.partition(".")[0] in str(error)
            refusals += 1
    assert 0 < refusals < ROUNDS


@pytest.mark.parametrize("naming", ["iaspei", "isc", "taup"])
def test_random_phase_names(naming, random):
    letters = [*"PSpsKIJcimv^'2n", "df", "diff", "410", "ab", "w", "kmps", "."]
    names = ["".join(random.choice(letters, random.integers(1, 6))) for _ in range(600)]
    times = []
    for name in names:
        with contextlib.suppress(raypipe.InputError):
            found = raypipe.travel_times("ak135", name, distance_deg=[5, 60, 150], source_depth_km=80, naming=naming)
            assert (found["time"].notnull() == (found["status"] == 1)).all()
            times.append(found["time"].values)
    assert np.nanmin(times) > 0


LAUGHS = "a0: &a0 [x, x, x, x]\n" + "".join(f"a{at + 1}: &a{at + 1} [{f'*a{at}, ' * 9}]\n" for at in range(9))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("config.yaml", lambda: "[" * 5000, "nested deeper than the limit"),
        ("config.yaml", lambda: LAUGHS, "aliases included"),
        ("config.yaml", lambda: "#" * (sizes.CONFIG_BYTES + 1), "larger than the limit"),
        ("config.yaml", lambda: "models: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("config.yaml", lambda: "models: {../../out: {source: ak135}}", "a name starts with"),
        ("crust.csv", lambda: "depth_km,vp\n" + "".join(f"{at},5\n" for at in range(sizes.FLAT_LAYERS + 1)), "limit"),
        ("planet.nd", lambda: "".join(f"{at} 5 3 3\n" for at in range(sizes.MODEL_KNOTS + 1)), "limit"),
        ("grid.hdr", lambda: "90000 90000 90000 0 0 0 1 1 1 VELOCITY FLOAT\n", "limit|needs"),
        ("grid.npy", lambda: npy(np.array([[{}, {}]] * 2), allow_pickle=True), "not an array of numbers"),
        (
            "picks.csv",
            lambda: gzip.compress(PICKS.encode()) + gzip.compress((b" " * 9999 + b"\n") * 1000) * 11,
            "limit",
        ),
    ],
)
def test_limits(tmp_path, name, content, message):
    content = content()
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(raypipe.InputError, match=f"{name}.*({message})"):
        SAMPLES[name][1](tmp_path / name)


@pytest.mark.parametrize("line", [b"\n", b" \r\n", b"#\n"])
@pytest.mark.parametrize("name", ["picks.csv", "events.pha", "stations.txt", "planet.nd"])
def test_gzipped_blank_lines_are_refused_before_any_is_split(tmp_path, name, line):
    """Split, they would take tens of bytes each."""
    start, read = SAMPLES[name]
    (tmp_path / name).write_bytes(gzip.compress(start.encode()) + gzip.compress(line * 10**6) * 150)
    with pytest.raises(raypipe.InputError, match=f"{name}: unpacks to more than the limit of 5,000,000 lines"):
        read(tmp_path / name)


def test_a_model_of_nothing_but_blank_lines_is_refused(tmp_path):
    """The patterns of the formats would take minutes over its start."""
    (tmp_path / "model").write_bytes(gzip.compress(b"\n" * 10**6) * 150)
    assert len(head_lines(tmp_path / "model")) <= 2001
    with pytest.raises(raypipe.InputError, match="model"):
        raypipe.load_model(tmp_path / "model")


def test_long_phase_names():
    longest = "P" * sizes.PHASE_NAME_CHARACTERS
    found = raypipe.travel_times("ak135", longest, distance_deg=30)
    one_leg = raypipe.travel_times("ak135", "P", distance_deg=30 / len(longest))
    assert meanings(found["status"]) == ["ok"]
    assert found["time"].item() == pytest.approx(len(longest) * one_leg["time"].item(), abs=0.01)
    with pytest.raises(raypipe.InputError, match="1 to 64 characters"):
        raypipe.travel_times("ak135", longest + "P", distance_deg=30)
    with pytest.raises(raypipe.InputError, match="unknown phase"):
        raypipe.travel_times("ak135", "P999999999KP", distance_deg=30)
