"""`python -m benchmarks [NAME ...]` runs benchmarks, each in its own process, and puts their tables in the docs."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

from raypipe.runtime.cluster import ONE_THREAD

NAMES = (
    "bulletins",
    "location",
    "isc_locator",
    "relative",
    "readers",
    "reference",
    "layered",
    "sweeps",
    "vector_sweeps",
    "real_tables",
    "two_point",
    "jobs",
    "first_arrivals",
    "wavefronts",
    "cross_check",
    "pipeline",
)
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"there is no benchmark {unknown.pop()}; there are {', '.join(NAMES)}")
    for name in names or NAMES:
        words = [sys.executable, "-m", f"benchmarks.{name}"]
        tables = subprocess.check_output(words, env=os.environ | ONE_THREAD, text=True)
        print(tables, flush=True)
        before, mark, rest = PAGE.read_text().partition(f"<!-- {name} -->\n")
        block = f"{tables}Measured by `make bench ONLY={name}` on: {_machine()}.\n"
        PAGE.write_text(before + mark + block + rest[rest.index("<!-- end -->") :])


if __name__ == "__main__":
    main(sys.argv[1:])
