"""One plan being carried out, step by step."""

from __future__ import annotations

import numpy as np

from regret_mpc_ros.control.plan import Plan
from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.plant import Plant


class Execution:
    """A plan, and the disturbances that it has met so far.

    The plan's own inputs and those disturbances predict the state. What the prediction misses (a
    clipped input, or a push that E cannot express) is corrected with the terminal gain, so that an
    unstable plant never runs open loop. While the model holds, that correction is zero.
    """

    def __init__(self, plant: Plant, plan: Plan) -> None:
        self.plan = plan
        self.elapsed = 0
        self._plant = plant
        self._seen = np.zeros(plan.feedback.shape[1])
        self._predicted = plan.state

    @property
    def steps_left(self) -> int:
        """The steps until the terminal law takes over."""
        return max(len(self.plan.nominal) - self.elapsed, 0)

    def input(self, x: Array) -> Array:
        """Return the policy's input for the current step and the measured state."""
        plan = self.plan
        if not self.steps_left:
            return plan.u_ref + plan.terminal_gain @ (x - plan.x_ref)
        return self._planned_input() + plan.terminal_gain @ (x - self._predicted)

    def advance(self, w: Array) -> None:
        """Move on by one step, during which the disturbance was w."""
        if self.steps_left:
            self._predicted = self._plant.step(self._predicted, self._planned_input(), w)
            self._seen[len(w) * self.elapsed : len(w) * (self.elapsed + 1)] = w
        self.elapsed += 1

    def _planned_input(self) -> Array:
        t, m = self.elapsed, self._plant.m
        return self.plan.nominal[t] + self.plan.feedback[m * t : m * (t + 1)] @ self._seen
