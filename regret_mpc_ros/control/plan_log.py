"""The plans that went out and the steps since, from which the rest of the plan in force follows."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from regret_mpc_ros.control.buffer.execution import Execution
from regret_mpc_ros.control.buffer.observer import ExactObserver
from regret_mpc_ros.control.choice import Choice, Reaction
from regret_mpc_ros.control.plan import Belief, Observation, Plan
from regret_mpc_ros.model.arrays import Array, with_newest
from regret_mpc_ros.model.sets import TOLERANCE
from regret_mpc_ros.scenario.scenario import Scenario
from regret_mpc_ros.synthesis.horizon import Horizon
from regret_mpc_ros.synthesis.sensing import Sensing

_PLANS_KEPT = 64


class Transition(NamedTuple):
    """One step: the beliefs at its two ends, the input v that was applied, and the ω that came."""

    before: Belief
    v: Array
    disturbance: Array
    after: Belief


class PlanLog:
    """Only stores, until the rest of a plan is asked for.

    Attributes:
        belief: That of the latest observation.
    """

    def __init__(self, scenario: Scenario, sensing: Sensing) -> None:
        self._reduction, self._observer = scenario.reduced, ExactObserver(scenario, sensing)
        self._plans: deque[tuple[Plan, Choice, Horizon]] = deque(maxlen=_PLANS_KEPT)
        self._seen: deque[Array] = deque(maxlen=scenario.controller.horizon)
        self._step, self._sent, self._unmeasured = (
            -2,
            scenario.reduced.first_sent,
            np.zeros(sensing.known),
        )
        self._is_repeat = False
        self.belief: Belief

    def observe(self, observation: Observation) -> Transition | None:
        """Note a step, and return the transition to it unless one is missing."""
        x = observation.x if observation.belief else self._observer.checked(np.ravel(observation.x))
        u, follows = observation.previous_input, observation.step == self._step + 1
        if observation.step <= self._step:
            self._plans.clear()
        self._is_repeat, self._step = observation.step == self._step, observation.step
        if u is None or not follows:
            self._seen.clear()
            self.belief = observation.belief or self._believed(x, None, None)
            return None
        before = self.belief
        v = self._reduction.core_input(before.state, u)
        self.belief = observation.belief or self._believed(x, u, v)
        if self.belief.disturbance is None:
            self._seen.clear()
            return None
        self._seen.append(self.belief.disturbance)
        return Transition(before, v, self.belief.disturbance, self.belief)

    def remember(self, plan: Plan, choice: Choice, horizon: Horizon) -> None:
        """Note the latest step's plan, unless the buffer may have taken another for that step."""
        if not self._is_repeat:
            self._plans.append((plan, choice, horizon))

    def rest(self, horizon: Horizon, path_only: bool = False) -> Choice | None:
        """Return the plan in force from this step on, with the terminal law to fill the horizon.

        With `path_only` its feedback is not worked out, and must not be used.
        """
        belief, T = self.belief, len(horizon.gains)
        known = [each for each in self._plans if each[0].start_step == belief.plan_step]
        elapsed = self._step - belief.plan_step
        if not known or known[-1][0].policy is None or len(self._seen) < elapsed < T:
            return None
        execution = Execution(known[-1][0].policy)
        if elapsed < T:
            for index in range(-elapsed, 0):
                execution.advance(self._seen[index])
        execution.elapsed = elapsed
        (_, old, old_horizon), plant = known[-1], horizon.plant
        # The terminal law's own feedback is alike at every step.
        changes = not path_only and (execution.policy.feedback.any() or horizon is not old_horizon)
        outlook = execution.outlook if changes else execution.calm_outlook
        nu = horizon.whiten(*outlook(plant, belief.state, T))
        return Choice(
            reaction=Reaction(nu[:, 1:]) if changes else old.reaction,
            nu=nu[:, 0],
            terminal=old.terminal,
            theta=old.theta,
            value=np.inf,
            lower_bound=0.0,
            gap=1.0,
            path="shift",
            guaranteed=belief.covered,
        )

    def _believed(self, x: Array, u: Array | None, v: Array | None) -> Belief:
        """Stand in for a buffer that told no belief. Its plan in force is not taken on trust."""
        if u is None or v is None:
            self._sent = self._reduction.first_sent
            state, omega, ratio = self._observer.begin(x, self._sent), None, 0.0
        else:
            self._sent = with_newest(u, self._sent)
            before = self.belief.state, v, self._unmeasured
            state, omega, ratio = self._observer.follow(*before, x, self._sent)
        latest = self._plans[-1][0].start_step if self._plans else -1
        return Belief(
            state, omega, ratio <= 1 + TOLERANCE, self._unmeasured, latest, False, None, 0
        )
