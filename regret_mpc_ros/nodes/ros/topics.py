"""The topics between the nodes: name, type and quality of service."""

from __future__ import annotations

from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from regret_mpc_ros import msg
from regret_mpc_ros.scenario.scenario import Scenario

QUEUE = 256
"""The messages that a subscriber may fall behind."""
BURST_BYTES = 160_000
"""A larger message can overflow Linux's default socket buffer, even on a perfect link."""
QUICK_PERIOD = 0.01
"""Below this period, to publish each step's messages takes too much of the step."""


class Topic(NamedTuple):
    """A topic with a relative name.

    Publishers are reliable and keep their last `depth` messages, so that a recorder which joins
    late loses nothing. Each subscriber asks for as much of that as it needs. A topic that is
    `beside` another has a name below that one's, and follows when that one is remapped.
    """

    name: str
    type: Any
    depth: int = QUEUE
    beside: Topic | None = None

    @property
    def type_name(self) -> str:
        """The type as a bag spells it."""
        return f"{self.type.__module__.partition('.')[0]}/msg/{self.type.__name__}"

    @property
    def offered(self) -> QoSProfile:
        """The publisher's quality of service."""
        return QoSProfile(depth=self.depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)

    def qos(self, history: bool, reliable: bool = True) -> QoSProfile:
        """Return a subscriber's quality of service, with or without the earlier messages.

        Real-time control is better off without `reliable`: a message that is sent again comes too
        late, and holds up the fresh ones behind it.
        """
        durability = DurabilityPolicy.TRANSIENT_LOCAL if history else DurabilityPolicy.VOLATILE
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        return QoSProfile(depth=QUEUE, durability=durability, reliability=reliability)


STATE = Topic("state", msg.State)
BELIEF = Topic("state/belief", msg.Belief, beside=STATE)
INPUT = Topic("input", msg.Input)
INPUT_SEQUENCE = Topic("input_sequence", msg.InputSequence, depth=16)  # a plan can take megabytes
POLICY = Topic("input_sequence/policy", msg.Policy, depth=16, beside=INPUT_SEQUENCE)
FEEDBACK = Topic("input_sequence/feedback", msg.FeedbackPiece, depth=64, beside=INPUT_SEQUENCE)
DISTURBANCE = Topic("disturbance", msg.Disturbance, depth=16)
NOISE = Topic("disturbance/noise", msg.Disturbance, depth=16, beside=DISTURBANCE)
TRUTH = Topic("truth", msg.State, depth=1)
COST = Topic("cost", msg.Cost, depth=1)  # each message sums up all before it
CREDIT = Topic("credit", msg.Credit, depth=16)
IN_FORCE = Topic("in_force", msg.InForce)
ORDERS = Topic("orders", msg.Orders, depth=1)
KEPT_ORDERS = Topic("orders/kept", msg.Orders, depth=1, beside=ORDERS)
SETPOINT = Topic("setpoint", Float64MultiArray, depth=1)
REFERENCE = Topic("reference", JointTrajectory, depth=1)
DIAGNOSTICS = Topic("/diagnostics", DiagnosticArray)


def plan_bytes(scenario: Scenario) -> int:
    """Return about how long an InputSequence is. A Policy with its feedback is half that."""
    return 8 * scenario.plant.m * scenario.plant.p * scenario.controller.horizon**2


def is_quick_bridge(scenario: Scenario, realtime: bool) -> bool:
    """Say whether a bridge plans by itself, and so quickly that it must spare its topics.

    They then go out in batches, and plans only to those who ask. The recorder does not.
    """
    plans = scenario.robot is not None and scenario.robot.planner == "bridge"
    return realtime and plans and scenario.plant.dt < QUICK_PERIOD
