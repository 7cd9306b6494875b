"""The `disturbance_generator` node: answers each state with that step's disturbance."""

from __future__ import annotations

from regret_mpc_ros.control.plan import Plan
from regret_mpc_ros.msg import Belief, Disturbance, Input, State
from regret_mpc_ros.nodes.ros import messages, topics
from regret_mpc_ros.nodes.ros.base import ScenarioNode
from regret_mpc_ros.nodes.ros.plan_listener import PlanListener
from regret_mpc_ros.nodes.ros.process import run_node
from regret_mpc_ros.runtime.disturber import Disturber, chooses_noise
from regret_mpc_ros.runtime.vector_check import vector_fault


class DisturbanceGenerator(ScenarioNode):
    """An adversary also listens to `input` and the plans, to learn the plan in force."""

    def __init__(self) -> None:
        super().__init__("disturbance_generator")
        self._disturber = Disturber(self.scenario)
        self._disturbances = self.publisher(topics.DISTURBANCE)
        self._noises = self.publisher(topics.NOISE) if chooses_noise(self.scenario) else None
        if self._noises is None:
            self.listen(topics.STATE, self._on_state)
        else:
            self.listen(topics.BELIEF, self._on_belief)
        if self._disturber.reacts:
            self.listen(topics.INPUT, self._on_input, history=True)
            self._plans = PlanListener(self, self._on_plan, history=True)

    def chores(self) -> None:
        if self._disturber.reacts:
            self._plans.chores()
        if not self.realtime:
            self.require(topics.STATE, "plant_simulator")

    def _on_belief(self, message: Belief) -> None:
        """An adversary plays against the true state, and not the estimate."""
        message.state.x = message.truth or message.state.x
        self._on_state(message.state)

    def _on_state(self, message: State) -> None:
        if message.last:
            self.finished = True
        elif fault := vector_fault(self.scenario.plant, x=message.x):
            self.health.warn("state", f"Ignored a state: {fault}")
        else:
            self._disturber.see_state(message.run_id, message.step, messages.unpack(message.x))
            self._answer()

    def _on_input(self, message: Input) -> None:
        self._disturber.see_input(message.run_id, message.step, message.plan_step)
        self._answer()

    def _on_plan(self, plan: Plan, seconds: float) -> None:
        self._disturber.see_plan(plan)
        self._answer()

    def _answer(self) -> None:
        if (answer := self._disturber.answer()) is not None:
            message = Disturbance(step=answer[0], w=messages.pack(answer[1]))
            message.header.stamp = self.stamp()
            if self._noises is not None:
                noise = messages.pack(self._disturber.noise)
                self._noises.publish(Disturbance(header=message.header, step=message.step, w=noise))
            self._disturbances.publish(message)


if __name__ == "__main__":
    run_node(DisturbanceGenerator)
