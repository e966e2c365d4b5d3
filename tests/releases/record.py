"""Record a release: its public surface, and the stores that it writes for the synthetic project beside this file.

    python tests/releases/record.py 4c6629a config.yaml
    python tests/releases/record.py 150a3c6 config.yaml relocation.yaml

The commit's own code runs, so its kernels are compiled, which can take minutes.
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
# Stores hold the paths of their inputs, so the project is run in a folder whose name says nothing of the machine.
PROJECT = Path("/tmp/project")


def unpack(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=HERE.parents[1], check=True, stdout=subprocess.PIPE)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder, filter="data")


def python(code, *words):
    """What Python prints with the raypipe in the folder `code`."""
    environment = os.environ | {"PYTHONPATH": str(code)}
    done = subprocess.run([sys.executable, *words], cwd=PROJECT, env=environment, check=True, stdout=subprocess.PIPE)
    return done.stdout


def anonymous(member):
    """A member without its owner. Logs and the run's private folder are left out, for they name the machine."""
    if {"logs", ".raypipe"} & set(Path(member.name).parts):
        return None
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    member.mtime = 0
    return member


def record(commit, *configs):
    kept = HERE / commit
    kept.mkdir(exist_ok=True)
    shutil.copytree(HERE / "project", PROJECT)
    try:
        with tempfile.TemporaryDirectory() as code:
            unpack(commit, code)
            (kept / "surface.json").write_bytes(python(code, HERE / "surface.py"))
            for config in configs:
                python(code, "-m", "raypipe", "run", config, "--cores", "1")
        with tarfile.open(kept / "project.tar.xz", "w:xz") as tar:
            tar.add(PROJECT, "project", filter=anonymous)
    finally:
        shutil.rmtree(PROJECT)


if __name__ == "__main__":
    record(*sys.argv[1:])
