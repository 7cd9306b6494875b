"""The best z for one feedback if no constraint binds, folded into two products.

The first takes q to the pull b on the disturbance, from which the worst disturbance w̄ follows. The
second takes (q, w̄) to what the plan leaves of each row, and to z = -V w̄.
"""

from __future__ import annotations

from functools import cached_property
from math import inf

import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.certificate.secular import worst_direction
from regret_mpc_ros.solvers.compiled import kernels
from regret_mpc_ros.synthesis.problem import Problem

Game = tuple[float, float, float, float, float]
"""q'Δ_qq q, the level λ, ‖w̄‖², b'w̄, and the least slack of any row."""

_NOTHING = np.zeros(0)


class FreePath:
    """For a feedback's `room`, and its V and Δ_wq along the eigenvalues e of Δ_ww."""

    def __init__(self, problem: Problem, room: Array, V: Array, pull: Array, e: Array) -> None:
        self._problem, (self._rows, size) = problem, room.shape
        pulled = np.abs(pull).max(axis=1) > 1e-13 * np.abs(problem.horizon.C).max()
        z = np.hstack((np.zeros((len(V), size)), -V[:, pulled]))
        self._to_pull = np.vstack((problem.delta_qq, pull[pulled])).T.copy()
        self._to_results = np.vstack((room @ np.eye(size, z.shape[1]) - problem.G @ z, z)).T.copy()
        self._e, self._pulls = e[pulled], np.zeros(z.shape[1])
        self._length = self._rows + len(z)

    def play(
        self, q: Array, feedforward: Array | None, radius: float, least: float
    ) -> tuple[Array, Array, Game]:
        """Return z and the slacks against the worst w̄ in a ball, at a level of `least` or more."""
        results, rows, to_results = np.empty(self._length), self._rows, self._to_results
        if feedforward is None:
            feedforward = _NOTHING
        else:
            feedforward, to_results = np.ascontiguousarray(feedforward), self._with_feedforward
        if kernels:
            game = kernels.free_plan(
                self._to_pull, to_results, self._e, self._pulls, q, feedforward, results,
                rows, radius, least,
            )  # fmt: skip
        else:
            pulls = q.dot(self._to_pull)
            level, w, energy, gain = worst_direction(pulls[len(q) :], self._e, radius, least)
            np.concatenate((q, w, feedforward)).dot(to_results, out=results)
            slack = float(results[:rows].min(initial=inf))
            game = float(q.dot(pulls[: len(q)])), level, energy, gain, slack
        return results[rows:], results[:rows], game

    @cached_property
    def _with_feedforward(self) -> Array:
        problem = self._problem
        free = problem.whole(np.eye(len(problem.N)))
        return np.ascontiguousarray(np.vstack((self._to_results, np.c_[-free @ problem.G.T, free])))
