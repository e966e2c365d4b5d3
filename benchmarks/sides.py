"""Today's raypipe and another, each in a Python of its own that answers requests line by line."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
Side = subprocess.Popen[str]


@contextmanager
def sides(words: list[str], other: str) -> Iterator[list[Side]]:
    """Run one script with each. `other` is a commit, or a folder that holds the package."""
    with tempfile.TemporaryDirectory() as folder:
        if not Path(other).is_dir():
            archive = subprocess.check_output(["git", "archive", other, "raypipe"], cwd=ROOT)
            subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
            other = folder
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        both = [
            subprocess.Popen([sys.executable, "-P", *words], env=os.environ | {"PYTHONPATH": f"{code}:{ROOT}"}, **pipes)
            for code in (ROOT, other)
        ]
        try:
            yield both
        finally:
            for side in both:
                side.communicate()


def ask(side: Side, request: Any) -> Any:
    print(json.dumps(request), file=side.stdin, flush=True)
    return json.loads(side.stdout.readline())
