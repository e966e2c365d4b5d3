"""What a run reads back is checked: it gives the undamaged run's arrays, or says what to do."""

import errno
import fcntl
import os
import resource
import shutil
import sys
import tempfile
import types
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import raypipe
from raypipe.config.cluster import Cluster
from raypipe.files.arrays import open_arrays
from raypipe.runtime import cluster, digests, writer
from raypipe.runtime.arrays import read_rows
from raypipe.runtime.cache import FolderCache
from raypipe.stages import catalogue, model
from tests.helpers import assert_same_arrays, in_process, local_table, made, on_grid, opened, run, write_config
from tests.location.samples import LAYERS

pytestmark = pytest.mark.slow

SETS = {"layers": {"catalogue": "c", "model": "layers"}, "grid": {"catalogue": "c", "model": "grid", "method": "fsm"}}


def configure(folder, **sets):
    models = {"layers": {"source": "layers.csv"}, "grid": {"source": "grid.nc"}}
    return write_config(folder, models=models, catalogues={"c": {"picks": "picks.csv"}}, residuals=SETS | sets)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("sound"), np.random.default_rng(0)
    pd.DataFrame(LAYERS).to_csv(folder / "layers.csv", index=False)
    on_grid(lambda x, z: 4 + 0.05 * z, x=np.arange(0, 61.0, 6), z=np.arange(0, 31.0, 6)).to_netcdf(folder / "grid.nc")
    events = random.uniform((0, 0, 1), (60, 0, 15), (20, 3))
    local_table(events, [(30, 0, 0), (50, 0, 0)], random.uniform(1, 9, 40)).to_csv(folder / "picks.csv", index=False)
    run(configure(folder))
    return folder


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "project")


def flip_bit(path, at=-9):
    """As a disk does it: the file keeps its size and its date."""
    content, before = bytearray(path.read_bytes()), path.stat()
    content[at] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def replace_text(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def faults(project):
    return "\n".join(line for line in in_process("verify", project / "results").splitlines() if line[-4:] != ": ok")


def assert_as_finished(project, finished, label, original=None):
    assert_same_arrays(project / f"results/{label}.zarr", finished / f"results/{original or label}.zarr")
    assert not faults(project)


def kept_tables(project):
    return sorted(project.glob("results/.raypipe/station_tables/**/*.npy"))


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("catalogues/c.zarr/arrival_time/c/0", "layers"),  # read by the residuals
        ("catalogues/c.zarr/line/c/0", "layers"),  # only shared with them
        ("catalogues/c.zarr/event_x_km/zarr.json", "layers"),
        ("catalogues/c.zarr/event_x_km/SHA256SUMS", "layers"),
        ("models/grid.zarr/vp/c", "grid"),  # read through xarray
        ("models/grid.zarr/x/c/0", "grid"),  # which reads a coordinate on opening
    ],
)
def test_a_flipped_bit_is_found_by_the_stage_that_reads_it_and_repaired(project, finished, file, name):
    flip_bit(digests.files_under(project / "results" / file)[0], at=-70 if file.endswith("SUMS") else -9)
    assert file.partition(".")[0] in faults(project)
    done = run(configure(project, new=SETS[name]))
    assert file.partition(".")[0] in made(done)
    assert_as_finished(project, finished, "residuals/new", f"residuals/{name}")


@pytest.mark.parametrize("date", [0, 2**32])
def test_a_changed_attribute_is_found_and_repaired_whatever_the_stores_date(project, date):
    os.utime(project / "results/catalogues/c.zarr/.snakemake_timestamp", (date, date))
    replace_text(project / "results/catalogues/c.zarr/zarr.json", '"naming": "iaspei"', '"naming": "isc"')
    assert "c.zarr: its attributes have changed" in faults(project)
    assert "catalogues/c" in made(run(project / "config.yaml"))
    assert opened(project, "catalogues/c").attrs["naming"] == "iaspei"


def test_verify_goes_on_past_a_store_without_attributes_and_gives_the_remedy(project):
    (project / "results/arrivals/grid.zarr/zarr.json").write_text("{")
    flip_bit(project / "results/residuals/layers.zarr/residual/c/0")
    lost, damaged, remedy = faults(project).splitlines()
    assert lost.endswith("grid.zarr: its attributes are lost")
    assert damaged.endswith("layers.zarr: the data of residual are damaged")
    assert "delete what is damaged" in remedy


@pytest.mark.parametrize("output", ["picks.parquet", "picks.nc"])
def test_a_damaged_store_is_not_exported(project, output):
    flip_bit(project / "results/residuals/layers.zarr/residual/c/0")
    with pytest.raises(raypipe.InputError, match="residual: is damaged"):
        in_process("export", project / "results/residuals/layers.zarr", project / output)


def test_a_lost_chunk_of_a_model_is_not_read_as_blank_and_an_edited_copy_loads(project):
    store = project / "results/models/grid.zarr"
    copy = opened(project, "models/grid")
    copy["vp"] *= 2
    with pytest.warns(UserWarning, match="Consolidated"):
        copy.to_zarr(project / "faster.zarr")
    assert raypipe.load_model(project / "faster.zarr").to_dataset()["vp"].min() == 8
    digests.files_under(store / "vp/c")[0].unlink()
    with pytest.raises(raypipe.InputError, match=r"vp: is damaged.*is missing"):
        raypipe.load_model(store)


def test_only_the_chunks_that_are_read_are_checked(tmp_path):
    fields = writer.StoreWriter(tmp_path / "fields.zarr", tmp_path / "work")
    fields.add_dataset(xr.Dataset({"time": (("source", "x"), np.arange(300.0).reshape(3, 100))}))
    fields.commit({"raypipe_version": raypipe.__version__})
    flip_bit(fields.store / "time/c/1/0")
    for read in (
        lambda rows: open_arrays(fields.store)["time"][rows].values,
        partial(read_rows, fields.store / "time"),
    ):
        assert read(slice(2, 3))[0, 0] == 200
        with pytest.raises(raypipe.InputError, match="c/1/0 does not match its checksum"):
            read(slice(0, 2))


def test_a_damaged_station_table_is_reported_and_swept_again(project, finished):
    table = kept_tables(project)[0]
    flip_bit(table, table.stat().st_size // 2)
    assert f"{table}: the station table is damaged" in faults(project)
    assert "1 of 2 tables are to be swept" in run(configure(project, new=SETS["grid"])).stderr
    assert_as_finished(project, finished, "residuals/new", "residuals/grid")


def test_a_table_under_the_name_of_another_is_not_used(tmp_path):
    cache = FolderCache(tmp_path)
    for value, name in enumerate("ab"):
        cache.put(name, np.full(5, value, np.float32))
    shutil.copyfile(cache._path("a"), cache._path("b"))
    assert cache.get("a").tolist() == [0] * 5
    with pytest.warns(UserWarning, match="is damaged"):
        assert cache.get("b") is None


def leave_pieces(project, monkeypatch):
    """Stop a run when the catalogue's piece is finished and its store is not."""
    shutil.rmtree(project / "results/catalogues")
    with monkeypatch.context() as patch:
        patch.setattr(writer.StoreWriter, "commit", lambda *_: 1 / 0)
        run(project / "config.yaml", fails=True)
    (piece,) = project.glob("results/.raypipe/work/catalogues/c/pieces/*")
    return piece


def test_force_reuses_nothing(project, finished, monkeypatch):
    leave_pieces(project, monkeypatch)
    read, lists = [], catalogue._lists.cache_info().misses
    monkeypatch.setattr(digests, "_TICK_NS", 0, raising=False)
    with monkeypatch.context() as patch:  # a remembered digest that is wrong
        patch.setattr(digests, "sha256", lambda _: "0" * 64)
        memory = digests.FileDigests(project / "results/.raypipe/digests.json")
        memory.of(str(project / "picks.csv"))
        memory.save()
    monkeypatch.setattr(catalogue, "read_picks", lambda *given, f=catalogue.read_picks: read.append(1) or f(*given))
    assert "2 of 2 tables are to be swept" in run(project / "config.yaml", "--force").stderr
    assert read
    assert catalogue._lists.cache_info().misses == lists + 1
    assert_as_finished(project, finished, "residuals/grid")


def test_a_piece_with_a_damaged_index_is_made_again(project, finished, monkeypatch):
    replace_text(leave_pieces(project, monkeypatch) / "piece.json", '"<f8"', '"<i8"')
    run(project / "config.yaml")
    assert_as_finished(project, finished, "catalogues/c")


def test_a_damaged_memory_of_digests_is_not_believed(tmp_path, monkeypatch):
    monkeypatch.setattr(digests, "_TICK_NS", 0, raising=False)
    (tmp_path / "picks").write_text("picks")
    memory = digests.FileDigests(tmp_path / "digests.json")
    true = memory.of(str(tmp_path / "picks"))
    memory.save()
    replace_text(tmp_path / "digests.json", true, true[::-1])
    assert digests.FileDigests(tmp_path / "digests.json").of(str(tmp_path / "picks")) == true


@pytest.mark.parametrize(
    ("file", "label", "stage", "reader"),
    [
        ("picks.csv", "catalogues/c", catalogue, "read_picks"),
        ("layers.csv", "models/layers", model, "model_with_account"),
    ],
)
def test_a_file_that_is_downloaded_again_while_it_is_read(project, finished, monkeypatch, file, label, stage, reader):
    """It lacks its last line for a time, and ends as it began."""
    path, read = project / file, getattr(stage, reader)
    whole = path.read_text()

    def read_during_download(*arguments):
        path.write_text("".join(whole.splitlines(keepends=True)[:-1]))
        found = list(read(*arguments))
        path.write_text(whole)
        return found

    shutil.rmtree(project / f"results/{label}.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(stage, reader, read_during_download)
        assert f"{file}: changed while it was being read" in run(project / "config.yaml", fails=True).stderr
    run(project / "config.yaml")
    assert_as_finished(project, finished, label)


def test_a_change_that_the_file_systems_clock_misses_is_seen(tmp_path, monkeypatch):
    (path := tmp_path / "picks").write_text("early")
    stat, memory = path.stat(), digests.FileDigests(tmp_path / "digests.json")
    monkeypatch.setattr(digests, "_TICK_NS", 10**12, raising=False)
    monkeypatch.setattr(Path, "stat", lambda *_, **__: stat)
    before = memory.of(str(path))
    path.write_text("later")
    assert memory.of(str(path)) != before


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", [(), ("--force",)])
def test_a_store_that_the_user_has_added_to_is_set_aside(project, finished, options):
    store = project / "results/residuals/layers.zarr"
    xr.Dataset({"mine": ("pick", np.arange(40))}).to_zarr(store, mode="a")
    assert "layers.zarr: " in faults(project)
    assert "is set aside as layers.zarr.edited-1" in run(project / "config.yaml", *options).stderr
    assert xr.open_zarr(store.with_name("layers.zarr.edited-1"))["mine"].values.tolist() == list(range(40))
    assert_as_finished(project, finished, "residuals/layers")


def test_a_note_in_a_store_is_kept_when_the_store_is_replaced(project):
    (project / "results/residuals/layers.zarr/notes.txt").write_text("mine")
    assert not made(run(project / "config.yaml"))
    assert "notes.txt was added" in run(configure(project, layers=SETS["layers"] | {"corrections": False})).stderr
    assert (project / "results/residuals/layers.zarr.edited-1/notes.txt").read_text() == "mine"


def test_a_table_that_does_not_fit_fails_as_a_full_disk(tmp_path):
    """A limit on file size fails writes as a full disk does. A job words the error by its number."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, before[1]))
    try:
        with pytest.raises(OSError, match="too large") as failure:
            FolderCache(tmp_path).put("table", np.zeros(10**5, np.float32))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert failure.value.errno == errno.EFBIG
    assert not list(tmp_path.iterdir())


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize(
    ("module", "call", "number", "message"),
    [
        (os, "pwrite", errno.ENOSPC, "no room is left in"),
        (fcntl, "flock", errno.ENOLCK, "gives no locks (No locks available); put `output` on"),
        (fcntl, "flock", errno.ENOSYS, "gives no locks"),
    ],
)
def test_a_file_system_that_fails_gives_the_cause_and_the_remedy(project, monkeypatch, module, call, number, message):
    monkeypatch.setattr(module, call, failing(number))
    assert message in run(project / "config.yaml", fails=True).stderr


@pytest.mark.parametrize(("home", "expected"), [(".", ".cache"), ("no home", "scratch"), ("missing", "scratch")])
def test_slurm_needs_no_cache_folder(tmp_path, monkeypatch, home, expected):
    """dask-jobqueue is an extra. Its stand-in writes a key, as it does."""

    def write_key(shared_temp_directory, **_):
        with tempfile.NamedTemporaryFile(dir=shared_temp_directory) as key:
            return Path(key.name)

    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / home))
    monkeypatch.setattr(shutil, "which", lambda name: name)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=write_key))
    assert cluster._slurm(Cluster(kind="slurm"), tmp_path / "scratch").parent == tmp_path / expected
