"""A whole replan beside a step of nominal MPC, on the same plant, horizon and states."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from time import perf_counter, process_time
from typing import Any

import daqp
import numpy as np
import osqp
from scipy import sparse

from regret_mpc_ros import Controller, Observation, PolicyBuffer, Run, Scenario, simulate
from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.synthesis.assembly import assemble
from regret_mpc_ros.synthesis.objective import Objective

_STEPS = 300
_REPEATS = 7
_REPLAYS = 15


def replan_seconds(scenario: Scenario) -> dict[str, float]:
    """Return the median step of each, over the states of a closed-loop run at s = 1."""
    scenario = scenario.override(
        {
            "controller.replan_every": 1,
            "simulation.steps": _STEPS,
            "simulation.disturbance": {"profile": "sin", "frequency": 5},
        }
    )
    run, controller = simulate(scenario), Controller(scenario)
    nominal = _NominalMpc(controller)
    contenders: dict[str, tuple[Callable[[Any], object], Sequence[Any]]] = {
        "ours": (controller.update, _observations(run)),
        "daqp": (nominal.with_daqp, list(run.x)),
        "osqp": (nominal.with_osqp, list(run.x)),
    }
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(_REPEATS):  # in turns, so that all meet the same machine
        for name, (step, inputs) in contenders.items():
            for given in inputs:
                started = perf_counter()
                step(given)
                times[name].append(perf_counter() - started)
    return {name: float(np.median(values)) for name, values in times.items()}


def binding_replans(scenario: Scenario) -> tuple[Array, Array]:
    """Return our replans and DAQP's steps, in processor time, at the states where its bounds bind.

    Each is the quickest of some replays of one run, by controllers that start afresh.
    """
    scenario = scenario.override({"controller.replan_every": 1})
    observations, times = _observations(simulate(scenario)), []
    controllers = [Controller(scenario) for _ in range(_REPLAYS)]
    for controller in controllers:
        controller.check_start(scenario.simulation.x0)
    for controller, nominal in [(each, _NominalMpc(each)) for each in controllers]:
        ours = [_seconds(controller.update, each) for each in observations]
        times.append((ours, [_seconds(nominal.with_daqp, each.x) for each in observations]))
    binding = [nominal.binds(each.x) for each in observations]
    return tuple(np.min(times, axis=0)[:, binding])


def _seconds(step: Callable[[Any], object], given: object) -> float:
    started = process_time()
    step(given)
    return process_time() - started


def _observations(run: Run) -> list[Observation]:
    """Return what a buffer tells the controller in this run."""
    controller, buffer, observations = Controller(run.scenario), PolicyBuffer(run.scenario), []
    for step, x in enumerate(run.x):
        observations.append(buffer.observe(step, x))
        buffer.offer(controller.update(observations[-1]))
        buffer.apply()
    return observations


class _NominalMpc:
    """The same cost, constraints and terminal set with w = 0, in the form that solves fastest.

    It is condensed and prestabilised, so its Hessian is the identity and only its bounds change.
    Opposite rows are merged. Both solvers keep their workspace and start warm.
    """

    def __init__(self, controller: Controller) -> None:
        problem = assemble(
            controller.scenario, controller.terminal, Objective.of(controller.scenario)
        )
        rows = np.hstack((problem.G, -problem.room[:, problem.layout.state]))[problem.steered]
        norms, k = np.linalg.norm(rows, axis=1), len(problem.N)
        rows /= norms[:, None]
        cosines = rows @ rows.T
        mirror = cosines.argmin(axis=1)
        paired = cosines.min(axis=1) < -1 + 1e-12
        keep = ~paired | (np.arange(len(rows)) < mirror)
        self._upper, self._lower = (
            1 / norms[keep],
            np.where(paired, -1 / norms[mirror], -1e30)[keep],
        )
        G, self._C = rows[keep, :k].copy(), rows[keep, k:].copy()
        self._first = problem.horizon.inputs[0, :, : controller.scenario.plant.n + k]
        self._daqp, self._osqp = daqp.Model(), osqp.OSQP()
        self._daqp.setup(np.eye(k), np.zeros(k), G, self._upper, self._lower)
        self._osqp.setup(
            sparse.eye(k, format="csc"),
            np.zeros(k),
            sparse.csc_matrix(G),
            self._lower,
            self._upper,
            verbose=False,
            check_termination=5,
        )

    def binds(self, x: Array) -> bool:
        used = self._C.dot(x)
        return bool(((used > self._upper) | (used < self._lower)).any())

    def with_daqp(self, x: Array) -> Array:
        used = self._C.dot(x)
        self._daqp.update(bupper=self._upper - used, blower=self._lower - used)
        z, _, status, _ = self._daqp.solve()
        if status < 1:
            raise RuntimeError(f"DAQP failed with status {status}.")
        return self._first.dot(np.concatenate((x, z)))

    def with_osqp(self, x: Array) -> Array:
        used = self._C.dot(x)
        self._osqp.update(u=self._upper - used, l=self._lower - used)
        return self._first.dot(np.concatenate((x, self._osqp.solve(raise_error=False).x)))
