"""From samples that come at any time to one reading per step, or the reason why there is none."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.runtime.robot.graph import require_robot
from regret_mpc_ros.runtime.robot.messages import MalformedError, field_reader, frames_of, stamp_of
from regret_mpc_ros.runtime.robot.motion import Motion
from regret_mpc_ros.runtime.robot.smoother import LAGS
from regret_mpc_ros.scenario.robot import EULER_ANGLES, SensorSettings
from regret_mpc_ros.scenario.scenario import Scenario

_MAX_NAMES_SHOWN = 20
_SAMPLES_KEPT = 64


class _Channel:
    """The latest samples of one signal, in the scenario's units.

    Args:
        offsets: By signal, what is subtracted from the robot's numbers.
        centres: By signal, the scenario's operating point.

    Attributes:
        unused: The times and values that no step has taken yet, oldest first.
        heard: The value in the last sound message, whatever its stamp.
        defect: What was wrong with the last message that carried it, if anything.
        lag: How far that message's stamp was behind the clock.
    """

    def __init__(
        self,
        sensor: SensorSettings,
        name: str,
        offsets: Mapping[str, float],
        centres: Mapping[str, float],
        angles: tuple[str, ...],
    ) -> None:
        self.sensor, self.name, self.field = sensor, name, sensor.states[name]
        point = {f: offsets.get(n, 0.0) + centres.get(n, 0.0) for n, f in sensor.states.items()}
        self._read = field_reader(sensor, self.field, point)
        self._offset, self._centre = offsets.get(name, 0.0), centres.get(name, 0.0)
        self._wraps = name in angles or self.field in EULER_ANGLES
        self.forget()

    def forget(self) -> None:
        self.value, self.heard, self.time = math.nan, math.nan, -math.inf
        self.unused: deque[tuple[float, float]] = deque(maxlen=_SAMPLES_KEPT)
        self.defect: str | None = None
        self.lag = 0.0

    def receive(self, message: Any, time: float, now: float) -> None:
        try:
            value = self._read(message)
            if value is not None and not math.isfinite(value):
                raise MalformedError(f"has a non-finite value: {self.field} is {value}")
        except MalformedError as error:
            self.defect = f"{self.sensor.topic} {error}."
            return
        if value is None:
            return
        value -= self._offset
        if self._wraps:
            value = self._centre + math.remainder(value - self._centre, math.tau)
        self.heard, self.defect, self.lag = value, None, now - time
        if self.time <= time and abs(self.lag) <= self.sensor.timeout:
            self.value, self.time = value, time
            self.unused.append((time, value))

    def take(self, until: float) -> tuple[float, float, bool]:
        """Use up the samples until a time. Return the last one's time, its value, and True.

        If there is none, return the newest sample and False.
        """
        sample = None
        while self.unused and self.unused[0][0] <= until:
            sample = self.unused.popleft()
        return (self.time, self.value, False) if sample is None else (*sample, True)


class Sensors:
    """The robot's sensors. Times are in seconds on the bridge's clock.

    Args:
        timed: False in lockstep, where stamps mean nothing.

    Attributes:
        motion: Tell it each step's state and input.
    """

    def __init__(self, scenario: Scenario, timed: bool = True) -> None:
        self._scenario, self._robot, self._timed = scenario, require_robot(scenario), timed
        plant, robot, point = scenario.plant, self._robot, self._robot.operating_point
        offsets, centres = (
            dict(zip(plant.signal_names, [*x.tolist(), *plant.outputs(x, u).tolist()], strict=True))
            for x, u in ((point.x, point.u), (plant.x_op, plant.u_op))
        )
        self._channels = {
            name: _Channel(sensor, name, offsets, centres, robot.angles)
            for sensor in robot.sensors
            for name in sensor.states
        }
        signals = scenario.measurement.signals if scenario.measurement else plant.state_names
        self._signals = [self._channels[name] for name in signals]
        self._last: dict[SensorSettings, Any] = {}
        self._frames: dict[SensorSettings, dict[str, str]] = {}
        self._joints_seen: dict[SensorSettings, set[str]] = {}
        self.motion = Motion(scenario, signals)

    def forget(self) -> None:
        """Drop every sample, as when the clock has jumped back."""
        for channel in self._channels.values():
            channel.forget()
        self._joints_seen.clear()

    def receive(self, sensor: SensorSettings, message: Any, now: float) -> None:
        """Take from a message the signals that it carries, unless newer ones have overtaken it."""
        if not self._timed:
            if stamp_of(message) and message == self._last.get(sensor):
                return  # The robot has repeated itself while it waited.
            self._last[sensor] = message
        stamp = stamp_of(message) if sensor.use_stamps and self._timed else None
        wrong_frame = self._wrong_frame(sensor, message)
        for name in sensor.states:
            if wrong_frame:
                self._channels[name].defect = wrong_frame
            else:
                self._channels[name].receive(message, now if stamp is None else stamp, now)
        joints = self._joints_seen.setdefault(sensor, set())
        if len(joints) < _MAX_NAMES_SHOWN:
            joints.update(getattr(message, "name", ())[:_MAX_NAMES_SHOWN])

    def heard(self, name: str) -> float:
        """Return the last value that has come of a signal, however old; NaN if none has."""
        return self._channels[name].heard if name in self._channels else math.nan

    @property
    def all_new(self) -> bool:
        """Whether every signal has had a sample since the last `take`."""
        return all(channel.unused for channel in self._channels.values())

    @property
    def defect(self) -> str | None:
        """What is wrong with the newest message of some signal, if anything."""
        return next((c.defect for c in self._channels.values() if c.defect), None)

    def age(self, now: float) -> float:
        """Return the age of the oldest signal, which is infinite until all have come."""
        return now - min(channel.time for channel in self._channels.values())

    def fault(self, now: float) -> str | None:
        """Return why the sensors cannot be trusted, or None if they can."""
        stale = (c for c in self._channels.values() if now - c.time > c.sensor.timeout)
        return self.defect or next(map(self._why_stale, stale), None)

    def too_late(self) -> str | None:
        """Say which sensor's samples come so late that they can unsettle the estimator."""
        if self._scenario.measurement is None:
            return None
        latest = max(self._signals, key=lambda channel: channel.lag)
        if latest.lag <= (LAGS - 1) * self._scenario.plant.dt:
            return None
        return (
            f"A sample on {latest.sensor.topic} came {latest.lag:.2g} s after its stamp, which is "
            f"more than {LAGS - 1} steps. If that is usual, add it to plant.input_delay and set "
            "the sensor's use_stamps to false."
        )

    def take(self, due: float, until: float = math.inf) -> Array:
        """Return the measured signals at the time `due`, and `_no_sample` for those not new.

        A step whose time has passed takes the samples `until` then, and leaves the rest.
        """
        passed = until < math.inf
        times, values, news = map(
            np.array, zip(*(c.take(until) for c in self._signals), strict=True)
        )
        if not passed:
            self.mark_used()
        if self.motion.expected is None:
            return values
        if self._robot.extrapolate and self._timed:
            values = self.motion.carried(values, due - times, news)
        holds = self._scenario.measurement is None and not (self._robot.extrapolate or passed)
        return values if holds or all(news) else np.where(news, values, self._no_sample())

    def _no_sample(self) -> Array:
        """Return NaN for the estimator, or without an estimator what the model predicts."""
        if self._scenario.measurement is None and self.motion.expected is not None:
            return self.motion.expected
        return np.full(len(self._signals), np.nan)

    def mark_used(self) -> None:
        """Count no sample so far as new."""
        for channel in self._channels.values():
            channel.unused.clear()

    def disturbance(self, step: int) -> Array | None:
        """Return the measured disturbance: from the sensors, or else from the scenario's rows."""
        if (known := self._scenario.measured_disturbance) is None:
            return None
        rows = zip(known.names, known.at(step), strict=True)
        return np.array([self._channels[n].value if n in self._channels else d for n, d in rows])

    def _wrong_frame(self, sensor: SensorSettings, message: Any) -> str | None:
        frames = frames_of(sensor, message)
        first = self._frames.setdefault(sensor, frames)
        for key, frame in frames.items():
            given = getattr(sensor, key)
            if frame.lstrip("/") != (given or first[key]).lstrip("/"):
                source = "the scenario says" if given else "its first message had"
                return (
                    f"Wrong frame: {sensor.topic} has the {key} {frame!r}, but {source} "
                    f"{given or first[key]!r}."
                )
        return None

    def _why_stale(self, channel: _Channel) -> str:
        topic, timeout, lag = channel.sensor.topic, channel.sensor.timeout, channel.lag
        if abs(lag) > timeout:
            return (
                f"Clock mismatch: the stamps on {topic} are {abs(lag):.3g} s "
                f"{'behind' if lag > 0 else 'ahead of'} the bridge. Give both the same "
                "use_sim_time, synchronise their clocks, or set the sensor's use_stamps to false."
            )
        if math.isfinite(channel.time):
            return f"{topic} is stale: no sample of {channel.name} for more than {timeout:g} s."
        if (joints := self._joints_seen.get(channel.sensor)) is None:
            return f"No message has come on {topic}."
        return f"{topic} does not carry {channel.field}. Its joints are {sorted(joints)}."
