"""Our solvers beside the general ones and beside nominal MPC: time, accuracy and peak memory.

    python benchmarks/speed.py [full] [race] [replan] [growth] [--limit 120]

It prints Markdown tables. Run it alone, on Linux. It needs the `benchmarks` extra. `binding.py` has
the problems whose constraints raise the value.
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable
from functools import partial
from itertools import product

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", RAYON_NUM_THREADS="1")
os.environ["REGRET_MPC_CACHE"] = "off"

import full_solves
import numpy as np
from full_solves import ACCURACY, GENERAL, Timing, isolated
from tables import head, row

from regret_mpc_ros import Scenario, load_scenario
from regret_mpc_ros.solvers.compiled import kernels
from regret_mpc_ros.synthesis.size import MAX_CVXPY_SIDE
from regret_mpc_ros.synthesis.terminal import terminal_ingredients

PLANTS = ("paper", "double_integrator", "cartpole", "crazyflie")
MODES = ("regret", "hinf", "h2")
HORIZONS = (10, 12, 15, 20, 50, 100)
RACES: dict[str, dict[str, object]] = {
    "regret": {},
    "hinf": {"mode": "hinf"},
    "regret, no tie-break": {"correlation": "none"},
}
CHAIN_STATES = (2, 4, 8, 12, 16, 24)


def chain(states: int) -> Scenario:
    """Return unit masses, lightly damped, joined by unit springs between two walls, at T = 20.

    Every other mass has an actuator, and every mass is pushed.
    """
    masses = states // 2
    unit, zero = np.eye(masses), np.zeros((masses, masses))
    springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * unit
    pushes = np.vstack((zero, unit))
    A = np.block([[zero, unit], [springs, -0.2 * unit]])
    content = {
        "plant": {"A": A, "B": pushes[:, ::2], "E": pushes, "dt": 0.5, "continuous": True},
        "cost": {"Q": 1, "R": 1},
        "constraints": {"x_min": -4, "x_max": 4, "u_min": -1, "u_max": 1},
        "disturbance_set": {"w_min": -0.05, "w_max": 0.05},
        "simulation": {"x0": np.r_[np.full(masses, 0.3), np.zeros(masses)]},
    }
    return Scenario.from_dict(content, f"chain of {states}")


def solves(scenario: Scenario, limit: float, names: Iterable[str]) -> dict[str, Timing]:
    """Measure each contender. Clarabel is left out where it would need many gigabytes."""
    scenario = scenario.override({"controller.gap": ACCURACY})
    terminal, plant = terminal_ingredients(scenario), scenario.plant
    results = {"ours": isolated(10 * limit, full_solves.ours, scenario, terminal)}
    side, optimum = (
        1 + (plant.m + plant.p) * scenario.controller.horizon,
        results["ours"].lower_bound,
    )
    for name in names:
        if name != "clarabel" or side <= MAX_CVXPY_SIDE:
            results[name] = isolated(limit, full_solves.general, scenario, terminal, name, optimum)
    return results


def cell(results: dict[str, Timing], name: str, limit: float) -> str:
    """Describe a solve: seconds, excess over our lower bound, and peak memory."""
    if name not in results:
        return "not run"
    seconds, value, *_, megabytes = results[name]
    if seconds is None:
        return f"over {limit:.0f} s"
    excess = "unsafe" if value is None else f"{value / results['ours'].lower_bound - 1:.3%}"
    return f"{seconds:.3g} s, {excess}, {megabytes:.0f} MB"


def full(args: argparse.Namespace) -> None:
    """One cold solve of each shipped plant at its x0."""
    head("Plant", "Mode", "Ours", *GENERAL)
    for name, mode in product(PLANTS, MODES[:2]):
        results = solves(load_scenario(name, {"controller.mode": mode}), args.limit, GENERAL)
        row(name, mode, *(cell(results, each, args.limit) for each in ("ours", *GENERAL)))


def race(args: argparse.Namespace) -> None:
    """The paper's plant against SCS at its quickest, and how far each is from the tie-break."""
    print(f"\nThe compiled kernels are {'in use' if kernels else 'missing'}.")
    head("Ours", "Times faster", "Quartiles", "Tie-break: ours", "scs", "scs_tuned", "Polished")
    rivals = {}
    for title, settings in RACES.items():
        scenario = load_scenario("paper", {"controller": settings | {"gap": ACCURACY}})
        terminal = terminal_ingredients(scenario)
        results = solves(scenario, args.limit, ("scs", "scs_tuned"))
        attempt = results["scs_tuned"].attempt
        rivals[title] = partial(full_solves.speed_ups, scenario, terminal, attempt)
        ratios, tie_break = rivals[title](partial(full_solves.ours, scenario, terminal)), [""] * 4
        if "correlation" not in settings:
            best = full_solves.ours(scenario, terminal, polish=True)
            misses = (f"{each.expected / best.expected - 1:+.1%}" for each in results.values())
            tie_break = [*misses, f"{best.seconds:.2g} s"]
        row(title, *_quartiles(ratios), *tie_break)
    crazyflie = load_scenario("crazyflie", {"controller.horizon": 20})
    prepared = rivals["regret"](partial(full_solves.preparation, crazyflie))
    row("Crazyflie's preparation", *_quartiles(prepared), *[""] * 4)


def _quartiles(ratios: list[float]) -> tuple[str, str]:
    low, middle, high = np.percentile(ratios, [25, 50, 75])
    return f"{middle:.3g}", f"{low:.3g} to {high:.3g}"


def replan(_: argparse.Namespace) -> None:
    """The median replan beside the median step of nominal MPC."""
    from replans import replan_seconds

    head("Scenario", "Mode", "Ours", "DAQP", "OSQP", "Ours / faster")
    scenarios = [load_scenario(n, {"controller.mode": mode}) for n, mode in product(PLANTS, MODES)]
    for scenario in (
        *scenarios,
        *map(load_scenario, ("memory", "adaptive")),
        *map(chain, CHAIN_STATES),
    ):
        ours, *others = replan_seconds(scenario).values()
        times = (f"{1e6 * seconds:.1f} µs" for seconds in (ours, *others))
        row(scenario.name, scenario.controller.mode, *times, f"{ours / min(others):.1f}")


def growth(_: argparse.Namespace) -> None:
    """A regret solve as the horizon grows: where no bound binds, and where they do. In turns."""
    plants = "paper", "double_integrator"
    head("T", *plants)
    grid = [
        [load_scenario(name, {"controller": {"horizon": T, "gap": ACCURACY}}) for name in plants]
        for T in HORIZONS
    ]
    problems = [(each, terminal_ingredients(each)) for line in grid for each in line]
    turns = [[full_solves.ours(*each).seconds for each in problems] for _ in range(3)]
    for T, seconds in zip(HORIZONS, np.min(turns, axis=0).reshape(len(grid), -1), strict=True):
        row(T, *(f"{each:.3g} s" for each in seconds))


def main() -> None:
    """Run the parts that are asked for, or all."""
    parts = {part.__name__: part for part in (full, race, replan, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--limit", type=float, default=120, help="seconds for a general solver")
    args = parser.parse_args()
    if not set(args.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    for name in args.parts or parts:
        parts[name](args)


if __name__ == "__main__":
    main()
