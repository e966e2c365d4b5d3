"""Times and paths in ak135, against ObsPy and quadrature."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from obspy.taup import TauPyModel

import raypipe
from benchmarks.measure import figure, race, run, table, timed
from raypipe.models.base import Model
from raypipe.solvers.depth_only.reference_rays.solver import ReferenceSolver
from tests.helpers import synthetic_table, write_config
from tests.oracles.quadrature import first_direct

PAIRS, PATHS, PEER_PAIRS = 1_000_000, 20_000, 100


def _row(
    title: str, model: Model, few: list[tuple[float, float]], both: dict[str, Any], count: int, ours: np.ndarray
) -> tuple[Any, ...]:
    exact = np.concatenate([first_direct(model, "P", at, np.array([reach])) for at, reach in few])
    rates = count / both["ours"].seconds, PEER_PAIRS / both["peer"].seconds
    errors = [1000 * float(np.abs(each[:PEER_PAIRS] - exact).max()) for each in (ours, both["peer"].result)]
    return title, *rates, rates[0] / rates[1], *errors


def _paths(title: str, model: Model, peer: TauPyModel, depth: np.ndarray, distance: np.ndarray) -> tuple[Any, ...]:
    """ObsPy is asked for `p` only if some pair could have it."""
    few, names = (
        list(zip(depth[:PEER_PAIRS], distance[:PEER_PAIRS], strict=True)),
        ["P"] + ["p"] * int(distance.min() < 15),
    )
    both = race(
        {
            "ours": lambda: raypipe.ray_paths(model, "P", distance_deg=distance, source_depth_km=depth, step_km=50),
            "peer": lambda: [peer.get_ray_paths(*pair, names)[0].path["time"][-1] for pair in few],
        }
    )
    paths = both["ours"].result
    return _row(title, model, few, both, PATHS, paths["time"].values[np.cumsum(paths["point_count"].values) - 1])


def main(folder: Path) -> None:
    random, model, peer = np.random.default_rng(0), raypipe.load_model("ak135"), TauPyModel("ak135", cache=False)
    depth, distance = random.uniform(0, 700, PAIRS), random.uniform(0, 95, PAIRS)
    few = list(zip(depth[:PEER_PAIRS], distance[:PEER_PAIRS], strict=True))
    times = race(
        {
            "ours": lambda: (
                raypipe.travel_times(model, "P", distance_deg=distance, source_depth_km=depth)["time"].values
            ),
            "peer": lambda: [peer.get_travel_times(*pair, ["p", "P"])[0].time for pair in few],
        },
        5,
    )
    rows = [_row("first P, 0 to 95°, each at its own depth", model, few, times, PAIRS, times["ours"].result)]
    rows.append(_paths("its path, in 50 km steps", model, peer, depth[:PATHS], distance[:PATHS]))
    rows.append(_paths("such paths at 32 to 90°", model, peer, depth[:PATHS], random.uniform(32, 90, PATHS)))
    table(("", "raypipe (1/s)", "ObsPy (1/s)", "ratio", "raypipe's error (ms)", "ObsPy's error (ms)"), rows)

    synthetic_table(PAIRS, phases=("P",)).to_parquet(folder / "picks.parquet")
    sections = {"models": {"m": {"source": "ak135"}}, "catalogues": {"c": {"picks": "picks.parquet"}}}
    stored = run(write_config(folder, **sections, residuals={"r": {"catalogue": "c", "model": "m", "rays": True}}))
    print(f"The ak135 table builds in {figure(timed(lambda: ReferenceSolver.build(model)).seconds)} s.")
    print(f"A million teleseismic paths are stored in {stored.stages['rays/r']:.0f} s on two cores,", end=" ")
    print(f"with at most {stored.peak_mib:,.0f} MiB over all processes.\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
