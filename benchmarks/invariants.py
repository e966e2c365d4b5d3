"""The long form of the property tests: many seeds of each invariant, and the coverage of ellipses by geometry.

python -m benchmarks.invariants [SEEDS]
"""

import sys
from functools import partial

from tests.location.networks import GEOMETRIES, MODELS, coverage
from tests.location.test_honest import check_invariants, check_shrinking
from tests.solvers.shared.test_ground import check_one_medium

_SHUFFLED = ("dense", "four P", "five P", "six P", "outside", "nearly a line")


def main(seeds: int = 20) -> None:
    checks = {"one medium": check_one_medium, "shrinking": check_shrinking}
    checks |= {f"order, repeats, weights: {name}": partial(check_invariants, geometry=name) for name in _SHUFFLED}
    for name, check in checks.items():
        failed = []
        for seed in range(100, 100 + seeds):
            try:
                check(seed)
            except AssertionError:
                failed.append(seed)
        print(f"{name}: {len(failed)} of {seeds} seeds fail", *failed, flush=True)

    print("geometry, model: share ok and share of those inside, with noise of 0.05 s and of 0.2 s")
    for geometry in GEOMETRIES:
        for model in MODELS:
            shares = [share for noise in (0.05, 0.2) for share in coverage(100, geometry, model, 50 * seeds, noise)]
            print(f"{geometry}, {model}:", *(f"{share:.2f}" for share in shares), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
