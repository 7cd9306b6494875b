"""From what is measured at each step to the core's state, and to the disturbance that led there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.errors import InputError
from regret_mpc_ros.scenario.scenario import Scenario
from regret_mpc_ros.synthesis.estimator import kalman_gain
from regret_mpc_ros.synthesis.sensing import Sensing

_STEADY = 1e-3
"""After missing samples, the steady gain takes over once the covariance is this near to its own."""


class Reading(NamedTuple):
    """A state, the ω before it, and the factor by which the sets must grow to hold that."""

    state: Array
    disturbance: Array
    ratio: float


class ExactObserver:
    """Takes the whole state as it is given, and reads the disturbance off two of them.

    A push that E cannot express counts as outside W once it passes a millionth of E W's size.
    """

    age = 0

    def __init__(self, scenario: Scenario, sensing: Sensing) -> None:
        self._plant, self._reduction = scenario.plant, scenario.reduced
        plant, W = sensing.core.plant, sensing.core.disturbance_set
        unknown, push = plant.E[:, : plant.p - sensing.known], sensing.missed
        given = np.eye(sensing.known, push.shape[1], plant.n + plant.m)
        omega = np.vstack((sensing.as_disturbance @ push, given))
        ratios = W.gauge_rows @ omega
        if unknown.shape[1] < plant.n:
            stray = push - unknown @ omega[: unknown.shape[1]]
            stray /= 1e-6 * (W.support(plant.E).max() or W.support(-plant.E).max() or 1e-3)
            ratios = np.vstack((ratios, stray, -stray))
        self._read, self._channels = np.vstack((omega, ratios)), plant.p

    def checked(self, y: Array) -> Array:
        """Return a copy of what was measured, or raise InputError."""
        return self._plant.checked_state(y)

    def begin(self, y: Array, sent: Array) -> Array:
        """Return the state at a step that has none before it."""
        return y if self._reduction.is_identity else self._reduction.lift(y, sent)

    def doubt(self) -> None:
        """Do nothing: an exact state needs no past."""

    def follow(self, state: Array, v: Array, measured: Array, y: Array, sent: Array) -> Reading:
        """Take in the step after one with this state, input and measured disturbance."""
        now = self.begin(y, sent)
        results = self._read.dot(np.concatenate((state, v, measured, now)))
        ratios = results[self._channels :]
        return Reading(now, results[: self._channels], max(ratios[ratios.argmax()], 0.0))

    def guess_of_w(self, disturbance: Array) -> Array:
        """Return the channels of the core's w."""
        return disturbance[: self._plant.p]


class FilterObserver:
    """Runs the Kalman filter: with its steady gain, or while samples are missing with the best.

    Attributes:
        age: The steps since the first estimate; -1 while a gap or a restart still affects it.
    """

    def __init__(self, scenario: Scenario, sensing: Sensing) -> None:
        assert sensing.estimator is not None and scenario.measurement is not None
        self._filter, self._sensing = sensing.estimator, sensing
        self._reduction, self._x0 = scenario.reduced, scenario.simulation.x0
        self._names, self._channels = scenario.measurement.signals, scenario.plant.p
        self._root, uncertainty = sensing.estimator.innovation_root, sensing.uncertainty
        self._whiten = np.linalg.inv(self._root)
        self._on_error = self._root @ uncertainty.C[: len(self._root)]
        on_step = self._root @ uncertainty.D[: len(self._root)]
        both_ways = np.vstack((self._on_error, -self._on_error)), np.vstack((on_step, -on_step))
        past = uncertainty.of_past(both_ways[0], uncertainty.A, uncertainty.B)
        step = uncertainty.of_step(both_ways[1])
        limits = past[0] + step[0] + np.sqrt(past[1] + step[1])
        self._limits = np.maximum(limits.reshape(2, -1), 1e-3 * np.linalg.norm(self._root, axis=1))
        self._covariance: Array | None = None
        self._steps = self._unsettled = 0

    @property
    def age(self) -> int:
        """See the class."""
        return -1 if self._unsettled else self._steps

    def checked(self, y: Array) -> Array:
        """Return a copy of what was measured, or raise InputError."""
        y = np.array(y, dtype=float)
        if y.shape != (len(self._names),) or np.isinf(y).any():
            raise InputError(
                f"A sample must be {len(self._names)} numbers, one for each of "
                f"{', '.join(self._names)}, with NaN where one is missing. Got {y.tolist()}."
            )
        return y

    def begin(self, y: Array, sent: Array) -> Array:
        """Return `simulation.x0`, moved as little as it takes to fit the first sample."""
        prior = self._reduction.lift(self._x0, sent)
        innovation = self._innovation(y, prior)
        self._steps, self._covariance = 0, None
        self._unsettled = self._sensing.settling_steps * bool(np.isnan(y).any())
        return np.asarray(prior + self._filter.first_gain @ np.nan_to_num(innovation))

    def doubt(self) -> None:
        """Note that the estimate's error may be larger than the margins allow, until it fades."""
        self._unsettled = self._sensing.settling_steps

    def follow(self, state: Array, v: Array, measured: Array, y: Array, sent: Array) -> Reading:
        """Take in the step after one with this estimate, input and measured disturbance."""
        plant, count = self._sensing.core.plant, len(y)
        predicted = plant.A.dot(state) + plant.B.dot(v) + plant.E[:, count:].dot(measured)
        innovation, limits = self._innovation(y, predicted), self._limits
        if self._steps < self._sensing.settling_steps:
            limits = limits + np.abs(self._on_error).dot(self._sensing.first_errors[self._steps])
        self._steps += 1
        present = ~np.isnan(innovation)
        if self._covariance is None and present.all():
            correction, omega = self._filter.L.dot(innovation), self._whiten.dot(innovation)
            self._unsettled = max(self._unsettled - 1, 0)
        else:
            innovation = np.nan_to_num(innovation)
            correction, widening = self._with_gaps(innovation, present)
            omega = np.linalg.lstsq(plant.E[:, :count], correction, rcond=None)[0]
            limits = limits * widening
        ratio = float(np.maximum(innovation / limits[0], -innovation / limits[1]).max())
        return Reading(predicted + correction, np.concatenate((omega, measured)), ratio)

    def guess_of_w(self, disturbance: Array) -> Array:
        """Return the likeliest w, given the innovation that followed it."""
        p, k, sensing = self._channels, len(self._root), self._sensing
        return np.asarray(
            sensing.deviations[:p] ** 2 * (disturbance[:k] @ sensing.uncertainty.D[:k, :p])
        )

    def _innovation(self, y: Array, state: Array) -> Array:
        return np.asarray(y - self._filter.C.dot(state) - self._reduction.sensors[1])

    def _with_gaps(self, innovation: Array, present: Array) -> tuple[Array, Array]:
        """Return the correction, and how much more than usual each innovation may vary."""
        design, C = self._filter, self._filter.C[present]
        before = design.predicted if self._covariance is None else self._covariance
        gain = kalman_gain(before, C, design.noise[np.ix_(present, present)])
        after = design.A @ (before - gain @ C @ before) @ design.A.T + design.pushes
        usual = np.diag(design.predicted)
        steady = (np.diag(after) - usual <= _STEADY * usual + 1e-12 * usual.max()).all()
        self._covariance = None if steady else (after + after.T) / 2
        self.doubt()
        variances = np.sum(design.C @ before * design.C, axis=1) + np.diag(design.noise)
        return gain @ innovation[present], np.sqrt(variances) / np.linalg.norm(self._root, axis=1)
