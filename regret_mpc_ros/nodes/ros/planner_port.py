"""The planning side's topics and parameters, for the controller and a bridge that plans alike."""

from __future__ import annotations

from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray, Header
from trajectory_msgs.msg import JointTrajectory

from regret_mpc_ros.control.plan import Bound, InForce, Observation, Plan
from regret_mpc_ros.model.errors import RegretMpcError
from regret_mpc_ros.msg import FeedbackPiece
from regret_mpc_ros.nodes.ros import messages, topics
from regret_mpc_ros.nodes.ros.base import ScenarioNode
from regret_mpc_ros.nodes.ros.live_parameters import prepare_before_setting
from regret_mpc_ros.runtime.feedback_exchange import FeedbackSender
from regret_mpc_ros.runtime.orders import Orders
from regret_mpc_ros.runtime.planning import Planning

LIVE = ("mode", "replan_every")
"""The settings that can change while a node plans."""


class Answer(NamedTuple):
    """What the controller has made of a step: perhaps a plan, in so many seconds, and its aim."""

    step: int
    plan: Plan | None
    seconds: float
    reference: InForce
    bound: Bound | None


class PlannerPort:
    """Takes `setpoint`, `reference` and the live parameters, and publishes plans and aims.

    Attributes:
        planning: The controller, while the node is configured.
        orders: What it has been told. They outlast it.
    """

    def __init__(self, node: ScenarioNode) -> None:
        self._node, self._is_quick = node, topics.is_quick_bridge(node.scenario, node.realtime)
        self.planning: Planning | None = None
        self.orders = Orders()
        self._feedbacks = FeedbackSender()
        self._latest: list[tuple[Any, Any]] = []
        self._in_force = node.publisher(topics.IN_FORCE)
        self._policies = node.publisher(topics.POLICY)
        self._pieces = node.publisher(topics.FEEDBACK)
        self._plans = node.publisher(topics.INPUT_SEQUENCE)
        self._credits = node.publisher(topics.CREDIT)
        self._view = None
        if node.scenario.view is not None:
            from regret_mpc_ros.nodes.ros.view_port import ViewPort  # its messages load slowly

            self._view = ViewPort(node, node.scenario.view)
        node.listen(topics.SETPOINT, self._on_setpoint)
        node.listen(topics.REFERENCE, self._on_reference)
        node.add_on_set_parameters_callback(self._on_set)
        prepare_before_setting(node, self._prepare)

    def configure(self, check_start: bool) -> None:
        """Do all the slow preparation."""
        node, start = self._node, self._node.scenario.simulation
        planning = Planning(node.scenario, node.health, self._log, node.realtime, self.orders)
        try:
            if check_start and not start.allow_recovery:
                planning.controller.check_start(start.x0)
        except BaseException:
            planning.close()
            raise
        self.planning = planning

    def cleanup(self) -> None:
        """Undo `configure`."""
        planning, self.planning = self.planning, None
        if planning is not None:
            planning.close()

    def status(self) -> dict[str, object]:
        """Return the values for the diagnostics."""
        return self.planning.status() if self.planning else {}

    def answer(self, observation: Observation, stamp: float) -> Answer:
        """Take the observation of a step that began at the time `stamp`."""
        assert self.planning is not None
        plan, controller = self.planning.answer(observation, stamp), self.planning.controller
        seconds = replan.seconds if (replan := controller.last_replan) else 0.0
        return Answer(observation.step, plan, seconds, controller.reference, controller.bound)

    def publish_plan(self, answer: Answer, stamp: Any) -> None:
        """Publish an answer's plan, if it has one."""
        plan, header, self._latest = answer.plan, Header(stamp=stamp), []
        if plan is None or plan.policy is None:
            return
        about = answer.seconds, header
        if not self._is_quick or self._policies.get_subscription_count():
            packed = self._feedbacks.pack(plan.policy)
            self._latest.append((self._policies, messages.policy_message(plan, packed, *about)))
        if not self._node.realtime or self._plans.get_subscription_count():
            self._latest.append((self._plans, messages.plan_message(plan, *about)))
        self.repeat()
        if self._view:
            self._view.show(plan.policy, answer.reference, stamp)

    def publish_aim(self, answer: Answer, stamp: Any) -> None:
        """Publish an answer's reference and regret bound."""
        credit = messages.credit_message(answer.bound, answer.step, Header(stamp=stamp))
        self._in_force.publish(messages.in_force_message(answer.reference, answer.bound, credit))
        if self._node.scenario.controller.expanded.memory:
            self._credits.publish(credit)

    def repeat(self) -> None:
        """Publish the latest step's plan again."""
        for publisher, message in self._latest:
            publisher.publish(message)

    def forget_listener(self) -> None:
        """Send each feedback anew, because the actuator side has restarted."""
        self._feedbacks = FeedbackSender()

    def send_pieces(self, feedback_id: int, wanted: list[int]) -> None:
        """Publish the pieces of a feedback that the actuator side asks for."""
        for index, values in self._feedbacks.pieces(feedback_id, wanted).items():
            piece = FeedbackPiece(
                feedback_id=feedback_id, index=index, values=messages.pack(values)
            )
            self._pieces.publish(piece)

    def _on_setpoint(self, message: Float64MultiArray) -> None:
        if planning := self._configured("setpoint"):
            planning.set_target(messages.unpack(message.data))

    def _on_reference(self, message: JointTrajectory) -> None:
        if planning := self._configured("reference"):
            now = self._node.now()
            planning.follow(message, now, messages.seconds_of(message.header.stamp) or now)

    def _configured(self, what: str) -> Planning | None:
        if self.planning is None:
            self._node.health.warn(f"early {what}", f"Ignored a {what}: configure the node first.")
        return self.planning

    def _prepare(self, parameter: Parameter[Any]) -> Future[Any] | None:
        """Another mode needs other planners. So may another s, in the modes that hedge."""
        name, scenario = parameter.name, self._node.scenario
        if name not in LIVE or parameter.value == getattr(scenario.controller, name):
            return None
        if self.planning and (name == "mode" or scenario.controller.mode in ("regret", "hinf")):
            with suppress(RegretMpcError):  # `_on_set` meets the same error, and reports it
                return self.planning.prepare(
                    scenario.override({f"controller.{name}": parameter.value})
                )
        return None

    def _on_set(self, parameters: list[Parameter[Any]]) -> SetParametersResult:
        changes = {p.name: p.value for p in parameters if p.name in LIVE}
        try:
            scenario = self._node.scenario.override(
                {f"controller.{k}": v for k, v in changes.items()}
            )
            if self.planning is not None:
                self.planning.change(scenario)
        except RegretMpcError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._node.scenario = scenario
        self.orders.settings |= {name: getattr(scenario.controller, name) for name in changes}
        self.orders.changed = True
        return SetParametersResult(successful=True)

    def _log(self, text: str) -> None:
        self._node.get_logger().info(text)
