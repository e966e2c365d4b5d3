"""The attributes of our own stores, read without zarr so that commands start quickly."""

import json
import os
from pathlib import Path
from typing import Any

from raypipe.errors import file_error
from raypipe.files.shipped import obspy_file
from raypipe.version import __version__

FORMAT_VERSION = 2


def _attrs(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def check_format(path: Path) -> dict[str, Any]:
    """The attributes of a zarr store, which may not be ours. One of a newer format is refused."""
    attrs = _attrs(path)
    version = attrs.get("format_version", 0) if "raypipe_version" in attrs else 0
    if not isinstance(version, int) or version > FORMAT_VERSION:
        cause = f"has format version {version}, from raypipe {attrs['raypipe_version']}"
        raise file_error(path, None, f"{cause}; raypipe {__version__} reads up to {FORMAT_VERSION}, so upgrade it")
    return attrs


def store_attrs(path: Path) -> dict[str, Any]:
    """The attributes of one of our stores."""
    attrs = check_format(path)
    if "raypipe_version" not in attrs:
        raise file_error(path, None, "is not a raypipe store" if path.exists() else "does not exist")
    return attrs


def input_path(store: Path, attrs: dict[str, Any], name: str) -> Path:
    """Where one of a store's `inputs` is now. Those of format version 1 are all absolute."""
    if name.startswith("obspy:"):
        return obspy_file(name.removeprefix("obspy:"))
    return Path(os.path.normpath(store.resolve() / attrs.get("project", "") / name))


def store_arrays(path: Path) -> dict[str, dict[str, int]]:
    """For each array of one of our stores, its length along each of its dimensions."""
    arrays = json.loads((path / "zarr.json").read_bytes())["consolidated_metadata"]["metadata"]
    return {name: dict(zip(each["dimension_names"], each["shape"], strict=True)) for name, each in arrays.items()}


def store_sizes(path: Path) -> str:
    sizes = {dim: size for array in store_arrays(path).values() for dim, size in array.items()}
    return ", ".join(f"{dim} {size:,}" for dim, size in sizes.items())


def state_of(store: Path | None) -> str:
    """A digest of all that one of our stores was made from."""
    return "" if store is None else str(store_attrs(store)["state"])
