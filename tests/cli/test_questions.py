"""`raypipe time` and `raypipe plot`."""

import json
import shlex
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

import raypipe
from tests.helpers import in_process, on_grid, synthetic_table, two_layers


@pytest.fixture
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "crust.csv").write_text("depth_km,vp,vs\n0,2,1\n1,6,3\n")
    synthetic_table(20).to_csv("picks.csv", index=False)
    axis = np.linspace(0, 20, 11)
    two_layers(lambda x: 8 + 0.1 * x, x=axis, z=axis).to_dataset().to_netcdf("dipping.nc")
    np.save("box.npy", on_grid(lambda x, y, z: 4 + 0.1 * z, x=axis, y=axis, z=axis)["vp"])
    on_grid(lambda *_: 4, latitude=np.arange(-85, 90, 10), longitude=np.arange(0, 360, 10)).to_netcdf("shell.nc")


def test_time_prints_a_table_or_json(models):
    arrivals = json.loads(in_process("time", "-m", "iasp91", "-d", 3, "-z", 10, "-p", "Pn,Pb", "--first", "--json"))
    assert [(each["branch"], round(each["time"], 2)) for each in arrivals] == [("Pn", 47.58), ("Pb", 53.5)]
    assert "No such ray: P" in in_process("time", "-d", 150, "-p", "P", "-p", "PKP")
    assert "4.276" in in_process("time", "-m", "crust.csv", "-x", 20)


def test_time_takes_lists_and_coordinates_and_says_where_a_phase_is(models):
    listed = json.loads(in_process("time", "-d", "30:50:10", "-z", "0,100", "-p", "P", "--json"))
    assert [(each["source_depth_km"], each["distance_deg"]) for each in listed][2:4] == [(0, 50), (100, 30)]
    (placed,) = json.loads(in_process("time", "--event", "0,-10", "--station", "0,30", "-p", "P", "--json"))
    assert (placed["time"], placed["azimuth"]) == pytest.approx((listed[1]["time"], 90))
    told = in_process("time", "-d", 120, "-p", "P,PKPab")
    assert "P exists from 0 to 99.6" in told and "PKPab exists from 14" in told and "first arrival here is Pdif" in told


@pytest.mark.parametrize(
    "words",
    [
        "rays -d 40,150 -z 300",
        "rays -m crust.csv -x 5,20 -p P,Pv1S",
        "rays -d 1,3 -z 10 -p ttp",
        "curves --naming taup",
        "curves -p P,S --reduction-velocity 8 --picks picks.csv",
        "model -m box.npy --set spacing_km=2 -s 5,5,5 -r 18,15,0",
        "model -m box.npy --set spacing_km=2 -z 5",
        "model -m dipping.nc -p S",
        "curves -m crust.csv --max-distance 10",
        "coefficients --near 6,3.5,2.7 --incident SV --normalised",
        "field -m box.npy --set spacing_km=2 -s 5,5,5 -r 18,15,0",
        "field -m dipping.nc -s 2,0 -r 15,0 -p Pv1P",
        "fronts -m box.npy --set spacing_km=2 -s 5,5,5 --front-rays 24",
        "fronts -m shell.nc -s 30,-100 --max-time-s 3000",
    ],
)
@pytest.mark.slow
def test_a_plot_has_coloured_ink(models, words):
    in_process("plot", *shlex.split(words), "-o", "out.png")
    assert (np.ptp(imread("out.png")[..., :3], axis=-1) > 0.2).mean() > 1e-3


@pytest.mark.parametrize(("words", "depth"), [("", 0), ("--picks deep.csv", 250), ("--picks deep.csv -z 0", 0)])
def test_curves_are_for_the_depth_of_the_picks_unless_one_is_given(models, monkeypatch, words, depth):
    synthetic_table(20).assign(event_depth_km=250).to_csv("deep.csv", index=False)
    figures = []
    monkeypatch.setattr(sys.modules["raypipe.cli.plot"], "save_figure", lambda figure, _: figures.append(figure))
    in_process("plot", "curves", "-p", "P", *words.split())
    assert figures[0].axes[0].get_title() == f"ak135, source at {depth} km"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("time", "either --distance or --distance-km"),
        ("plot rays -d 150 -p P", "no such ray"),
        ("plot rays -d 30 -o rays.exe", "ends in .png"),
        ("plot field -m box.npy --set spacing=2 -s 1,1,1", "did you mean spacing_km"),
        ("plot field -m dipping.nc -s 1,one", "--source takes numbers"),
    ],
)
def test_bad_options(models, words, message):
    with pytest.raises(raypipe.InputError, match=message):
        in_process(*words.split())


def test_the_command_line_starts_without_the_heavy_libraries():
    script = "import sys, raypipe.cli; print(*sys.modules)"
    assert not {"numpy", "numba", "xarray", "snakemake"} & set(
        subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )
