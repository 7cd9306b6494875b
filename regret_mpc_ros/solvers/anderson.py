"""Anderson acceleration of a fixed-point iteration."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv

from regret_mpc_ros.model.arrays import Array

_DEPTH = 16


class Anderson:
    """Extrapolates from the last few steps, and forgets them when the change grows.

    The steps are kept in single precision. That halves the memory traffic, and spoils only the
    extrapolation, never the fixed point.
    """

    def __init__(self, size: int) -> None:
        self._moves, self._changes = np.empty((2, _DEPTH, size), dtype=np.float32)
        self._gram = np.zeros((_DEPTH, _DEPTH))
        self._last: tuple[Array, Array, float] | None = None
        self._count = 0

    def step(self, point: Array, change: Array) -> Array:
        """Return the next point, where the plain iteration would go to `point + change`."""
        plain, size, last = point + change, float(change @ change), self._last
        self._last = plain, change, size
        if last is None:
            return plain
        if self._count and size > 4 * last[2]:
            self._last, self._count = None, 0
            return last[0]
        slot, self._count = self._count % _DEPTH, self._count + 1
        used = min(self._count, _DEPTH)
        moves, changes, gram = self._moves[:used], self._changes[:used], self._gram[:used, :used]
        moves[slot], changes[slot] = plain - last[0], change - last[1]
        gram[slot] = gram[:, slot] = changes @ changes[slot]
        gram[slot, slot] *= 1 + 1e-5
        _, weights, failed = dposv(gram, changes @ change.astype(np.float32))
        return plain if failed else plain - weights.astype(np.float32) @ moves
