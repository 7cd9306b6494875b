"""The actuator side's topics and deadline, for the simulator and the robot bridge alike."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from regret_mpc_ros.control.buffer.policy_buffer import Verdict
from regret_mpc_ros.control.plan import Observation, Plan
from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.errors import InputError
from regret_mpc_ros.msg import Orders
from regret_mpc_ros.nodes.ros import messages, topics
from regret_mpc_ros.nodes.ros.base import ScenarioNode
from regret_mpc_ros.nodes.ros.plan_listener import PlanListener
from regret_mpc_ros.runtime.actuator import Actuator, Applied, Reading, Send
from regret_mpc_ros.runtime.outbox import Outbox

if TYPE_CHECKING:
    from regret_mpc_ros.nodes.ros.planner_port import PlannerPort


class _Start(NamedTuple):
    """A step's start. `w` is the disturbance of the step before."""

    observation: Observation
    reading: Reading
    w: Array | None
    last: bool
    stamp: Any


class ActuatorPort:
    """Publishes `state` and `input`, takes plans, and keeps the controller's orders for it.

    Args:
        node: The node that owns the actuators. It must call `chores` from its own.
        send: Called once for each `begin_step`, to drive the plant.
        step_done: Called after that, once `input` is published.
        deadline: The default of the parameter of that name.
        planner: Makes the plans in this process, in place of a controller node.
    """

    def __init__(
        self,
        node: ScenarioNode,
        send: Send,
        step_done: Callable[[], None] = lambda: None,
        deadline: float = 0.5,
        planner: PlannerPort | None = None,
    ) -> None:
        deadline = node.parameters.declare(
            "deadline",
            deadline,
            "The fraction of a period that a step waits for a plan that is due, before it applies "
            "the previous plan. The wait delays the input.",
            limits=(0.01, 0.95),
        )
        self.actuator = Actuator(node.scenario, node.health, send)
        self.waiting = False
        self._node, self._step_done, self._planner = node, step_done, planner
        self._run_id = secrets.randbits(32)
        self._start: _Start | None = None
        is_quick = planner is not None and topics.is_quick_bridge(node.scenario, node.realtime)
        self._outbox = Outbox(batched=is_quick)
        self._patient = self._keeps_orders = False
        self._beliefs = node.publisher(topics.BELIEF)
        self._states = node.publisher(topics.STATE)
        self._inputs = node.publisher(topics.INPUT)
        self._plans: PlanListener | None = None
        if planner is None:
            overflows = topics.plan_bytes(node.scenario) > 2 * topics.BURST_BYTES
            self._plans = PlanListener(node, self._on_plan, reliable=overflows or not node.realtime)
            self._kept_orders = node.publisher(topics.KEPT_ORDERS)
            node.listen(topics.ORDERS, self._on_orders, history=True)
        self._deadline = node.create_timer(deadline * node.scenario.plant.dt, self.end_step)
        self._deadline.cancel()

    def chores(self) -> None:
        """Look out for a controller that is not ours."""
        if self._plans is not None:
            self._plans.chores()

    def begin_step(
        self, step: int, reading: Reading, patient: bool = False, late: bool = False
    ) -> None:
        """Publish the state. The input follows at once, with the plan, or at the deadline.

        Args:
            step: The step number. Skip one to show that steps were lost.
            reading: What the plant gives.
            patient: Wait for a plan that is due however long it takes.
            late: The step begins a period or more after its time: a missed deadline.
        """
        self.end_step()
        start = self._observe(step, reading, late=late)
        self.waiting, self._patient = True, patient
        if self._ready and self._node.realtime:
            self.end_step()  # The input is known, and the plant has it before the others wake.
        if self._planner is not None:
            self._plan_here(self._planner, start)
            return
        self.publish_state()
        if self._ready:
            self.end_step()
        elif self.waiting and not patient:
            self._deadline.reset()

    def pass_step(self, step: int, reading: Reading) -> None:
        """Go through a step whose time is over, so that the estimate and the record keep up."""
        start = self._observe(step, reading, late=True)
        observation = start.observation._replace(wants_plan=False)
        self._start, self.waiting = start._replace(observation=observation), True
        self.end_step()
        self.publish_state()
        if self._planner is not None:
            self._planner.answer(observation, messages.seconds_of(start.stamp))

    def end_step(self) -> None:
        """Stop waiting for a plan, if this step still does, and apply the input."""
        if not self.waiting:
            return
        self.waiting = False
        applied = self.actuator.apply()
        self._deadline.cancel()
        self._outbox.post(self._send_input, applied, self._node.stamp())
        self._step_done()

    def end_run(self, step: int, reading: Reading) -> None:
        """Publish the last state, on which the other nodes finish."""
        self.end_step()
        self._observe(step, reading, last=True)
        self.publish_state()
        self._outbox.send_all()

    def publish_state(self) -> None:
        """Publish the current state, perhaps again for a node that has joined since."""
        if self._start is not None:
            self._outbox.post(self._send_state, self._start)

    def reset(self) -> None:
        """Drop the step in progress and the plan. `send` is not called until the next step."""
        self.waiting = False
        self._deadline.cancel()
        self.actuator.reset()
        self._outbox.send_all()

    @property
    def _ready(self) -> bool:
        return not (self.actuator.buffer.waiting if self._patient else self.actuator.needs_plan)

    def _observe(
        self, step: int, reading: Reading, late: bool = False, last: bool = False
    ) -> _Start:
        observation = self.actuator.observe(step, reading.y, reading.d, late)
        w = self.actuator.buffer.disturbance if reading.w is None else reading.w
        self._start = _Start(observation, reading, w, last, self._node.stamp())
        return self._start

    def _plan_here(self, planner: PlannerPort, start: _Start) -> None:
        """The aim is posted last, so that a recorder has it before the step that it belongs to."""
        answer = planner.answer(start.observation, messages.seconds_of(start.stamp))
        if answer.plan is not None:
            self.actuator.offer(answer.plan, answer.seconds)
        self.end_step()
        self.publish_state()
        self._outbox.post(planner.publish_plan, answer, start.stamp)
        self._outbox.post(planner.publish_aim, answer, start.stamp)
        self._outbox.send_some()

    def _send_input(self, applied: Applied, stamp: Any) -> None:
        self._inputs.publish(self._marked(messages.input_message(applied), stamp))

    def _send_state(self, start: _Start) -> None:
        observation, reading, w, last, stamp = start
        assert observation.belief is not None
        state = self._marked(messages.state_message(observation, w, last), stamp)
        belief = messages.belief_message(state, observation.belief, reading)
        if self._plans is not None:
            feedbacks = self._plans.feedbacks
            belief.lacking, belief.wanted_pieces = feedbacks.lacking, feedbacks.wanted
        belief.keeps_orders = self._keeps_orders
        self._beliefs.publish(belief)
        self._states.publish(state)

    def _marked(self, message: Any, stamp: Any) -> Any:
        message.header.stamp, message.run_id = stamp, self._run_id
        return message

    def _on_orders(self, message: Orders) -> None:
        self._kept_orders.publish(message)
        self._keeps_orders = True

    def _on_plan(self, plan: Plan, seconds: float) -> None:
        verdict = self.actuator.offer(plan, seconds)
        if self._ready:
            self.end_step()
        elif verdict in (Verdict.OTHER_MODEL, Verdict.MALFORMED) and not self._node.realtime:
            raise InputError(
                f"Lockstep cannot go on without the plan for step {plan.start_step} "
                f"({verdict.value}). Give all nodes one scenario."
            )
