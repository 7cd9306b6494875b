"""The `recorder` node: scores the run as it goes, and writes it down."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.subscription import Subscription

from regret_mpc_ros.model.errors import RegretMpcError
from regret_mpc_ros.msg import Belief, Cost, Credit, InForce, Input, State
from regret_mpc_ros.nodes.ros import messages, topics
from regret_mpc_ros.nodes.ros.base import ScenarioNode, waiting_messages
from regret_mpc_ros.nodes.ros.process import run_node
from regret_mpc_ros.nodes.ros.robot_messages import TYPES
from regret_mpc_ros.runtime.graph import default_directory, require_writable
from regret_mpc_ros.runtime.recording import Recording
from regret_mpc_ros.runtime.step_joiner import Aim, Sample, Step, StepJoiner
from regret_mpc_ros.runtime.vector_check import vector_fault
from regret_mpc_ros.scenario.scenario import Scenario

FLUSH_SECONDS = 0.45
PROGRESS_SECONDS = 10.0
POLL_SECONDS = {True: 0.025, False: 0.003}
"""In real time and in lockstep. Messages are read in batches, which costs far less than a wake
for each."""
SHORT_PLAN_BYTES = 32_000
"""In real time, a longer InputSequence is not worth sending for the bag, which has the Policy."""
_SENT_ONCE = (topics.SETPOINT, topics.REFERENCE)
"""A best-effort listener can miss the first message of a new publisher, which may be its last."""


class Recorder(ScenarioNode):
    """Publishes `cost`. When it ends, it prints its folder as a JSON string."""

    def __init__(self) -> None:
        super().__init__("recorder")
        out = self.parameters.declare(
            "out", "", "The folder for the record; by default a new one under runs/."
        )
        bag = self.parameters.declare("bag", True, "Write a rosbag2 of the topics as well.")
        self._has_bag = bag
        directory = Path(out).expanduser() if out else default_directory(self.scenario.name)
        require_writable(directory)
        self._handlers: dict[topics.Topic, Callable[[Any], None]] = {
            topics.BELIEF: self._on_belief,
            topics.STATE: self._on_state,
            topics.INPUT: self._on_input,
            topics.IN_FORCE: self._on_in_force,
            topics.CREDIT: self._on_credit,
        }
        self._around = _around(self.scenario) if bag else []
        plans = _plan_topics(self.scenario, self.realtime) if bag else []
        whole = [*self._handlers, *([topics.DISTURBANCE, topics.ORDERS] if bag else [])]
        bagged = [*whole, *plans, *self._around, topics.COST]
        self._names = {topic: self.resolve_topic_name(self.name_of(topic)) for topic in bagged}
        types = {name: topic.type_name for topic, name in self._names.items()}
        self._recording = Recording(directory, self.scenario, types if bag else {})
        self._joiner = StepJoiner(waits_for_aims=not self.realtime)
        self._superseded: set[topics.Topic] = set()
        self._failure: RegretMpcError | None = None
        self._flushed_at = self._reported_at = time.monotonic()
        self._costs = self.publisher(topics.COST)
        self._boxes: dict[topics.Topic, Subscription] = {}
        for topic in whole + plans:
            reliable = topic in whole or not self.realtime
            self._record(topic, reliable, history=reliable)
        wall = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(POLL_SECONDS[self.realtime], self._read_mail, clock=wall)

    def chores(self) -> None:
        self._leave_repeats()
        now = time.monotonic()
        if now - self._flushed_at > FLUSH_SECONDS:
            self._flushed_at = now
            with self._writing():
                self._recording.flush()
        if now - self._reported_at > PROGRESS_SECONDS and self._recording.steps:
            self._reported_at = now
            self.get_logger().info(self._totals())
        if not self.realtime:
            self.require(topics.STATE, "plant_simulator")
            planned = self.publishers_of(topics.INPUT_SEQUENCE)
            if planned and self._is_from_outside(topics.CREDIT, topics.IN_FORCE):
                self._joiner.waits_for_aims = self.scenario.controller.expanded.memory

    def status(self) -> dict[str, object]:
        recording, score = self._recording, self._recording.score
        totals = {"cost": score.cost, "regret": score.regret, "violations": score.violations}
        return {"folder": recording.directory, "steps": recording.steps, **totals}

    def close(self) -> None:
        time.sleep(POLL_SECONDS[True])  # for the last messages on the other topics
        recording = self._recording
        with suppress(RegretMpcError):  # which is kept as the failure
            self._read_mail()
        recording.close(self.finished and self._failure is None, self.realtime)
        if self._failure is not None:
            raise self._failure
        if recording.steps:
            self.get_logger().info(f"{self._totals()} The record is in {recording.directory}.")
        print(json.dumps(str(recording.directory)), flush=True)

    def _join_listeners(self) -> None:
        """Record a topic once another node listens. A sender that waits must not take us for it."""
        for topic in list(self._around):
            if topic is topics.DIAGNOSTICS or self.count_subscribers(self._names[topic]):
                self._around.remove(topic)
                self._record(topic, reliable=topic in _SENT_ONCE, history=False)

    def _leave_repeats(self) -> None:
        """Without a bag, a topic whose twin has come only costs its publisher time."""
        for topic in () if self._has_bag else self._superseded & self._boxes.keys():
            self.destroy_subscription(self._boxes.pop(topic))

    def _record(self, topic: topics.Topic, reliable: bool, history: bool) -> None:
        self._boxes[topic] = self.mailbox(topic, topic.qos(history, reliable), raw=True)

    def _read_mail(self) -> None:
        self._join_listeners()
        for topic, box in self._boxes.items():
            mail = [(self.arrival(about), data) for data, about in waiting_messages(box)]
            self._to_bag(topic, mail)
            for _, data in mail if topic in self._handlers else ():
                if topic not in self._superseded:
                    self._handlers[topic](deserialize_message(data, topic.type))
        for step in self._joiner.steps():
            self._score(step)
        self.finished = self._joiner.ended

    def _is_from_outside(self, topic: topics.Topic, twin: topics.Topic) -> bool:
        """Say whether a topic is the only news, because nothing publishes its fuller twin."""
        if topic not in self._superseded and self.publishers_of(twin):
            self._superseded.add(topic)
        return topic not in self._superseded

    def _on_belief(self, message: Belief) -> None:
        self._superseded.add(topics.STATE)
        sample = _sample(message.state)._replace(d=messages.unpack_optional(message.known))
        if self.scenario.measurement is not None:
            x = messages.unpack(message.truth) if message.truth else sample.x
            measured = messages.unpack(message.measurement)
            sample = sample._replace(x=x, estimate=sample.x, measured=measured)
        self._add(sample)

    def _on_state(self, message: State) -> None:
        if self._is_from_outside(topics.STATE, topics.BELIEF):
            self._add(_sample(message))

    def _add(self, sample: Sample) -> None:
        if self._fits(x=sample.x, w=sample.w):
            self._joiner.add_state(sample)

    def _on_input(self, message: Input) -> None:
        if self._fits(u=message.u, x_ref=message.x_ref, u_ref=message.u_ref):
            self._joiner.add_input(message.run_id, messages.applied_of(message))

    def _on_in_force(self, message: InForce) -> None:
        self._superseded.add(topics.CREDIT)
        if self._fits(x_ref=message.x_ref, u_ref=message.u_ref):
            self._joiner.add_aim(Aim(message.step, *messages.in_force_of(message)))

    def _on_credit(self, message: Credit) -> None:
        if self._is_from_outside(topics.CREDIT, topics.IN_FORCE):
            self._joiner.add_aim(Aim(message.step, None, messages.bound_of(message)))

    def _fits(self, **vectors: Any) -> bool:
        fault = vector_fault(self.scenario.plant, **vectors)
        if fault:
            self.health.warn("malformed", f"Left a message out of the record: {fault}")
        return not fault

    def _score(self, step: Step) -> None:
        if self._failure is not None:
            return
        with self._writing():
            score = self._recording.add_step(step)
            cost = Cost(
                step=step.record.step,
                stage=score.stage,
                cumulative=score.cost,
                regret=score.regret,
                violations=int(score.violations),
            )
            now = self.get_clock().now()
            cost.header.stamp = now.to_msg()
            data = serialize_message(cost)
            self._costs.publish(data)
            self._recording.add_message(self._names[topics.COST], now.nanoseconds, data)

    def _to_bag(self, topic: topics.Topic, mail: list[tuple[int, bytes]]) -> None:
        name = self._names[topic]
        with self._writing():
            for nanoseconds, data in mail:
                self._recording.add_message(name, nanoseconds, data)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """In real time, a failure must not stop the plant: report it now, and fail at the end."""
        try:
            yield
        except RegretMpcError as error:
            self._failure = self._failure or error
            if not self.realtime:
                raise
            self.health.error("disk", f"Recording has stopped. {error}", lasting=True)

    def _totals(self) -> str:
        score = self._recording.score
        return (
            f"{self._recording.steps} steps: cost {score.cost:.6g}, regret {score.regret:.6g}, "
            f"{score.violations} violations."
        )


def _sample(state: State) -> Sample:
    x, w = messages.unpack(state.x), messages.unpack_optional(state.previous_disturbance)
    return Sample(state.run_id, state.step, x, w, state.last)


def _plan_topics(scenario: Scenario, realtime: bool) -> list[topics.Topic]:
    if topics.is_quick_bridge(scenario, realtime):
        return []
    in_full = not realtime or topics.plan_bytes(scenario) <= SHORT_PLAN_BYTES
    return [topics.POLICY, *([topics.INPUT_SEQUENCE] if in_full else [])]


def _around(scenario: Scenario) -> list[topics.Topic]:
    """Return the topics between the control loop and the world."""
    wired: list[Any] = [*scenario.robot.sensors, *scenario.robot.commands] if scenario.robot else []
    theirs = [topics.Topic(part.topic, TYPES[part.type]) for part in wired]
    return [*_SENT_ONCE, topics.DIAGNOSTICS, *theirs]


if __name__ == "__main__":
    run_node(Recorder)
