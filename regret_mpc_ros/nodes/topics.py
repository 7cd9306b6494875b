"""The topics between the nodes: name, type and quality of service."""

from __future__ import annotations

from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64MultiArray

from regret_mpc_ros.msg import Cost, Credit, Disturbance, Input, InputSequence, State


class Topic(NamedTuple):
    """A reliable topic with a relative name.

    Publishers keep their last `depth` messages, so that a recorder which joins late loses nothing.
    """

    name: str
    type: Any
    depth: int = 256

    def qos(self, history: bool) -> QoSProfile:
        """Return the quality of service, with or without the messages sent before joining."""
        durability = DurabilityPolicy.TRANSIENT_LOCAL if history else DurabilityPolicy.VOLATILE
        return QoSProfile(depth=self.depth, durability=durability)


STATE = Topic("state", State)
INPUT = Topic("input", Input)
INPUT_SEQUENCE = Topic("input_sequence", InputSequence, depth=16)  # a plan can take megabytes
DISTURBANCE = Topic("disturbance", Disturbance)
COST = Topic("cost", Cost)
CREDIT = Topic("credit", Credit)
SETPOINT = Topic("setpoint", Float64MultiArray, depth=1)
