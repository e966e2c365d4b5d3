"""Reading the files of a stored array, each checked against the list of SHA-256 sums in the array's folder.

The list is in the form that `sha256sum -c` takes. An array without one, which is of an earlier release or of another
program or is still being written, is read unchecked.
"""

import hashlib
import itertools
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from raypipe.errors import InputError

SUMS_FILE = "SHA256SUMS"


class DamageError(InputError):
    """A file of ours is not as it was written."""


def damage_error(path: Path, cause: str) -> DamageError:
    return DamageError(f"{path}: is damaged, or was edited in place ({cause})")


def sums_text(sums: Mapping[str, str]) -> bytes:
    return "".join(f"{sum_}  {name}\n" for name, sum_ in sums.items()).encode()


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None


def listed_sums(array: Path) -> dict[Path, str]:
    """The SHA-256 that each of an array's files had when it was written."""
    lines = (_content(array / SUMS_FILE) or b"").decode(errors="replace").splitlines()
    return {array / line[66:]: line[:64] for line in lines}


def checked_bytes(array: Path, name: str) -> bytes | None:
    """The content of one of an array's files; None if it never had that file."""
    content, sums = _content(array / name), _content(array / SUMS_FILE)
    if sums is None:
        return content
    if content is None and f"  {name}\n".encode() in sums:
        raise damage_error(array, f"{name} is missing")
    if content is not None and sums_text({name: hashlib.sha256(content).hexdigest()}) not in sums:
        raise damage_error(array, f"{name} does not match its checksum")
    return content


def check_chunks(array: Path, region: Sequence[int | slice] = ()) -> None:
    """Check the chunks that hold a region of an array, before zarr reads them. By default it is the whole."""
    if not (array / SUMS_FILE).exists():
        return
    if (content := checked_bytes(array, "zarr.json")) is None:
        raise damage_error(array, "zarr.json is missing")
    metadata, numbers = json.loads(content), []
    chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    region = [*region, *[slice(None)] * (len(chunks) - len(region))]
    for length, size, part in zip(metadata["shape"], chunks, region, strict=True):
        indices = range(length)[part] if isinstance(part, slice) else [range(length)[part]]
        low, high = sorted((indices[0], indices[-1])) if indices else (0, -1)
        numbers.append(range(low // size, high // size + 1))
    for place in itertools.product(*numbers):
        checked_bytes(array, "/".join(("c", *map(str, place))))
