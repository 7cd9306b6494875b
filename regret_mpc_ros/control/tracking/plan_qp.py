"""The QP that moves a draft's inputs and its equilibrium as little as the rows need."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from regret_mpc_ros.control.tracking.tube import Tube
from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.warm_qp import WarmQp
from regret_mpc_ros.synthesis.rows import Rows

RETREAT = 100.0
"""Moving θ by this much counts like a unit of cost. So it is nearly free, but not quite."""
_NO_WAY_BACK = 0.03
"""The same where every equilibrium lies on a bound, as for a base that must not reverse. There an
overshoot may last for ever, so a plan does its best to end at the target itself."""
_VIOLATION_WEIGHT = 1e3
"""Passing a bound that may be passed counts as this many times the effort of staying inside it."""


class Draft(NamedTuple):
    """A plan that may not be safe yet. Its first `fixed` entries of ν are decided already."""

    tube: Tube
    nu: Array
    theta: Array
    fixed: int


class PlanQp(WarmQp):
    """Its unknowns are the changes of ν and of θ, and then one violation for each group.

    Args:
        rows: The rows.
        groups: For each row that may be passed, the number of its group, from 1; else 0.
    """

    def __init__(self, rows: Rows, groups: Array) -> None:
        self.retreat = RETREAT if rows.bound[~rows.soft].all() else _NO_WAY_BACK
        soft, violations = np.flatnonzero(groups), np.zeros((len(groups), groups.max(initial=0)))
        give = np.linalg.norm(rows.G[soft], axis=1).max(initial=0.0) / _VIOLATION_WEIGHT
        violations[soft, groups[soft] - 1] = -give
        self._parts = np.cumsum([rows.G.shape[1], rows.S.shape[1]]).tolist()
        super().__init__(np.hstack((rows.G, self.retreat * rows.S, violations)))

    def moved(self, draft: Draft, slack: Array, work: float) -> Draft | None:
        """Return the nearest draft that takes no more than `slack` more of each row."""
        y = self.solve(slack, work, draft.fixed)
        return None if y is None else self.shifted(draft, y)

    def shifted(self, draft: Draft, y: Array) -> Draft:
        """Return a draft with the unknowns y added."""
        inputs, ends = self._parts
        return draft._replace(
            nu=draft.nu + y[:inputs], theta=draft.theta + self.retreat * y[inputs:ends]
        )
