"""What every node shares: its scenario, its diagnostics and the way it ends."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from regret_mpc_ros.model.errors import RegretMpcError
from regret_mpc_ros.nodes.ros.parameters import Live, Parameters
from regret_mpc_ros.nodes.ros.topics import Topic
from regret_mpc_ros.runtime.health import Health, Level
from regret_mpc_ros.runtime.priority import YIELDING, Priority

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import (  # type: ignore[no-redef]
        PublisherEventCallbacks,
        SubscriptionEventCallbacks,
    )

CHORE_SECONDS = 0.25
CHORES_PER_REPORT = 4


def waiting_messages(subscription: Subscription) -> Iterator[tuple[Any, Any]]:
    """Take the messages that are not yet handled, oldest first, each with its metadata."""
    for _ in range(subscription.qos_profile.depth):
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return
        yield taken


class _Unserved(MutuallyExclusiveCallbackGroup):
    """Keeps the node from waiting on a subscription."""

    def can_execute(self, entity: Any) -> bool:
        return False


class ScenarioNode(Node):
    """A node that works on one scenario and reports on /diagnostics once a second.

    Attributes:
        parameters: Declares the node's own parameters.
        scenario: The file named by the `scenario` parameter, with the overrides applied.
        realtime: False in lockstep, where a step takes as long as it takes.
        priority: Its process's, for the processor.
        health: The problems to report.
        finished: Set it to end the process with status 0. To fail, raise a RegretMpcError.
    """

    interruptible = False
    """Whether a signal may break into a callback. Otherwise the callback ends first."""
    usual_priority = YIELDING
    """The default of the parameter `priority`."""

    def __init__(self, name: str, live_settings: Live = lambda scenario: ()) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.parameters = Parameters(self)
        self.scenario = self.parameters.scenario(live_settings)
        self.realtime = self.parameters.declare(
            "realtime", True, "Follow the clock. If false, the nodes wait for each other."
        )
        self._patience = self.parameters.declare(
            "patience",
            60.0,
            "Seconds after which a node gives up on a missing node that it cannot do without. "
            "0 waits for ever.",
            limits=(0.0, 86400.0),
        )
        priority = self.parameters.declare(
            "priority",
            self.usual_priority,
            "In real time, the SCHED_FIFO priority to take if the system permits it. 0 is the "
            "ordinary scheduling, and -1 never interrupts another process.",
            limits=(YIELDING, 99),
        )
        self.priority = Priority(priority if self.realtime else 0)
        self.health = Health(self._announce)
        self.finished = False
        self._missing_since: dict[str, float] = {}
        self._chores = 0
        self._diagnostics = self.advertise(DiagnosticArray, "/diagnostics", QoSProfile(depth=10))
        self.create_timer(
            CHORE_SECONDS, self._do_chores, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def start(self) -> None:
        """Begin work. Called once, after the constructor and before the node spins."""

    def chores(self) -> None:
        """Called four times a second of wall time, even while simulated time stands still."""

    def status(self) -> dict[str, object]:
        """Return the values for the diagnostics."""
        return {}

    def close(self) -> None:
        """Clean up. Called once however the node ends, while it can still publish."""

    def advertise(self, message_type: Any, name: str, qos: QoSProfile) -> Publisher:
        """Create a publisher without event handlers, which would slow every wait."""
        events = PublisherEventCallbacks(use_default_callbacks=False)
        return self.create_publisher(message_type, name, qos, event_callbacks=events)

    def subscribe(
        self,
        message_type: Any,
        name: str,
        callback: Callable[[Any], None],
        qos: QoSProfile,
        wakes: bool = True,
        raw: bool = False,
    ) -> Subscription:
        """Create a subscription whose QoS mismatches show in the diagnostics.

        Unless it `wakes` the node, its callback is not called: read it with `waiting_messages`.
        """

        def mismatch(event: Any) -> None:
            policy = str(event.last_policy_kind).rsplit("_POLICY_", 1)[-1].lower()
            text = f"QoS mismatch: a publisher of {name} is not heard because of its {policy}."
            self.health.warn(f"qos {name}", text, lasting=True)

        events = SubscriptionEventCallbacks(incompatible_qos=mismatch, use_default_callbacks=False)
        options: dict[str, Any] = {"event_callbacks": events, "raw": raw}
        group = None if wakes else _Unserved()
        return self.create_subscription(
            message_type, name, callback, qos, callback_group=group, **options
        )

    def publisher(self, topic: Topic) -> Publisher:
        """Create a publisher of one of our topics."""
        return self.advertise(topic.type, self.name_of(topic), topic.offered)

    def listen(
        self,
        topic: Topic,
        callback: Callable[[Any], None],
        history: bool = False,
        reliable: bool = True,
    ) -> Subscription:
        """Subscribe to one of our topics. See `Topic.qos` for the options."""
        return self.subscribe(
            topic.type, self.name_of(topic), callback, topic.qos(history, reliable)
        )

    def mailbox(self, topic: Topic, qos: QoSProfile, raw: bool = False) -> Subscription:
        """Subscribe to one of our topics, to read it with `waiting_messages`."""
        return self.subscribe(topic.type, self.name_of(topic), lambda _: None, qos, False, raw)

    def arrival(self, metadata: Any) -> int:
        """Return when a message came, in nanoseconds; now if the middleware cannot tell."""
        told = 0 if self.on_simulated_time else metadata["received_timestamp"]
        return told or self.get_clock().now().nanoseconds

    @property
    def on_simulated_time(self) -> bool:
        """Whether the node's clock follows /clock."""
        return bool(self.get_parameter("use_sim_time").value)

    def now(self) -> float:
        """Return the time on the node's clock in seconds."""
        return 1e-9 * self.get_clock().now().nanoseconds

    def stamp(self) -> Any:
        """Return that time for a header."""
        return self.get_clock().now().to_msg()

    def name_of(self, topic: Topic) -> str:
        """Return the name that a topic has before its own remapping."""
        if topic.beside is None:
            return topic.name
        return self.resolve_topic_name(topic.beside.name) + topic.name.removeprefix(
            topic.beside.name
        )

    def publishers_of(self, topic: Topic) -> int:
        """Count the publishers of a topic."""
        return self.count_publishers(self.resolve_topic_name(self.name_of(topic)))

    def require(self, topic: Topic, peer: str) -> None:
        """Fail once nobody has published on a topic for too long. Call it from `chores`."""
        name = topic.name
        if self.publishers_of(topic):
            self._missing_since.pop(name, None)
            return
        waited = time.monotonic() - self._missing_since.setdefault(name, time.monotonic())
        if 0 < self._patience < waited:
            raise RegretMpcError(
                f"Nothing has published {name} for {self._patience:g} s. Start the {peer} in the "
                "same namespace and ROS_DOMAIN_ID, or raise the parameter `patience`."
            )

    def publish_diagnostics(self) -> None:
        """Report the node's health and status now."""
        level, message = self.health.summary()
        own = {"priority": self.priority.in_force, "processor share": self.priority.busy}
        values = [
            KeyValue(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
            for key, value in (self.status() | own).items()
        ]
        status = DiagnosticStatus(
            level=bytes([level]),
            name=f"{self.get_namespace().rstrip('/')}/{self.get_name()}",
            message=message,
            hardware_id=self.scenario.name,
            values=values,
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.stamp()
        self._diagnostics.publish(report)

    def _do_chores(self) -> None:
        self.chores()
        self._chores += 1
        if self._chores % CHORES_PER_REPORT == 0:
            self._check_clock()
            self.priority.review()
            self.publish_diagnostics()

    def _check_clock(self) -> None:
        silent = self.on_simulated_time and self.now() == 0
        if silent and self.realtime and self._chores > CHORES_PER_REPORT:
            text = "use_sim_time is set, but /clock is silent. Start the simulator or unset it."
            self.health.error("clock", text)

    def _announce(self, level: Level, text: str) -> None:
        if level is Level.ERROR:
            self.get_logger().error(text)
        else:
            self.get_logger().warning(text)
