"""The `mujoco_robot` node: a scenario's `simulation.mujoco`, with the topics of a real robot."""

from __future__ import annotations

import time

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from rclpy.subscription import Subscription
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.errors import InputError
from regret_mpc_ros.msg import State
from regret_mpc_ros.nodes.ros import messages, topics
from regret_mpc_ros.nodes.ros.base import ScenarioNode, waiting_messages
from regret_mpc_ros.nodes.ros.process import run_node
from regret_mpc_ros.runtime import priority
from regret_mpc_ros.runtime.actuator import NO_PLAN, Reading
from regret_mpc_ros.runtime.robot.graph import require_robot
from regret_mpc_ros.runtime.robot.messages import write_joints
from regret_mpc_ros.runtime.robot.simulated import FreeRobot, SteppedRobot
from regret_mpc_ros.scenario.robot import ARRAY
from regret_mpc_ros.scenario.scenario import Scenario

RELIABLE = QoSProfile(depth=100)


class MujocoRobotNode(ScenarioNode):
    """Runs on the wall clock, or in lockstep for one period per command.

    It is held at `simulation.x0` until control begins. With `use_sim_time` it publishes /clock.
    """

    usual_priority = priority.ACTUATING

    def __init__(self, name: str = "mujoco_robot", rate: float | None = None) -> None:
        super().__init__(name)
        self._world = world = self.world()
        self._wiring = wiring = require_robot(world)
        kinds = [part.type for part in wiring.sensors], [part.type for part in wiring.commands]
        if world.simulation.mujoco is None or kinds != (["JointState"], [ARRAY]):
            raise InputError(
                f"{name} needs simulation.mujoco, one JointState sensor and one {ARRAY} command."
            )
        self._order = [int(wiring.commands[0].inputs[name]) for name in world.plant.input_names]
        self._names = world.measurement.signals if world.measurement else world.plant.state_names
        usual = rate or max(2 / self.scenario.plant.dt, 1.0)
        self._period = 1 / self.parameters.declare("rate", usual, "Samples per second.", (1.0, 1e5))
        self._inputs: Subscription | None = None
        self.hold()
        self.subscribe(Float64MultiArray, wiring.commands[0].topic, self._on_command, RELIABLE)
        sensor_qos = qos_profile_sensor_data if self.realtime else RELIABLE
        self._samples = self.advertise(JointState, wiring.sensors[0].topic, sensor_qos)
        self._truth = self.publisher(topics.TRUTH)
        self._times = None
        if self.on_simulated_time:
            self._times = self.advertise(ClockMessage, "/clock", RELIABLE)
        self._advanced_at, self._elapsed = time.monotonic(), 0.0
        self._stamp = self.get_clock().now()
        if self.realtime:
            wall = Clock(clock_type=ClockType.STEADY_TIME)
            self.create_timer(self._period, self._sense, clock=wall)

    def world(self) -> Scenario:
        """Return the scenario that describes the robot."""
        return self.scenario

    def hold(self) -> None:
        """Put the robot at its start, and hold it there."""
        self._robot = FreeRobot(self._world) if self.realtime else SteppedRobot(self._world)
        self._held = True
        self._inputs = self._inputs or self.mailbox(topics.INPUT, qos_profile_sensor_data)

    def show(self, reading: Reading, stamp: Time) -> None:
        """Publish a sample."""
        if self._truth.get_subscription_count():
            x, w = messages.pack(reading.truth), messages.pack(reading.w)
            truth = State(step=self._robot.steps, x=x, previous_disturbance=w)
            truth.header.stamp = stamp.to_msg()
            self._truth.publish(truth)
        values = dict(zip(self._names, reading.y.tolist(), strict=True))
        if (known := self._world.measured_disturbance) and reading.d is not None:
            values |= dict(zip(known.names, reading.d.tolist(), strict=True))
        sample = JointState()
        write_joints(sample, self._wiring.sensors[0].states, values)
        sample.header.stamp = stamp.to_msg()
        self._samples.publish(sample)

    def chores(self) -> None:
        """In lockstep, repeat the first sample until a command shows that it was heard."""
        if self._inputs is not None and not self._held:  # Each listener costs the bridge time.
            self.destroy_subscription(self._inputs)
            self._inputs = None
        if self._held and not self.realtime:
            self._elapsed = self._elapsed or self.scenario.plant.dt  # a stamp of zero is none
            self._show_now()

    def _on_command(self, message: Float64MultiArray) -> None:
        u = messages.unpack(message.data)
        if len(u) != len(self._order) or not np.isfinite(u).all():
            self.health.warn("command", f"Ignored a command: it needs {len(self._order)} numbers.")
            return
        u = u[self._order]
        if self.realtime:
            self._advance()
        self._held = self._held and self.realtime and not self._is_controlled(u)
        if not self._held:
            self._robot.command(u)
        if not self.realtime:
            self._sense()

    def _is_controlled(self, u: Array) -> bool:
        """A robot at rest may be controlled by the very input that is its safe command."""
        assert self._inputs is not None
        planned = any(step.plan_step != NO_PLAN for step, _ in waiting_messages(self._inputs))
        return planned or bool((u != self._wiring.safe_command).any())

    def _advance(self) -> None:
        before, self._advanced_at = self._advanced_at, time.monotonic()
        self._stamp = self.get_clock().now()
        seconds = self._advanced_at - before if self.realtime else self.scenario.plant.dt
        if self.realtime and self._times is not None:
            seconds = min(seconds, self._period)  # On a busy machine, simulated time slows down.
        self._elapsed += seconds
        if not self._held:
            self._robot.advance(seconds)

    def _sense(self) -> None:
        self._advance()
        self._show_now()

    def _show_now(self) -> None:
        stamp = self._stamp
        if self._times is not None:
            stamp = Time(seconds=self._elapsed)
            self._times.publish(ClockMessage(clock=stamp.to_msg()))
        self.show(self._robot.sense(), stamp)


if __name__ == "__main__":
    run_node(MujocoRobotNode)
