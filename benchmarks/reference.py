"""Times and paths in ak135, against ObsPy and quadrature."""

import tempfile
from pathlib import Path

import numpy as np
from obspy.taup import TauPyModel

import raypipe
from benchmarks.measure import figure, race, run, table, timed
from raypipe.solvers.depth_only.reference_rays.solver import ReferenceSolver
from tests.helpers import synthetic_table, write_config
from tests.oracles.quadrature import first_direct

PAIRS, PATHS, PEER_PAIRS = 1_000_000, 20_000, 100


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
    where = {"distance_deg": distance[:PATHS], "source_depth_km": depth[:PATHS]}
    paths = race(
        {
            "ours": lambda: raypipe.ray_paths(model, "P", **where, step_km=50),
            "peer": lambda: [peer.get_ray_paths(*pair, ["p", "P"])[0].path["time"][-1] for pair in few],
        }
    )
    exact = np.concatenate([first_direct(model, "P", at, np.array([reach])) for at, reach in few])
    ends = paths["ours"].result["time"].values[np.cumsum(paths["ours"].result["point_count"].values) - 1]
    rows = []
    for title, count, both, ours in (
        ("first P, 0 to 95°, each at its own depth", PAIRS, times, times["ours"].result),
        ("its path, in 50 km steps", PATHS, paths, ends),
    ):
        rates = count / both["ours"].seconds, PEER_PAIRS / both["peer"].seconds
        errors = [1000 * float(np.abs(each[:PEER_PAIRS] - exact).max()) for each in (ours, both["peer"].result)]
        rows.append((title, *rates, rates[0] / rates[1], *errors))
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
