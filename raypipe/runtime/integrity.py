"""Whether a store is still as it was written."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from raypipe.errors import InputError
from raypipe.files.checksums import DamageError, checked_bytes
from raypipe.runtime.digests import SEAL, is_sealed, sha256


def extent_on_disk(store: Path, names: Iterable[str]) -> list[int]:
    """The number of some arrays' files, and their bytes. That shows a lost or cut file without reading any."""
    folders = (each for name in names for each in os.walk(store / name))
    sizes = [os.stat(f"{folder}/{name}").st_size for folder, _, files in folders for name in files]  # noqa: PTH116
    return [len(sizes), sum(sizes)]


def damaged_arrays(store: Path, attrs: Mapping[str, Any]) -> list[str]:
    """The arrays of a store that are not as they were written. This reads all their files."""

    def is_sound(name: str, sum_: str) -> bool:
        try:
            return sha256(store / name) == sum_
        except InputError:
            return False

    return [name for name, sum_ in attrs.get("checksums", {}).items() if not is_sound(name, sum_)]


def added_entries(store: Path, attrs: Mapping[str, Any]) -> list[Path]:
    """The variables and files in a store that raypipe did not write, less hidden ones such as Snakemake's."""
    own = {"zarr.json", *attrs.get("checksums", ())}
    return sorted(path for path in store.glob("[!.]*") if path.name not in own)


def alterations(store: Path, attrs: Mapping[str, Any]) -> list[str]:
    """In words, what has been done to a store's variables and metadata. This reads no chunk."""
    if "checksums" not in attrs:
        return ["its attributes are lost"]  # as they are when xarray adds a variable
    found = [f"{path.name} was added" for path in added_entries(store, attrs) if path.is_dir()]
    if SEAL in attrs and not is_sealed(attrs):
        found.append("its attributes have changed")
    consolidated = json.loads((store / "zarr.json").read_bytes()).get("consolidated_metadata") or {}
    copies = consolidated.get("metadata", {})
    changed = [name for name in attrs["checksums"] if _has_other_metadata(store / name, copies.get(name))]
    return found + [f"the metadata of {', '.join(changed)} have changed"] * bool(changed)


def _has_other_metadata(array: Path, consolidated: object) -> bool:
    """xarray reads the store's consolidated copy of an array's metadata, and the stages read the array's own."""
    if not (array / "zarr.json").exists():  # that is a loss, which its checksum shows
        return False
    try:
        own = json.loads(checked_bytes(array, "zarr.json") or b"")
    except (DamageError, ValueError):
        return True
    return json.dumps(own, sort_keys=True) != json.dumps(consolidated, sort_keys=True)


def faults_of(store: Path, attrs: Mapping[str, Any]) -> list[str]:
    """In words, all that is wrong with a store itself."""
    return [*(f"the data of {name} are damaged" for name in damaged_arrays(store, attrs)), *alterations(store, attrs)]
