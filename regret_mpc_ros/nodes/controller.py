"""The `controller` node: answers each state that wants one with a plan."""

from __future__ import annotations

import time

from rclpy.parameter import Parameter

from regret_mpc_ros.control.plan import Observation
from regret_mpc_ros.msg import Belief, Orders, State
from regret_mpc_ros.nodes.ros import messages, topics
from regret_mpc_ros.nodes.ros.base import CHORE_SECONDS, waiting_messages
from regret_mpc_ros.nodes.ros.managed import ManagedNode
from regret_mpc_ros.nodes.ros.planner_port import LIVE, PlannerPort
from regret_mpc_ros.nodes.ros.process import run_node
from regret_mpc_ros.nodes.ros.twins import OutsideListener
from regret_mpc_ros.runtime import priority

SILENCE_SECONDS = 2.0
ORDERS_SECONDS = 0.05
"""The least time between two copies of the orders, which a streamed reference changes often."""


class ControllerNode(ManagedNode):
    """While it is inactive or dead, the actuator side runs the last plan and the terminal law."""

    interruptible = True
    usual_priority = priority.PLANNING

    def __init__(self) -> None:
        super().__init__("controller", lambda scenario: LIVE)
        self._check_start = self.parameters.declare(
            "check_start",
            not self.realtime,
            "Refuse to start if simulation.x0 has no safe plan. A robot recovers instead.",
        )
        self._port = PlannerPort(self)
        self._orders = self.publisher(topics.ORDERS)
        self._kept: Orders | None = None
        self._recalled = False
        self._seen: State | None = None
        self._run_with_beliefs: int | None = None
        self._answered_at = self._heard_at = self._ordered_at = time.monotonic()
        self._state_age = 0.0

    def start(self) -> None:
        self.listen(topics.KEPT_ORDERS, self._on_kept_orders, history=True)
        super().start()
        # Any earlier, and stale states would queue up behind the preparation.
        reliable = not self.realtime
        self._beliefs = self.listen(topics.BELIEF, self._on_belief, reliable=reliable)
        self._outside = OutsideListener(self, topics.BELIEF, self._on_state, reliable=reliable)

    def configure(self) -> None:
        self._port.configure(self._check_start)

    def activate(self) -> None:
        self._seen, self._heard_at = None, time.monotonic()

    def cleanup(self) -> None:
        self._port.cleanup()

    def chores(self) -> None:
        self._outside.chores()
        self._hand_in_orders()
        if not self.realtime:
            self.require(topics.STATE, "plant_simulator")
            return
        silence = time.monotonic() - self._heard_at
        if self.active and silence > SILENCE_SECONDS + self.scenario.plant.dt:
            self.health.warn("silence", f"No state has come for {silence:.0f} s.")

    def status(self) -> dict[str, object]:
        return super().status() | self._port.status() | {"state age (s)": self._state_age}

    def _on_belief(self, message: Belief) -> None:
        """In real time only the newest of a queue gets a plan, or the node would never catch up."""
        behind = waiting_messages(self._beliefs) if self.realtime else ()
        queue = [message, *(belief for belief, _ in behind)]
        newest = queue[-1]
        self._run_with_beliefs = newest.state.run_id
        if self.active and not self._recalled and not self._recall(newest.keeps_orders):
            return
        if newest.lacking:
            self._port.send_pieces(newest.lacking, list(newest.wanted_pieces))
        for belief in queue:
            observation = messages.believed_observation_of(belief)
            if belief is not newest:
                observation = observation._replace(wants_plan=False)
            self._answer(belief.state, observation)

    def _on_state(self, message: State) -> None:
        if message.run_id != self._run_with_beliefs:
            self._answer(message, messages.observation_of(message))

    def _answer(self, state: State, observation: Observation) -> None:
        self._heard_at = time.monotonic()
        if state.last:
            self.finished = True
        elif not self.active:
            return
        elif not _repeats(state, self._seen):
            self._plan(state, observation)
        elif self._heard_at - self._answered_at > CHORE_SECONDS:
            self._port.repeat()  # the plant has not heard it
            self._answered_at = self._heard_at

    def _plan(self, state: State, observation: Observation) -> None:
        if self._seen is not None and state.run_id != self._seen.run_id:
            self.health.warn("restart", "The plant has restarted, so planning starts afresh.")
            self._port.forget_listener()
        self._hand_in_orders()
        answer = self._port.answer(observation, messages.seconds_of(state.header.stamp))
        self._port.publish_plan(answer, state.header.stamp)
        self._port.publish_aim(answer, state.header.stamp)
        self._seen, self._answered_at = state, time.monotonic()
        self._state_age = self.now() - messages.seconds_of(state.header.stamp)
        if self.realtime and state.step > 0 and abs(self._state_age) > SILENCE_SECONDS:
            text = (
                f"The state's stamp is {self._state_age:.3g} s old by this node's clock. Give all "
                "nodes the same use_sim_time, and synchronise the machines' clocks."
            )
            self.health.warn("stamp", text)

    def _on_kept_orders(self, message: Orders) -> None:
        self._kept = message

    def _recall(self, are_kept: bool) -> bool:
        """Take over an earlier controller's orders. No plan is made until they have come."""
        if are_kept and self._kept is None:
            self.health.warn("orders", "Waiting for the earlier controller's setpoint and mode.")
            return False
        self.health.clear("orders")
        if are_kept and self._port.planning is not None:
            kept = messages.orders_of(self._kept)
            for name, value in (kept.settings | self._port.orders.settings).items():
                if not (
                    result := self.set_parameters([Parameter(name, value=value)])[0]
                ).successful:
                    self.health.error(name, f"Cannot return to {name} {value}: {result.reason}")
            self._port.planning.recall(kept.targets)
            self.get_logger().info("Took over the earlier controller's targets and settings.")
        self._recalled = True
        return True

    def _hand_in_orders(self) -> None:
        orders, now = self._port.orders, time.monotonic()
        if orders.changed and self._recalled and now - self._ordered_at > ORDERS_SECONDS:
            orders.changed, self._ordered_at = False, now
            self._orders.publish(messages.orders_message(orders))


def _repeats(new: State, old: State | None) -> bool:
    """A robot without a plan keeps its step number, but sends a new state each period."""
    return old is not None and new.step == old.step and new == old


if __name__ == "__main__":
    run_node(ControllerNode)
