"""The actuator side of one step after another: policy buffer, deadline count and faults.

The simulator and the robot bridge both run this. It needs no ROS.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regret_mpc_ros.control.buffer.policy_buffer import PolicyBuffer, Verdict
from regret_mpc_ros.control.plan import Observation, Plan, Replan
from regret_mpc_ros.model.arrays import Array, with_newest
from regret_mpc_ros.model.sets import TOLERANCE
from regret_mpc_ros.runtime.health import Health
from regret_mpc_ros.scenario.scenario import Scenario

Send = Callable[[Array | None], Array]
"""Drives the plant with an input, or safely if given None. Returns what was really applied."""

NO_PLAN = -1


class Reading(NamedTuple):
    """What the plant gives at the start of a step.

    Attributes:
        y: The state, or with `measurement` its sample.
        d: The measured disturbance, if there is one.
        w: The last step's disturbance, if a simulator tells it.
        truth: The true state, if a simulator tells it and y is a measurement.
    """

    y: Array
    d: Array | None = None
    w: Array | None = None
    truth: Array | None = None


class Applied(NamedTuple):
    """How one step went. The fields are those of the Input message."""

    step: int
    u: Array
    x_ref: Array
    u_ref: Array
    plan_step: int
    steps_left: int
    guaranteed: bool
    margin: float
    disturbance_ratio: float
    missed_deadline: bool
    latency: float
    replans: tuple[Replan, ...]


class Actuator:
    """Call `observe`, then `apply`, once a step, and `offer` whenever a plan arrives.

    Attributes:
        overdue: The steps that have ended with a plan due, since the last one came.
        slow_start: Positive for a while after a first plan has come too late for its state. Steps
            must then count although they have no plan, or the next plan would be refused too.
    """

    def __init__(self, scenario: Scenario, health: Health, send: Send) -> None:
        self.buffer = PolicyBuffer(scenario)
        self.missed_deadlines = 0
        self.rejected_plans = 0
        self.overdue = self.slow_start = 0
        self.applied: Applied | None = None
        self._scenario = scenario
        self._health = health
        self._send = send
        self.observation = Observation(-1, np.zeros(scenario.plant.n))
        self._observed_at = 0.0
        self._late = False
        self._sent = np.tile(scenario.simulation.u0, (scenario.depth, 1))
        self._replans: list[Replan] = []

    def observe(
        self, step: int, y: Array, d: Array | None = None, late: bool = False
    ) -> Observation:
        """Begin a step. `late` says that it begins a whole period or more after its time."""
        self._observed_at = time.perf_counter()
        self._late = late or (self._plans_ahead and self.buffer.waiting)
        self.observation = self.buffer.observe(step, y, d)
        return self.observation

    def offer(self, plan: Plan, seconds: float) -> Verdict:
        """Adopt a plan that took `seconds` to make, or report why not."""
        verdict = self.buffer.offer(plan)
        if verdict.accepted:
            self.overdue = self.slow_start = 0
            self._replans.append(Replan(plan.start_step, seconds, plan.gap, plan.path))
        elif verdict is not Verdict.REPEATED:
            if verdict is Verdict.OTHER_STATE and self.buffer.plan is None:
                self.slow_start = self._scenario.controller.horizon
            self.rejected_plans += 1
            text = f"Ignored the plan for step {plan.start_step} ({verdict.value})."
            self._health.warn(verdict.name, text)
        return verdict

    @property
    def needs_plan(self) -> bool:
        """Whether a plan that is still to come would change this step's input."""
        return self.buffer.waiting and not self._plans_ahead

    def apply(self) -> Applied:
        """Evaluate the policy in force, drive the plant and end the step."""
        missed = self._late or (self.needs_plan and self.buffer.plan is not None)
        u = self._send(self.buffer.apply())
        latency = time.perf_counter() - self._observed_at
        self.buffer.record_input(u)
        plan, plant = self.buffer.plan, self._scenario.plant
        self.missed_deadlines += missed
        self.overdue += self.buffer.waiting
        self.slow_start = max(self.slow_start - 1, 0)
        self.applied = Applied(
            step=self.observation.step,
            u=u,
            x_ref=plan.x_ref if plan else plant.x_op,
            u_ref=plan.u_ref if plan else plant.u_op,
            plan_step=plan.start_step if plan else NO_PLAN,
            steps_left=int(self.buffer.steps_left),
            guaranteed=bool(plan and plan.guaranteed),
            margin=float(self._scenario.constraints.margin(self.observation.x, u, self._sent)),
            disturbance_ratio=float(self.buffer.disturbance_ratio),
            missed_deadline=missed,
            latency=latency,
            replans=tuple(self._replans),
        )
        self._replans.clear()
        self._sent = with_newest(u, self._sent)
        self._report(self.applied)
        return self.applied

    def reset(self) -> None:
        """Forget the plan, because the plant has not been following it."""
        self.buffer.reset()
        self.observation = self.observation._replace(committed_input=None)
        self._replans.clear()

    def status(self) -> dict[str, object]:
        """Return the values for the diagnostics."""
        values: dict[str, object] = {
            "missed deadlines": self.missed_deadlines,
            "rejected plans": self.rejected_plans,
        }
        if self.applied is not None:
            values |= {
                "step": self.applied.step,
                "buffer left (steps)": self.applied.steps_left,
                "constraint margin": self.applied.margin,
                "w against W": self.applied.disturbance_ratio,
                "latency (s)": self.applied.latency,
                "guaranteed": self.applied.guaranteed,
            }
        return values

    @property
    def _plans_ahead(self) -> bool:
        return self.observation.committed_input is not None

    def _report(self, applied: Applied) -> None:
        health, plan = self._health, self.buffer.plan
        if plan is None:
            health.warn("no plan", "No plan yet: is the controller running and active?")
            return
        health.clear("no plan")
        if applied.missed_deadline:
            rest = "previous plan" if applied.steps_left else "terminal law"
            text = f"Missed the deadline of step {applied.step}; the {rest} is in force."
            health.warn("deadline", text)
        if applied.disturbance_ratio > 1 + TOLERANCE:
            size = f"{applied.disturbance_ratio:.3g}"
            text = f"The disturbance left W: it was {size} times its bound."
            if self._scenario.measurement is not None:
                text = f"A sample is {size} times further off than W and the noise can explain."
            elif self._scenario.plant.p < self._scenario.plant.n:
                text += " Errors outside the columns of plant.E count too: see `measurement`."
            health.warn("disturbance", text)
        if plan.path == "recovery":
            health.warn("recovery", "Recovering: the least-violating input is being applied.")
        elif not plan.guaranteed:
            health.warn("guarantee", "The guarantees are off for the plan in force.")
        if applied.margin < -TOLERANCE:
            health.error("violation", f"A constraint is violated by {-applied.margin:.3g}.")
