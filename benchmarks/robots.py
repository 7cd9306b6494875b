"""Four public robots in MuJoCo, each beside nominal MPC on the same task.

    python benchmarks/robots.py --robots x2 iiwa14 --modes regret hinf h2
    python benchmarks/robots.py --noisy --seeds 5
    python benchmarks/robots.py --noisy --again 3

With the exact state, W is the robot's own push. For the arm under load, and with --noisy, where
only positions are measured, it is what `estimate` finds in one run of nominal MPC on that task,
with another seed. With --again it is estimated anew from the controller's own last run.

Violations are summed over the seeds and counted on the true state; the other columns give the worst
seed. The error is the distance of the named positions from the request: its RMS on the eight, and
otherwise that of their mean over the last 2 s, which is the offset, or how far short it stops.
A replan is one `Controller.update`, in processor time.
"""

from __future__ import annotations

import argparse
import gc
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from time import process_time
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from nominal_mpc import nominal_run
from robot_tasks import FOLDER, ROBOTS, TASKS, scenario, wanted

from regret_mpc_ros import Controller, Observation, Plan, RegretMpcError, Run, Scenario
from regret_mpc_ros.analysis.estimate import Log, estimate
from regret_mpc_ros.scenario.overrides import parse_overrides
from regret_mpc_ros.sim.loop import drive
from regret_mpc_ros.sim.profiles import disturbance_source

SETTLED_SECONDS = 2.0
LOG_SEED = 1000
COLUMNS = "Robot|Task|Controller|Violations|Guaranteed|Error (mm or mrad)|Compared|Median (ms)"


class Timed(NamedTuple):
    """A run, and the processor time of each of its steps' planning."""

    run: Run
    seconds: list[float]


class TimedController(Controller):
    """Notes the processor time of each update."""

    seconds: list[float]

    def update(self, observation: Observation) -> Plan | None:
        started = process_time()
        plan = super().update(observation)
        self.seconds.append(process_time() - started)
        return plan


def controlled(problem: Scenario) -> Timed:
    """Run what `simulate` runs."""
    controller = TimedController(problem)
    controller.seconds = []
    controller.check_start(problem.simulation.x0)
    gc.freeze()  # As the nodes do, so that no full collection counts as a replan.
    run = Run.from_steps(problem, drive(controller, disturbance_source(problem)))
    return Timed(run, controller.seconds)


def with_estimated_set(problem: Scenario, run: Run) -> Scenario:
    """Return the problem with the W that a run's samples and inputs call for."""
    samples = run.x[:-1] if problem.measurement is None else run.measured
    W = estimate(problem, [Log(samples, run.u, run.d)]).disturbance_set
    return problem.override({"disturbance_set": {"w_min": W.lower, "w_max": W.upper}})


def error(robot: str, task: str, run: Run) -> float:
    """Return the RMS error of an eight, or the offset at the end of another task."""
    request = wanted(robot, task)[: len(run.x)]
    errors = run.x[:, : request.shape[1]] - request
    if task == "eight":
        return float(np.sqrt((errors**2).sum(axis=1).mean()))
    settled = errors[-round(SETTLED_SECONDS / run.scenario.plant.dt) :]
    return float(np.linalg.norm(settled.mean(axis=0)))


def cells(robot: str, task: str, results: list[Timed], yardstick: list[Timed]) -> str:
    """Return the figures of one controller over all seeds."""
    errors, nominal = ([error(robot, task, run) for run, _ in rs] for rs in (results, yardstick))
    compared = f"{max(errors) / np.linalg.norm(ROBOTS[robot].step):.2%} of the step"
    if task == "eight":
        compared = f"{max(np.divide(errors, nominal)):.2f} times nominal"
    milliseconds = 1e3 * np.concatenate([result.seconds for result in results])
    return (
        f"{sum(run.violations for run, _ in results)} | "
        f"{'yes' if all(run.guaranteed for run, _ in results) else 'no'} | "
        f"{1e3 * max(errors):.3g} | {compared} | "
        f"{np.median(milliseconds):.2f} | {milliseconds.max():.1f}"
    )


def rows(robot: str, task: str, args: argparse.Namespace) -> Iterator[str]:
    """Yield nominal MPC's row, and then those of each mode."""
    problem = scenario(robot, task, noisy=args.noisy, folder=args.folder)
    seeds = [{"simulation.seed": seed} for seed in range(args.seeds)]

    def nominal(changes: dict[str, int]) -> Timed:
        return Timed(*nominal_run(problem.override(changes), wanted(robot, task)))

    yardstick = [nominal(seed) for seed in seeds]
    yield f"nominal MPC | {cells(robot, task, yardstick, yardstick)}"
    first = problem
    if args.noisy or ("load" in task and not ROBOTS[robot].push_covers_load):
        first = with_estimated_set(problem, nominal({"simulation.seed": LOG_SEED}).run)
    for mode in args.modes:
        ours = first.override({"controller.mode": mode, **parse_overrides(args.set)})
        for repeat in range(args.again + 1):
            label = f"{mode}, estimated again ({repeat})" if repeat else mode
            try:
                results = [controlled(ours.override(seed)) for seed in seeds]
            except RegretMpcError as refusal:
                yield f"{label} | {refusal}"
                break
            yield f"{label} | {cells(robot, task, results, yardstick)}"
            if repeat < args.again:
                ours = with_estimated_set(ours, results[repeat % len(results)].run)


def main() -> None:
    """Print one Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, default=FOLDER, help="where the robots' files are")
    parser.add_argument("--robots", nargs="+", choices=ROBOTS, default=list(ROBOTS))
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--modes", nargs="*", default=["regret"])
    parser.add_argument("--noisy", action="store_true", help="measure noisy positions alone")
    parser.add_argument("--seeds", type=int, default=1, help="how many draws of the noise")
    parser.add_argument("--again", type=int, default=0, help="how often to estimate W anew")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    logging.disable(logging.WARNING)  # The table says how far short each robot stops.
    print("|", COLUMNS.replace("|", " | "), "| Slowest (ms) |\n" + "|---" * 9 + "|")
    for robot in args.robots:
        for task in args.tasks:
            for row in rows(robot, task, args):
                print(f"| {robot} | {task} | {row} |", flush=True)


if __name__ == "__main__":
    main()
