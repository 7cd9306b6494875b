"""A scenario's MuJoCo robot as hardware shows itself: commands in, samples out. No ROS."""

from __future__ import annotations

import numpy as np

from regret_mpc_ros.model.arrays import Array, with_newest
from regret_mpc_ros.runtime.actuator import Reading
from regret_mpc_ros.scenario.scenario import Scenario
from regret_mpc_ros.sim.mujoco.robot import MujocoRobot
from regret_mpc_ros.sim.plant import TruePlant
from regret_mpc_ros.sim.profiles import disturbance_source
from regret_mpc_ros.sim.sensors import sensor_noise


class SteppedRobot:
    """Takes one step for each command, exactly as in `simulate`."""

    def __init__(self, scenario: Scenario) -> None:
        self._plant, self._source = TruePlant(scenario), disturbance_source(scenario)
        self._w: Array | None = None

    @property
    def steps(self) -> int:
        """The commands so far."""
        return self._plant.step

    def command(self, u: Array) -> None:
        """Apply an input for one step."""
        self._w = self._plant.advance(u, self._source.sample(self.steps, self._plant.x, None))

    def advance(self, seconds: float) -> None:
        """Do nothing: its time is counted in commands."""

    def sense(self) -> Reading:
        """Return the current step's sample, with the true state."""
        return Reading(self._plant.measure(), self._plant.d, self._w, self._plant.x)


class FreeRobot:
    """Moves as time passes, and holds each command until the next.

    Dead time is counted in commands. So are the scenario's w and d, which act with each.
    """

    def __init__(self, scenario: Scenario) -> None:
        settings, plant = scenario.simulation, scenario.plant
        assert settings.mujoco is not None
        self._scenario, self._source = scenario, disturbance_source(scenario)
        self._robot = MujocoRobot(settings.mujoco, settings.seed)
        self._robot.deviation = TruePlant(scenario).x - plant.x_op  # which checks the sizes
        self._sent = np.tile(settings.u0, (plant.input_delay.max(), 1))
        self._random = np.random.default_rng(settings.seed)
        names = scenario.measurement.signals if scenario.measurement else plant.state_names
        self._sensed = [plant.signal_names.index(name) for name in names]
        self._acting, self.steps = settings.u0, 0

    def command(self, u: Array) -> None:
        """Send an input."""
        plant, robot = self._scenario.plant, self._robot
        self._acting = plant.acting(u, self._sent)
        self._sent = with_newest(u, self._sent)
        robot.data.ctrl = robot.trim.ctrl + self._acting - plant.u_op
        push = plant.E @ self._source.sample(self.steps, plant.x_op, None)
        if (d := self._d) is not None:
            push += plant.F @ d
        if push.any():
            robot.deviation += push
        self.steps += 1

    def advance(self, seconds: float) -> None:
        """Let time pass."""
        self._robot.advance(seconds)

    def sense(self) -> Reading:
        """Return a new sample, with the true state."""
        plant = self._scenario.plant
        x = plant.x_op + self._robot.deviation
        exact = np.concatenate((x, plant.outputs(x, self._acting)))[self._sensed]
        return Reading(exact + sensor_noise(self._scenario, self._random), self._d, None, x)

    @property
    def _d(self) -> Array | None:
        known = self._scenario.measured_disturbance
        return None if known is None else known.at(self.steps)
