"""How the model says that the measured signals have moved over the last steps."""

from __future__ import annotations

import numpy as np

from regret_mpc_ros.model.arrays import Array, with_newest
from regret_mpc_ros.runtime.robot.smoother import LAGS, Smoother
from regret_mpc_ros.scenario.scenario import Scenario

REMEMBERED_STEPS = 32
"""An older sample is carried forward by this many steps only."""
PROMPT_STEPS = 50
"""After so many steps without an old sample, the smoother rests until the next one comes."""
LEARNING_RATE = 0.1
"""For a steady load. A faster one would feed the errors of carried samples back into them."""


class Motion:
    """Carries a sample from its own time to the step's. Else its age would count as disturbance.

    Attributes:
        expected: The signals that the model predicts for the next step; None without a last step.
    """

    def __init__(self, scenario: Scenario, signals: tuple[str, ...]) -> None:
        self._scenario = scenario
        self._plant = plant = scenario.plant
        self._rows = plant.signal_rows(signals, plant.input_delay.max())[:, : plant.n]
        self._w = scenario.disturbance_set.centre
        self._changes = np.zeros((REMEMBERED_STEPS, len(signals)))  # the newest first
        self._steps_back = np.arange(REMEMBERED_STEPS)[:, None]
        self._sent = np.tile(plant.u_op, (plant.input_delay.max(), 1))
        self._predicted, self._load = plant.x_op, np.zeros(plant.n)
        self._smoother: Smoother | None = None
        self._prompt = 0
        self.expected: Array | None = None

    def note(self, u: Array, x: Array | None = None, d: Array | None = None) -> None:
        """Note a step's input. Without its state x, the motion so far is forgotten."""
        acting = self._plant.acting(u, self._sent)
        self._sent = with_newest(u, self._sent)
        if x is None:
            self._changes[:], self._load[:], self.expected = 0.0, 0.0, None
            self._smoother = None
            return
        if self.expected is not None:
            self._load += LEARNING_RATE * (x - self._predicted)
        self._predicted = self._plant.step(x, acting, self._w, d) + self._load
        self.expected = self._rows @ self._predicted
        if (smoother := self._smoother) is not None:
            smoother.advance(self._plant.step(smoother.x, acting, self._w, d) + self._load)
        self._changes[1:] = self._changes[:-1]
        self._changes[0] = self.expected - self._rows @ x

    def carried(self, values: Array, ages: Array, is_new: Array) -> Array:
        """Return samples that are `ages` seconds old as they would be at the next step."""
        steps = ages / self._plant.dt
        needs_care = self._scenario.measurement is not None and (steps[is_new] > 1).any()
        self._prompt = 0 if needs_care else self._prompt + 1
        if self._prompt > PROMPT_STEPS:
            self._smoother = None
        elif self._smoother is None and needs_care and self.expected is not None:
            past = self.expected - np.cumsum(self._changes[:LAGS], axis=0)
            self._smoother = Smoother(self._scenario, self._rows, self._predicted, past)
        if self._smoother is not None:
            known = values + self._since(steps) - self._since(np.minimum(steps, LAGS))
            return known + self._smoother.moved(known, steps, is_new)
        return values + self._since(steps)

    def _since(self, steps: Array) -> Array:
        shares = np.minimum(np.maximum(steps - self._steps_back, 0.0), 1.0)
        shares[0] += np.maximum(np.minimum(steps, 0.0), -1.0)  # a sample from just after the step
        return (shares * self._changes).sum(axis=0)
