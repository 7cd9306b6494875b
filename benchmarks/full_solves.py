"""One cold full solve, by us and by the general solvers, each in a process of its own."""

from __future__ import annotations

from collections.abc import Callable
from multiprocessing import get_context
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

from regret_mpc_ros import Controller, Scenario
from regret_mpc_ros.solvers.backends import structured
from regret_mpc_ros.solvers.interface import Optimum, certify
from regret_mpc_ros.synthesis.assembly import assemble
from regret_mpc_ros.synthesis.objective import Objective
from regret_mpc_ros.synthesis.problem import Problem
from regret_mpc_ros.synthesis.terminal import Terminal

ACCURACY = 1e-3
GENERAL: dict[str, tuple[str, list[tuple[float, dict[str, float]]]]] = {
    "clarabel": ("CLARABEL", [(1e-6, {})]),
    "scs": ("SCS", [(1e-4, {})]),
    "scs_tuned": ("SCS", [(3 * e, {"eps": e}) for e in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5)]),
}
"""The attempts of each contender: how far inside the constraints it aims, and its options. The
tuned one is charged only for the first attempt that turns out accurate."""


class Timing(NamedTuple):
    """`value` is None if the policy is not safe, and `seconds` if the time limit passed."""

    seconds: float | None
    value: float | None = None
    lower_bound: float = 0.0
    megabytes: float = 0.0


def isolated(limit: float, measure: Callable[..., Timing], *arguments: Any) -> Timing:
    """Measure in a fresh process, which gives its peak memory and can be stopped."""
    with get_context("spawn").Pool(1) as pool:
        job = pool.apply_async(_with_memory, (measure, *arguments))
        job.wait(limit + 5)
        return job.get() if job.ready() else Timing(None)


def ours(scenario: Scenario, terminal: Terminal) -> Timing:
    """Return the median of up to five solves, none of which reuses anything."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 3:
        seconds, found = _timed(scenario, terminal, structured)
        times.append(seconds)
    return Timing(median(times), *((found.value, found.lower_bound) if found else ()))


def general(scenario: Scenario, terminal: Terminal, name: str, optimum: float) -> Timing:
    """Time CVXPY and one of its solvers on the same condensed problem."""
    from regret_mpc_ros.solvers.conic import Model

    solver, attempts = GENERAL[name]
    for margin, options in attempts:

        def solve(problem: Problem, q: Any, margin: float = margin, options: Any = options) -> Any:
            model = Model(problem, q, margin)
            return model.solve(solver, **options) and certify(problem, q, model.policy(), None)

        seconds, found = _timed(scenario, terminal, solve)
        if found and found.value <= optimum * (1 + ACCURACY):
            break
    return Timing(seconds, found.value if found else None)


def preparation(scenario: Scenario) -> Timing:
    """Time all that a controller does before its first step."""
    started = perf_counter()
    Controller(scenario).check_start(scenario.simulation.x0)
    return Timing(perf_counter() - started)


def _timed(
    scenario: Scenario, terminal: Terminal, solve: Callable[..., Optimum | None]
) -> tuple[float, Optimum | None]:
    started = perf_counter()
    problem = assemble(scenario, terminal, Objective.of(scenario))
    found = solve(problem, problem.parameters(scenario.simulation.x0))
    return perf_counter() - started, found


def _with_memory(measure: Callable[..., Timing], *arguments: Any) -> Timing:
    timing = measure(*arguments)
    with open("/proc/self/status") as status:  # getrusage would count the parent's peak too
        peak = next(line for line in status if line.startswith("VmHWM"))
    return timing._replace(megabytes=int(peak.split()[1]) / 1024)
