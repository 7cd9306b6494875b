"""A least-distance problem with many rows, few of them active, that is solved at every step.

`compiled/active_set.c` keeps the active rows and their factorisation from call to call. Its work is
counted, in the units of `synthesis/work.py`, so that a run is the same on any machine. A call that
runs out of work has still made progress, and the next one goes on from there.
"""

from __future__ import annotations

from math import inf

import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.compiled import kernels
from regret_mpc_ros.solvers.qp import attempt
from regret_mpc_ros.synthesis.problem import SAFETY_TOLERANCE

BROKEN = SAFETY_TOLERANCE / 2
"""A row that is passed by less counts as kept."""
_BATCH = 48
"""The most broken rows that DAQP takes in at once. More make each of its iterations dearer."""


class WarmQp:
    """Minimises ‖y‖² subject to A y <= b, for one A and a b that changes a little at a time.

    Rows are kept to `SAFETY_TOLERANCE`, so their terms must stay below about 1e5. Larger ones are
    lost in rounding, which counts as no solution.

    Attributes:
        multipliers: The μ of the last call, for which y = -A'μ / 2. If there was no solution, they
            are positive on the rows that it failed on.
        cut_off: Whether the last call ran out of work.
        latest: The y that it had got to then, which keeps only some of the rows. It is reused.
        spent: The work of the last call.
        arrays: The problem as a kernel takes it: a `Qp` of `compiled/kernels.h`.
    """

    def __init__(self, A: Array) -> None:
        self._A = np.ascontiguousarray(A, dtype=float)
        workspace = np.zeros(kernels.workspace_length(*A.shape) if kernels else 0)
        self.multipliers, self.latest = np.zeros(len(A)), np.zeros(A.shape[1])
        self.arrays = self._A, workspace, self.multipliers, self.latest
        self.cut_off, self.spent = False, 0.0
        self.solve(np.zeros(len(A)))  # The first call measures the rows.

    def solve(self, b: Array, work: float = inf, fixed: int = 0) -> Array | None:
        """Return y, with its first `fixed` entries zero, or None if `work` finds none."""
        solved, cut_off, self.spent = (
            kernels.least_distance(*self.arrays, b, fixed, BROKEN, work)
            if kernels
            else self._by_daqp(b, fixed, work)
        )
        self.cut_off = bool(cut_off)
        return self.latest.copy() if solved else None

    def _by_daqp(self, b: Array, fixed: int, work: float) -> tuple[bool, bool, float]:
        """Stand in for the kernel: solve on the rows that were active, and add the broken ones."""
        taken, y, spent = (self.multipliers > 0) & (b < inf), self.latest, 0.0
        excess, y[:], self.multipliers[:] = self._A.dot(y) - b, 0.0, 0.0
        if np.isnan(b).any():
            return False, False, spent
        while (b < -BROKEN).any():
            broken = np.flatnonzero((excess > BROKEN) & ~taken)
            if spent and (spent >= work or not broken.size):
                return False, spent >= work, spent
            taken[broken[np.argsort(-excess[broken])[:_BATCH]]] = True
            found = attempt(A := self._A[taken, fixed:], b[taken])
            spent += 2e5 + 0.3 * (self._A.size + found.iterations * A.size)
            self.multipliers[taken] = 1.0 if found.y is None else found.multipliers
            if found.y is None:
                return False, False, spent
            y[fixed:] = found.y
            if (excess := self._A.dot(y) - b).max() <= SAFETY_TOLERANCE:
                break
        return True, False, spent
