"""Adversaries and random vertices against random plants: count violations and unsafe steps.

    python benchmarks/safety.py [--plants 50] [--steps 100000]

Each plant runs in every mode, under two adversaries and random vertices of W. The value of s, the
formulation, the delay and the memory vary from run to run. The exit status is 1 on any failure.
"""

from __future__ import annotations

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from math import ceil
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from random_plants import stress_run

MODES = ("regret", "hinf", "h2")
PROFILES = ("adversary_constraint", "adversary_regret", "vertex")


def one_plant(seed: int, steps: int) -> tuple[Counter[str], float]:
    """Return the counts of all runs on one plant, and the least relative slack that they left."""
    counts: Counter[str] = Counter()
    nearest = 1.0
    for mode, profile in product(MODES, PROFILES):
        run = stress_run(seed, mode, profile, steps)
        limits, gap = run.scenario.constraints, run.scenario.controller.gap
        used = (
            run.x[:-1] @ limits.H[:, : run.x.shape[1]].T + run.u @ limits.H[:, run.x.shape[1] :].T
        )
        nearest = min(nearest, 1 - (used / limits.h).max())
        counts.update(replan.path for replan in run.replans)
        counts.update(steps=len(run.u), violations=run.violations, unsafe_runs=not run.guaranteed)
        counts.update(outside_gap=sum(r.gap > gap and r.path != "shift" for r in run.replans))
    return counts, nearest


def main() -> int:
    """Run all plants on all cores and print the totals."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=50)
    parser.add_argument("--steps", type=int, default=100_000)
    args = parser.parse_args()
    each = ceil(args.steps / (args.plants * len(MODES) * len(PROFILES)))
    total: Counter[str] = Counter()
    touched = 0
    with ProcessPoolExecutor() as pool:
        results = pool.map(one_plant, range(args.plants), [each] * args.plants)
        for seed, (counts, nearest) in enumerate(results):
            print(f"plant {seed}: least slack {nearest:.1e}, {dict(counts)}", file=sys.stderr)
            total.update(counts)
            touched += nearest < 1e-3
    print(f"{args.plants} plants, of which {touched} came within 0.1% of a bound")
    for name in ("steps", "violations", "unsafe_runs", "reuse", "full", "shift", "recovery"):
        print(f"{name:12} {total[name]:,}")
    print(f"{'outside_gap':12} {total['outside_gap']:,}")
    return int(total["violations"] + total["unsafe_runs"] + total["recovery"] > 0)


if __name__ == "__main__":
    sys.exit(main())
