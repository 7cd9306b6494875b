"""The benchmark that knows every disturbance in advance (Lemma 1 of the paper)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.plant import Plant
from regret_mpc_ros.scenario.scenario import Scenario
from regret_mpc_ros.synthesis.horizon import Horizon, condense
from regret_mpc_ros.synthesis.responses import Responses, core_columns


@dataclass(frozen=True, eq=False)
class Clairvoyant:
    """A non-causal linear policy over T steps.

    Attributes:
        responses: Its Φ_x and Φ_u.
        cost_matrix: C_T, such that its cost is δ'C_Tδ for δ = (x0, w), (n + p T, n + p T).
    """

    responses: Responses
    cost_matrix: Array

    @classmethod
    def shown(cls, scenario: Scenario, responses: Responses, cost_matrix: Array) -> Clairvoyant:
        """Return a policy for the scenario's core in the user's terms."""
        columns = core_columns(scenario, scenario.controller.horizon)
        return cls(responses.shown(scenario), columns.T @ cost_matrix @ columns)


def clairvoyant(scenario: Scenario) -> Clairvoyant:
    """Return the policy of least cost for every δ, over the scenario's horizon."""
    maps = free_end_horizon(scenario.reduced.core, scenario.controller.horizon)
    nu = np.hstack((np.zeros((len(maps.N), maps.plant.n)), -maps.N))
    return Clairvoyant.shown(scenario, Responses.of(maps, nu), maps.C)


def free_end_horizon(scenario: Scenario, T: int) -> Horizon:
    """Return T steps without a terminal cost."""
    return condense(scenario.plant, scenario.Q, scenario.R, np.zeros_like(scenario.Q), T)


class RunningClairvoyant:
    """The clairvoyant cost of a growing run, in constant time and memory per step.

    The least cost of arriving at x is cost + (x - end)' spread⁻¹ (x - end). That is a Kalman filter
    in which the inputs are the process noise and Q^(1/2) x is measured as zero.

    Attributes:
        cost: The least cost of the steps so far.
        end: Where the clairvoyant of those steps ends, (n,).
        spread: (n, n).
    """

    def __init__(self, plant: Plant, Q: Array, R: Array, x0: Array) -> None:
        self.cost = 0.0
        self.end = np.array(x0, dtype=float)
        self.spread = np.zeros_like(Q)
        self._A, self._Q = plant.A, Q
        self._input_spread = plant.B @ np.linalg.solve(R, plant.B.T)
        self._settled = False
        self._weight, self.transition = Q, plant.A

    def advance(self, push: Array) -> None:
        """Add one step, whose disturbance E w is `push`, (n,)."""
        if not self._settled:
            self._advance_spread()
        self.cost += float(self.end @ self._weight @ self.end)
        self.end = self.transition @ self.end + push

    def _advance_spread(self) -> None:
        shrink = np.linalg.inv(np.eye(len(self._Q)) + self.spread @ self._Q)
        self._weight, self.transition = self._Q @ shrink, self._A @ shrink
        spread = self.transition @ self.spread @ self._A.T + self._input_spread
        self._settled = np.abs(spread - self.spread).max() <= 1e-13 * np.abs(spread).max()
        self.spread = (spread + spread.T) / 2
