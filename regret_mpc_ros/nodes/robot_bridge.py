"""The `robot_bridge` node: the actuator side for hardware."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.errors import RegretMpcError
from regret_mpc_ros.msg import Cost, State
from regret_mpc_ros.nodes.ros import messages, topics
from regret_mpc_ros.nodes.ros.actuator_port import ActuatorPort
from regret_mpc_ros.nodes.ros.base import waiting_messages
from regret_mpc_ros.nodes.ros.managed import ManagedNode
from regret_mpc_ros.nodes.ros.planner_port import LIVE, PlannerPort
from regret_mpc_ros.nodes.ros.process import run_node
from regret_mpc_ros.nodes.ros.robot_messages import TYPES
from regret_mpc_ros.nodes.ros.robot_wiring import command_problem, sensor_problem
from regret_mpc_ros.runtime import priority
from regret_mpc_ros.runtime.actuator import Reading
from regret_mpc_ros.runtime.robot.graph import require_robot
from regret_mpc_ros.runtime.robot.loop import Phase, RobotLoop, Tick
from regret_mpc_ros.runtime.robot.messages import write_command
from regret_mpc_ros.runtime.robot.truth import Truth
from regret_mpc_ros.scenario.robot import SensorSettings
from regret_mpc_ros.scenario.scenario import Scenario

Handler = Callable[[Any, float], None]
"""Takes a message, and the time at which it came."""
CONNECTING_SECONDS = 3.0
"""After activation, the time in which a missing sensor or listener is not yet worth a report."""
STILL_SECONDS = 1.0
"""The wall time after which a clock that has not moved counts as stopped."""
QUEUE_DEPTH = 32
FAST_PERIOD = 0.02
"""Up to this period, samples are read once a step. To wake for each would take too much of it."""
LEAD = 32
"""In lockstep, the steps by which the robot may be ahead of the recorder."""
LAST_COMMAND_COPIES = 3
"""Nothing follows the last safe command, and a best-effort listener may miss a message."""


class RobotBridge(ManagedNode):
    """Takes one step a period, or in lockstep one for each complete set of samples."""

    usual_priority = priority.ACTUATING

    def __init__(self) -> None:
        super().__init__("robot_bridge", _live_settings)
        self._robot = robot = require_robot(self.scenario)
        self._planner = PlannerPort(self) if robot.planner == "bridge" else None
        self._endless = self.parameters.declare(
            "endless", True, "Run until stopped. If false, end after simulation.steps."
        )
        recorded = self.parameters.declare(
            "wait_for_recorder", True, "In lockstep, do not run ahead of the recorder."
        )
        self._scored: float = math.inf
        if recorded and not self.realtime:
            self._scored = -1
            self.listen(topics.COST, self._on_cost)
        qos = QoSProfile(depth=LAST_COMMAND_COPIES)
        self._commands = [self.advertise(TYPES[c.type], c.topic, qos) for c in robot.commands]
        self._port = ActuatorPort(self, self._drive, planner=self._planner)
        self._loop = RobotLoop(
            self.scenario, self.health, self._write, self._port.reset, self.realtime
        )
        # A best-effort subscriber hears every kind of publisher, but lockstep can lose nothing.
        reliability = ReliabilityPolicy.BEST_EFFORT if self.realtime else ReliabilityPolicy.RELIABLE
        qos = QoSProfile(depth=QUEUE_DEPTH, reliability=reliability)
        self._handlers: dict[Subscription, Handler] = {}
        self._samples = [
            self._hear(TYPES[sensor.type], sensor.topic, partial(self._on_sample, sensor), qos)
            for sensor in robot.sensors
        ]
        self._truth: Truth | None = None
        if self.parameters.declare("simulated", False, "Record the true state, from `truth`."):
            self._truth = Truth()
            self._hear(State, topics.TRUTH.name, self._on_truth, qos)
        self._ticks = self.create_timer(self.scenario.plant.dt, self._on_tick)
        self._ticks.cancel()
        self._activated_at = 0.0
        self._clock_read, self._clock_moved_at = 0.0, time.monotonic()

    def configure(self) -> None:
        if self._planner is not None:
            self._planner.configure(check_start=False)

    def cleanup(self) -> None:
        if self._planner is not None:
            self._planner.cleanup()

    def activate(self) -> None:
        self._activated_at = time.monotonic()
        if self.realtime:
            self._ticks.reset()

    def deactivate(self) -> None:
        self._ticks.cancel()
        for _ in range(LAST_COMMAND_COPIES):
            self._loop.deactivate()

    def chores(self) -> None:
        self._port.chores()
        if not self.active:
            return
        if self._loop.phase is Phase.LATCHED and not self._endless:
            raise RegretMpcError(f"Control was given up: {self._loop.cause}")
        self._step_in_lockstep()
        if self.realtime:
            self._watch_clock()
        elif self._port.waiting:
            self._port.publish_state()
        if not self._connecting:
            self._check_wiring()

    def status(self) -> dict[str, object]:
        own: dict[str, object] = {
            "state age (s)": self._loop.sensors.age(self._time),
            "stops": self._loop.stops,
        }
        own["control"] = self._loop.phase.value
        own |= self._planner.status() if self._planner else {}
        return super().status() | own | self._port.actuator.status()

    @property
    def _time(self) -> float:
        return self.now() if self.realtime else 0.0

    @property
    def _connecting(self) -> bool:
        return time.monotonic() - self._activated_at < CONNECTING_SECONDS

    def _watch_clock(self) -> None:
        """Stop the robot when simulated time stands still, since no step would do it."""
        if self.now() != self._clock_read:
            self._clock_read, self._clock_moved_at = self.now(), time.monotonic()
        elif time.monotonic() - self._clock_moved_at > STILL_SECONDS and (
            self._loop.controlled or not self._connecting
        ):
            self._loop.fail(
                "The clock stands still: use_sim_time is set, but /clock does not move."
            )

    def _check_wiring(self) -> None:
        problems = [command_problem(self, publisher) for publisher in self._commands]
        problems += [sensor_problem(self, subscription) for subscription in self._samples]
        for index, problem in enumerate(problems):
            if problem:
                self.health.error(f"wiring {index}", problem)

    def _hear(self, kind: Any, name: str, on_message: Handler, qos: QoSProfile) -> Subscription:
        fast = self.realtime and self.scenario.plant.dt <= FAST_PERIOD
        subscription = self.subscribe(
            kind, name, lambda m: on_message(m, self._time), qos, wakes=not fast
        )
        self._handlers[subscription] = on_message
        return subscription

    def _on_sample(self, sensor: SensorSettings, message: Any, came: float) -> None:
        self._loop.receive(sensor, message, came)
        self._step_in_lockstep()

    def _on_cost(self, message: Cost) -> None:
        self._scored = message.step
        self._step_in_lockstep()

    def _step_in_lockstep(self) -> None:
        if self.realtime or not self.active or self._port.waiting:
            return
        told = self._truth is None or self._truth.step >= self._loop.step
        if told and self._loop.sensors.all_new and self._loop.step - self._scored < LEAD:
            self._step()

    def _on_truth(self, message: State, came: float) -> None:
        assert self._truth is not None
        x, w = messages.unpack(message.x), messages.unpack_optional(message.previous_disturbance)
        self._truth.add(message.step, messages.seconds_of(message.header.stamp), x, w)
        self._step_in_lockstep()

    def _on_tick(self) -> None:
        """Read the waiting samples first, or a pause of ours would make them look stale."""
        for subscription, handle in self._handlers.items():
            for message, about in waiting_messages(subscription):
                handle(message, 1e-9 * self.arrival(about))
        self._step()

    def _step(self) -> None:
        self._port.end_step()
        now, last = self._time, self._port.actuator.applied
        self._loop.reaction = last.latency if last and not self.on_simulated_time else 0.0
        for passed in self._loop.passed(now):
            if not self._is_over(passed):
                self._port.pass_step(passed.step, self._reading(passed))
        tick = self._loop.tick(now, self._port.actuator.overdue, self._connecting)
        if tick is None:
            return
        if not self._is_over(tick):
            # The safe command is in force already, so a first plan may take the whole period.
            patient = not (self.realtime and self._loop.controlled)
            self._port.begin_step(tick.step, self._reading(tick), patient, tick.late)
        else:
            self._port.end_run(tick.step, self._reading(tick))
            self.finished = True

    def _is_over(self, tick: Tick) -> bool:
        return not self._endless and tick.step >= self.scenario.simulation.steps

    def _reading(self, tick: Tick) -> Reading:
        if self._truth is None:
            return Reading(tick.y, tick.d)
        x = self._truth.at(tick.time if self.realtime else None)
        return Reading(tick.y, tick.d, self._truth.w, x if self.scenario.measurement else None)

    def _drive(self, u: Array | None) -> Array:
        actuator = self._port.actuator
        return self._loop.drive(u, actuator.observation.x, counts=actuator.slow_start > 0)

    def _write(self, values: Array, safe: bool) -> None:
        inputs = dict(zip(self.scenario.plant.input_names, values.tolist(), strict=True))
        for command, publisher in zip(self._robot.commands, self._commands, strict=True):
            message = publisher.msg_type()
            write_command(message, command, inputs, safe)
            if hasattr(message, "header"):
                message.header.stamp = self.stamp()
            publisher.publish(message)


def _live_settings(scenario: Scenario) -> tuple[str, ...]:
    return LIVE if require_robot(scenario).planner == "bridge" else ()


if __name__ == "__main__":
    run_node(RobotBridge)
