"""The nearest equilibrium that can be held: one at which the plan to stay put is safe.

Such a plan may end about another equilibrium, further from the bounds. So a plant can rest nearer
to a bound than the terminal law alone could keep it.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from regret_mpc_ros.control.reference.aim import Aim
from regret_mpc_ros.control.tracking.plan_qp import RETREAT
from regret_mpc_ros.control.tracking.tracker import Tracker
from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.warm_qp import WarmQp

_MARGINS = (1.05, 1.0)
"""The margins are taken this much wider if they can be, so that small disturbances bind nothing."""


class Holding:
    """Moves a wanted θ as little as the tracker's rows need."""

    def __init__(self, tracker: Tracker) -> None:
        rows, tube, horizon = tracker.rows, tracker.tube, tracker.rows.horizon
        (T, m, n), hard = horizon.gains.shape, ~rows.soft
        point = np.eye(n + m)
        staying = horizon.whiten(np.tile(point[:n], (T, 1, 1)), np.tile(point[n:], (T, 1, 1)))
        self._on_theta = RETREAT * rows.S[hard]
        self._retreat = WarmQp(self._on_theta)
        loads = rows.X @ point[:n] + rows.G @ staying + rows.S @ tracker.theta_for
        expected = -rows.G @ tube.reaction.U @ np.tile(np.eye(horizon.plant.p), (T, 1))
        self._loads = np.hstack((loads, expected))[hard]
        margins, self._basis = (rows.bound - tube.room)[hard], rows.terminal.equilibria
        self._rooms = [rows.bound[hard] - share * margins for share in _MARGINS]
        self._qps = lru_cache(maxsize=8)(self._qps_for)

    def nearest(self, aim: Aim, theta: Array, pushed: Array, expected: Array) -> Array:
        """Return the θ nearest to the given one whose equilibrium, plus `pushed`, can be held.

        Signals that were left free give way first. A θ too far for the numbers is brought nearer
        along its own direction.
        """
        aside, anywhere = self._qps(aim)
        while True:
            loads = self._loads.dot(np.concatenate((self._basis.dot(theta) + pushed, expected)))
            slacks = [room - loads for room in self._rooms]
            for slack in slacks if aim.free.size else ():
                if (y := aside.solve(slack)) is not None:
                    return np.asarray(theta + aim.free.dot(y))
            if self._retreat.solve(slacks[0]) is not None:
                return theta
            for slack in slacks:
                if (y := anywhere.solve(slack)) is not None:
                    return np.asarray(theta + aim.unit.dot(y[: len(theta)]))
            if not np.abs(theta).max() > 1:
                return 0 * theta
            theta = 1e-3 * theta

    def _qps_for(self, aim: Aim) -> tuple[WarmQp, WarmQp]:
        moved = self._loads[:, : len(self._basis)] @ self._basis
        return WarmQp(moved @ aim.free), WarmQp(np.hstack((moved @ aim.unit, self._on_theta)))
