"""The robust rows that a first-order method has come near, for a box W."""

from __future__ import annotations

import numpy as np

from regret_mpc_ros.model.arrays import Array, single
from regret_mpc_ros.solvers.formulation import with_first_column
from regret_mpc_ros.synthesis.problem import Problem

_LAST_MARGIN = 2e-4
_NEAR = 0.05
"""When a new row loses its margin, all those with less than this to spare are taken in."""


class WatchedRows:
    """Each row (a, r) of G V unit + D must keep a + ‖r‖₁ within its bound.

    Attributes:
        G, D: V itself, and under it the rows taken in so far, scaled so that G's have unit length.
        bounds: One for each of those rows, less the margin.
        top: A bound on the eigenvalues of those rows' G'G.
        back: G' with V weighted so that back · G = top · I.
        unit: Maps (1, the unit box) to (1, W), (1 + d, 1 + d).
    """

    def __init__(self, problem: Problem, q: Array, margin: float) -> None:
        """A projection leaves the share `margin` of each bound free: nearly converged is safe."""
        self._problem, self._margin = problem, margin
        centre, half = problem.W.centre_and_half(len(problem.horizon.gains))
        hidden = np.full(problem.N.shape[1] - problem.seen, half.max())
        self.unit = np.diag(np.concatenate(([1.0], half, hidden)))
        self.unit[1 : 1 + problem.seen, 0] = centre
        self._room = problem.room @ q - problem.least_tightening
        self._every_G = _flushed(problem.G, float(np.abs(problem.G).max(initial=0.0)))
        D = single(with_first_column(problem.N).dot(self.unit))
        D = single(problem.D) * problem.reactive @ single(self.unit[1:]) - self._every_G.dot(D)
        self._every_D = _flushed(D, 1.0)
        self._all_but_first = single(np.arange(len(self.unit)) > 0)
        self._index = np.zeros(0, dtype=np.intp)
        self._unwatched = np.asarray(self._every_G.any(axis=1))
        self._take(self._index)

    def watch(self, V: Array) -> bool:
        """Take in the rows that V comes near, and say whether V is safe to single precision."""
        rows = self._every_G.dot(single(V.dot(self.unit)))
        rows += self._every_D
        slack = self._room - rows[:, 0]
        slack -= np.abs(rows, out=rows).dot(self._all_but_first)
        if slack.min(initial=1.0, where=self._unwatched) < self._margin:
            self._take(np.flatnonzero(self._unwatched & (slack < _NEAR)))
        return bool(slack.min(initial=0.0) >= -1e-6)

    def narrow(self) -> bool:
        """Reduce the margin, and say whether there was any to give."""
        wide, self._margin = self._margin > _LAST_MARGIN, max(self._margin / 6, _LAST_MARGIN)
        self._take(self._index[:0])
        return wide

    def at(self, V: Array, first: int = 0) -> Array:
        """Return G V unit + D, from its row `first` on."""
        return single(self.G[first:].dot(V).dot(self.unit)) + self.D[first:]

    def prices_and_sequences(self, forces: Array) -> tuple[Array, Array]:
        """Turn the multipliers of the first watched rows into those of a `Dual`."""
        problem, index = self._problem, self._index[: len(forces)]
        prices, sequences = np.zeros(len(problem.G)), np.zeros_like(problem.D)
        prices[index] = forces[:, 0] / self._norms[: len(forces)]
        tested = (forces / np.maximum(forces[:, :1], 1e-300)) @ self.unit[1:].T
        worst = problem.worst_sequences(problem.D[index])
        sequences[index] = np.where(problem.reactive[index], tested, worst)
        return prices, sequences

    def _take(self, new: Array) -> None:
        self._index = index = np.concatenate((self._index, new))
        self._unwatched[new] = False
        G, identity = self._every_G[index], np.eye(len(self._problem.N), dtype=np.float32)
        self._norms = single(np.sqrt(np.square(G, dtype=float).sum(axis=1)))
        G, D = G / self._norms[:, None], self._every_D[index] / self._norms[:, None]
        self.bounds = single((self._room[index] - self._margin) / self._norms)
        self.G = np.concatenate((identity, G))
        self.D = np.concatenate((np.zeros((len(identity), len(self.unit)), np.float32), D))
        gram = G.T.dot(G)
        square = gram.dot(gram)
        self.top = max(float(np.linalg.norm(square.dot(square))) ** 0.25, 1.0)
        self.back = np.concatenate((self.top * identity - gram, G.T), axis=1)


def _flushed(matrix: Array, size: float) -> Array:
    """Drop the entries that have faded over a long horizon, since subnormal numbers are slow."""
    result = single(matrix)
    result[np.abs(result) < 1e-15 * size] = 0.0
    return result
