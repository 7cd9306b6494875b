"""Anderson acceleration of a fixed-point iteration."""

from __future__ import annotations

import numpy as np

from regret_mpc_ros.model.arrays import Array

_DEPTH = 16


class Anderson:
    """Extrapolates from the last few steps, and forgets them when the change grows."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None
        self._count = 0

    def step(self, point: Array, change: Array) -> Array:
        """Return the next point, where the plain iteration would go to `point + change`."""
        plain, last = point + change, self._last
        self._last = plain, change
        if last is None:
            self._moves, self._changes = np.zeros((2, _DEPTH, len(point)))
            self._gram = np.zeros((_DEPTH, _DEPTH))
            return plain
        if self._count and change @ change > 4 * (last[1] @ last[1]):
            self._last, self._count = None, 0
            return last[0]
        slot, self._count = self._count % _DEPTH, self._count + 1
        self._moves[slot], self._changes[slot] = plain - last[0], change - last[1]
        self._gram[slot] = self._gram[:, slot] = self._changes @ self._changes[slot]
        ridge = (1e-10 * self._gram.trace() + 1e-200) * np.eye(_DEPTH)
        return plain - np.linalg.solve(self._gram + ridge, self._changes @ change) @ self._moves
