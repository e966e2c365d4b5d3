"""Real processes on loopback, killed or starved. Each run must end with the uninterrupted run's arrays."""

import contextlib
import json
import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client, Security

import raypipe
from tests.helpers import assert_same_arrays, cli, command, on_grid, synthetic_table, write_config

pytestmark = pytest.mark.slow

STAGES = ("models/m", "tables/m", "catalogues/c", "arrivals/r", "residuals/r", "rays/r")


def configure(folder, picks, rays=False, **cluster):
    sets = {"r": {"catalogue": "c", "model": "m", "rays": rays and {"step_km": 2000}}}
    catalogues = {"c": {"picks": str(picks)}}
    return write_config(
        folder, models={"m": {"source": "ak135"}}, catalogues=catalogues, residuals=sets, cluster=cluster
    )


@pytest.fixture(scope="module")
def picks(tmp_path_factory):
    path = tmp_path_factory.mktemp("picks") / "picks.parquet"
    synthetic_table(20_000).to_parquet(path)
    return path


@pytest.fixture(scope="module")
def expected(tmp_path_factory, picks):
    """One worker and one chunk. The other runs have two and many."""
    folder = tmp_path_factory.mktemp("whole")
    cli("run", configure(folder, picks, rays=True), "--cores", 1)
    return folder / "results"


@pytest.fixture
def results(tmp_path, expected):
    """An output folder in which all before the tracing is done."""
    for name in ("models", "tables", "catalogues"):
        shutil.copytree(expected / name, tmp_path / "results" / name)
    return tmp_path / "results"


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)


@contextlib.contextmanager
def started(words, **options):
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL, start_new_session=True, **options)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def finished_pieces(results, label):
    return [path for path in (results / ".raypipe" / "work" / label / "pieces").glob("*") if path.suffix != ".draft"]


def assert_same_residuals(results, expected):
    assert_same_arrays(results / "residuals" / "r.zarr", expected / "residuals" / "r.zarr")


def test_a_run_killed_in_each_stage_resumes(tmp_path, picks, expected):
    config, results = configure(tmp_path, picks, rays=True, chunk_size=1000, workers=2), tmp_path / "results"
    interrupted, log = set(), tmp_path / "log"
    while waiting := [label for label in STAGES if label not in interrupted]:

        def under_way(waiting=waiting):
            """The stages that have begun to write; those with many chunks, once they have finished one."""
            begun = [label for label in waiting if (results / ".raypipe" / "work" / label / "draft").exists()]
            return [label for label in begun if label in STAGES[:3] or finished_pieces(results, label)]

        with log.open("a") as file, started(command("run", config), stderr=file) as run:
            wait_for(lambda: interrupted.update(under_way()) or interrupted & set(waiting), run)
        for store in results.glob("*/*.zarr"):
            assert_same_arrays(store, expected / store.relative_to(results))
    assert "chunks are done already" in cli("run", config).stderr + log.read_text()
    for label in STAGES:
        assert_same_arrays(results / f"{label}.zarr", expected / f"{label}.zarr")


def test_a_killed_worker_and_a_second_run_do_not_stop_the_first(tmp_path, picks, expected, results):
    config = configure(tmp_path, picks, chunk_size=900, workers=2)
    with started(command("run", config, "--cores", 2)) as run:
        wait_for(lambda: finished_pieces(results, "arrivals/r"), run)
        family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
        listening = {each.laddr.ip for child in family for each in child.net_connections() if each.status == "LISTEN"}
        next(child for child in family if "spawn_main" in " ".join(child.cmdline())).kill()
        assert "is in use by another run" in cli("run", config, fails=True).stderr
        assert run.wait(300) == 0
    assert listening == {"127.0.0.1"}
    assert_same_residuals(results, expected)


def test_ctrl_c_is_answered_in_one_line(tmp_path, picks, expected, results):
    config = configure(tmp_path, picks, chunk_size=100, workers=2)
    with started(command("run", config, "--cores", 2), stderr=subprocess.PIPE, text=True) as run:
        wait_for(lambda: finished_pieces(results, "arrivals/r"), run)
        os.killpg(run.pid, signal.SIGINT)
        said = run.communicate(timeout=60)[1]
    assert run.returncode == 130
    assert "Traceback" not in said
    assert said.splitlines()[-1].startswith("Stopped. What was finished is kept")
    assert "chunks are done already" in cli("run", configure(tmp_path, picks, chunk_size=100)).stderr
    assert_same_residuals(results, expected)


def test_a_grid_too_large_for_a_memory_limit_is_refused_in_one_line(tmp_path):
    on_grid(lambda x, y, z: 5 + 0 * z, x=[0, 100.0], y=[0, 100.0], z=[0, 100.0]).to_netcdf(tmp_path / "box.nc")
    words = ("plot", "field", "-m", tmp_path / "box.nc", "--set", "resample_km=0.2", "-s", "1,1,1", "-o", "field.png")
    limit = (3 << 30, 3 << 30)
    done = cli(*words, fails=True, cwd=tmp_path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, limit))
    assert len(done.stderr.splitlines()) == 1
    assert "125,751,501 nodes and needs" in done.stderr


def test_a_full_disk_leaves_earlier_results_whole(tmp_path, picks, expected, results):
    """A limit on file size fails writes as a full disk does, and needs no rights to mount one."""
    for name in ("arrivals", "residuals"):
        shutil.copytree(expected / name, results / name)
    config = configure(tmp_path, picks)
    config.write_text(config.read_text().replace("rays: false", "corrections: false"))
    done = cli("run", config, fails=True, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5)))
    assert "no room is left" in done.stderr
    assert_same_residuals(results, expected)
    cli("run", config)
    cli("run", configure(tmp_path, picks))
    assert_same_residuals(results, expected)


@contextlib.contextmanager
def scheduler(folder, options=(), protocol="tcp", workers=2, **worker_options):
    dask, file = [sys.executable, "-m", "dask"], folder / "scheduler.json"
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
        *options,
    ]
    with started(
        [*dask, "scheduler", "--port", "0", "--protocol", protocol, *common], stderr=subprocess.DEVNULL
    ) as head:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), head)
        words = [*dask, "worker", "--nworkers", str(workers), "--nthreads", "1", "--protocol", protocol, *common]
        with started(words, stderr=subprocess.DEVNULL, **worker_options) as team:
            yield json.loads(file.read_text())["address"], team
            assert head.poll() is None


def test_a_running_scheduler_with_tls(tmp_path, picks, expected, results):
    keys = Security.temporary()
    files = {"tls_ca_file": keys.tls_ca_file, "tls_cert": keys.tls_client_cert, "tls_key": keys.tls_client_key}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    options = [word for name in files for word in (f"--{name.replace('_', '-')}", tmp_path / name)]
    with scheduler(tmp_path, options, "tls") as (address, _):
        cli("run", configure(tmp_path, picks, address=address, chunk_size=7001, **{name: name for name in files}))
    assert_same_residuals(results, expected)


def test_a_worker_of_another_version_is_refused(tmp_path, picks, results):
    other = shutil.copytree(Path(raypipe.__file__).parent, tmp_path / "other" / "raypipe")
    (other / "version.py").write_text((other / "version.py").read_text().replace(raypipe.__version__, "0.0.1"))
    with scheduler(tmp_path, workers=1, cwd=other.parent) as (address, _):
        message = cli("run", configure(tmp_path, picks, address=address), fails=True).stderr
    assert "is 0.0.1 (" in message


def test_a_run_whose_workers_all_go_ends_with_an_error(tmp_path, picks, results):
    with scheduler(tmp_path, workers=1) as (address, team):
        with Client(address) as client:
            client.wait_for_workers(1)
        config = configure(tmp_path, picks, address=address, chunk_size=20, timeout_s=3)
        with started(command("run", config), stderr=subprocess.PIPE, text=True) as run:
            wait_for(lambda: finished_pieces(results, "arrivals/r"), run)
            os.killpg(team.pid, signal.SIGKILL)
            assert "the cluster has had no workers for 3 s" in run.communicate(timeout=120)[1]
    assert finished_pieces(results, "arrivals/r")


def test_a_scheduler_that_is_not_there(tmp_path, picks, results):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        message = cli("run", configure(tmp_path, picks, address=address, timeout_s=1), fails=True).stderr
    assert f"cannot reach the dask scheduler at {address}" in message
