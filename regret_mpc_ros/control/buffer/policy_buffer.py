"""The policy buffer: the side that owns the actuators, and needs no controller to stay safe."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from enum import Enum

import numpy as np

from regret_mpc_ros.control.buffer.execution import Execution
from regret_mpc_ros.control.buffer.observer import ExactObserver, FilterObserver
from regret_mpc_ros.control.buffer.plan_reader import PlanReader
from regret_mpc_ros.control.plan import Belief, Observation, Plan, model_id
from regret_mpc_ros.model.arrays import Array, with_newest
from regret_mpc_ros.model.errors import InputError
from regret_mpc_ros.model.sets import TOLERANCE
from regret_mpc_ros.scenario.scenario import Scenario
from regret_mpc_ros.synthesis.sensing import Sensing

_REMEMBERED_LAGS = 5
"""The next plan is expected to be as late as the latest of this many before it."""


class Verdict(Enum):
    """What became of an offered plan, with the reason as its value."""

    ACCEPTED = "accepted"
    REPEATED = "repeated: this plan is already in force"
    OUTDATED = "outdated: a newer plan is in force"
    LATE = "late: other inputs were applied since its start step"
    EARLY = "early: its start step has not come yet"
    OTHER_MODEL = "other model: it was planned for another plant, constraints or disturbance set"
    OTHER_STATE = "other state: it was planned for a state that this plant was not in"
    MALFORMED = "malformed: it has a wrong length or a non-finite number"

    @property
    def accepted(self) -> bool:
        """Whether the plan is now in force."""
        return self is Verdict.ACCEPTED


@dataclass
class _Step:
    """One step, in the core's coordinates but for `sent` and `u`."""

    number: int
    state: Array
    measured: Array
    sent: Array
    u: Array | None = None
    disturbance: Array | None = None


class PolicyBuffer:
    """Holds the plan in force and evaluates it. With sensors, it runs the estimator too.

    At each step, call `observe` and then `apply`. `offer` may be called at any time. Without new
    plans, the buffer runs the last one to its end and then the terminal law.

    Attributes:
        plan: The plan in force.
        disturbance_ratio: The factor by which W, and the noise's bounds, would have to grow to
            explain the current step; above 1 if they do not.
    """

    plan: Plan | None

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._reduction = scenario, scenario.reduced
        self._delay, self._horizon = scenario.controller.delay_steps, scenario.controller.horizon
        self._model_id, sensing = model_id(scenario), Sensing.of(scenario)
        self._model, self._reader = sensing.core.plant, PlanReader(scenario, sensing)
        kind = ExactObserver if scenario.measurement is None else FilterObserver
        self._observer = kind(scenario, sensing)
        self._history: deque[_Step] = deque(maxlen=self._horizon + 1)
        self._lags = deque([0], maxlen=_REMEMBERED_LAGS)
        self._has_moved = False
        self.reset()

    def reset(self) -> None:
        """Forget the plan and the past."""
        self._history.clear()
        self._execution: Execution | None = None
        self.plan = None
        self._void_before = self._stale_before = -1
        self.disturbance_ratio = 0.0

    @property
    def disturbance(self) -> Array | None:
        """The w that led to the current state, if it is known. With sensors, a guess of it."""
        if len(self._history) < 2 or (omega := self._history[-2].disturbance) is None:
            return None
        w, reduction = self._observer.guess_of_w(omega), self._reduction
        return np.asarray(reduction.w_centre[: len(w)] + reduction.w_scale[: len(w)] * w)

    @property
    def steps_left(self) -> int:
        """The steps until the terminal law takes over."""
        return self._execution.steps_left if self._execution else 0

    @property
    def waiting(self) -> bool:
        """Whether a plan is due and has not come: after s steps, or after w has left W."""
        if self._execution is None or self.plan is None:
            return True
        plan = self.plan
        return self._execution.elapsed >= plan.replan_after or plan.start_step < self._stale_before

    def observe(self, step: int, x: Array, d: Array | None = None) -> Observation:
        """Begin a step. If it does not follow the last one, the buffer starts afresh.

        Args:
            step: The step number.
            x: The state, or with `measurement` its signals, where NaN is a missing sample.
            d: The measured disturbance. By default it is the scenario's value for this step.
        """
        y, measured = self._observer.checked(x), self._measured(step, d)
        last = self._history[-1] if self._history else None
        sent = self._sent(last, step)
        if last is None or last.number != step - 1 or (last.u is None and self.plan is not None):
            self.reset()
            last = None
        if last is None or last.u is None:
            state, omega, self.disturbance_ratio = self._observer.begin(y, sent), None, 0.0
            self._has_moved &= step > 0
            if self._has_moved:  # What no sample shows need not be as simulation.x0 says now.
                self._observer.doubt()
        else:
            v = self._reduction.core_input(last.state, last.u)
            reading = self._observer.follow(last.state, v, last.measured, y, sent)
            state, omega, self.disturbance_ratio = reading
            last.disturbance, self._has_moved = omega, True
        if self.disturbance_ratio > 1 + TOLERANCE:
            self._void_before = self._stale_before = step
        elif self._observer.age < 0:  # A new plan would have no guarantee either, so it can wait.
            self._void_before = step
        now = _Step(step, state, measured, sent)
        self._history.append(now)
        if self._execution is not None and omega is not None:
            self._execution.advance(omega)
            if self._delay:
                now.u = self._input(self._execution, now)
        x = y if self._scenario.measurement is None else self._estimate(state)
        observation = Observation(step, x, self.waiting, last.u if last else None, now.u)
        return observation.with_belief(self._belief(now, omega))

    def offer(self, plan: Plan) -> Verdict:
        """Put a plan in force if it is the newest, and all since its start agrees with it.

        A first plan that is late is better than none. It is taken without its guarantee.
        """
        if plan.model_id != self._model_id:
            return Verdict.OTHER_MODEL
        if (policy := self._reader.policy_of(plan)) is None:
            return Verdict.MALFORMED
        if not self._history or plan.start_step > self._history[-1].number:
            return Verdict.EARLY
        if self.plan is not None and plan.start_step <= self.plan.start_step:
            same = plan.start_step == self.plan.start_step
            return Verdict.REPEATED if same else Verdict.OUTDATED
        now, first = self._history[-1], plan.start_step - self._history[0].number
        if first >= 0 and not _agree(policy.state, self._history[first].state):
            return Verdict.OTHER_STATE
        self._lags.append(now.number - plan.start_step + (now.u is not None))
        if first < 0:
            return Verdict.LATE
        execution = Execution(policy)
        if not self._catch_up(execution, first):
            if self.plan is not None:
                return Verdict.LATE
            plan = plan._replace(guaranteed=False, replan_after=1)
        self._execution, self.plan = execution, plan
        return Verdict.ACCEPTED

    def apply(self) -> Array | None:
        """Return the current step's input, within the input bounds; None if there is no plan."""
        if self._execution is None:
            return None
        now = self._history[-1]
        if now.u is None:
            now.u = self._input(self._execution, now)
        return now.u

    def record_input(self, u: Array) -> None:
        """Note the input that was really sent at this step, where it is not the one of `apply`."""
        now = self._history[-1]
        if now.u is None or not _agree(now.u, u):
            self._void_before = self._stale_before = now.number + 1
        now.u = np.array(u, dtype=float)

    def _measured(self, step: int, d: Array | None) -> Array:
        """Return the measured disturbance's channels of ω."""
        known, p, reduction = (
            self._scenario.measured_disturbance,
            self._scenario.plant.p,
            self._reduction,
        )
        if known is None:
            if d is not None and np.size(d):
                raise InputError(
                    "d was given, but the scenario has no measured_disturbance. Add it."
                )
            return reduction.w_centre[p:]
        d = np.array(known.at(step) if d is None else d, dtype=float, ndmin=1)
        if d.shape != (len(known.names),) or not np.isfinite(d).all():
            raise InputError(f"d must be a finite number for each of {', '.join(known.names)}.")
        return np.asarray((d - reduction.w_centre[p:]) / reduction.w_scale[p:])

    def _sent(self, last: _Step | None, step: int) -> Array:
        """Return the inputs before a step, newest first."""
        if last is None or not self._reduction.depth or step == 0 < last.number:
            return self._reduction.first_sent
        return last.sent if last.u is None else with_newest(last.u, last.sent)

    def _belief(self, now: _Step, omega: Array | None) -> Belief:
        plan, committed, lag = self.plan, None, min(max(self._lags), self._horizon - 1)
        if self._execution is not None and lag > self._delay:
            inputs = self._execution.outlook(self._model, now.state, lag)[1]
            committed = inputs.reshape(-1, inputs.shape[2])
        covered = plan is not None and plan.guaranteed and plan.start_step >= self._void_before
        explained, start = self.disturbance_ratio <= 1 + TOLERANCE, plan.start_step if plan else -1
        return Belief(
            now.state, omega, explained, now.measured, start, covered, committed, self._observer.age
        )

    def _catch_up(self, execution: Execution, first: int) -> bool:
        """Run a policy over the steps since its start, and say whether it gives their inputs."""
        agrees = True
        for index in range(first, len(self._history)):
            step = self._history[index]
            if step.u is not None:
                sent = self._reduction.core_input(step.state, step.u)
                ours = self._reduction.core_input(step.state, self._input(execution, step))
                terms = np.abs(execution.policy.gain).dot(np.abs(step.state)).max()
                agrees = agrees and _agree(ours, sent, terms)
            if index < len(self._history) - 1:
                known = step.disturbance is not None
                execution.advance(
                    np.zeros(self._model.p) if step.disturbance is None else step.disturbance
                )
                agrees = agrees and known
        return agrees

    def _input(self, execution: Execution, step: _Step) -> Array:
        u = execution.input(step.state)
        if not self._reduction.is_identity:
            u = self._to_user(step.state, u)[-len(u) :]
        return self._reduction.clip(u, step.sent)

    def _estimate(self, state: Array) -> Array:
        return self._to_user(state, np.zeros(self._model.m))[: self._scenario.plant.n]

    def _to_user(self, state: Array, v: Array) -> Array:
        return np.asarray(
            self._reduction.to_user.dot(np.concatenate((state, v))) + self._reduction.origin
        )


def _agree(first: Array, second: Array, terms: float = 0.0) -> bool:
    """Say whether two vectors differ by rounding alone, as sums of terms up to this size."""
    if first is second:
        return True
    return bool(np.abs(first - second).max() <= 1e-12 + 1e-10 * max(np.abs(second).max(), terms))
