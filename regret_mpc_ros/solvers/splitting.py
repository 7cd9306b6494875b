"""Douglas-Rachford splitting: the least expected cost within a spectral ball and the robust rows.

X = [z | U] has three copies: V M in the unit ball, G X + D in the rows, and a free one whose metric
makes the rows' G'G up to a multiple of the identity. The update of X then weighs its columns alone,
which is a Wiener-Hopf problem. An iteration costs one small eigendecomposition, one sort and a few
matrix products, and no matrix in the unknowns is ever formed.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dsyevr, dtrtri

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.anderson import Anderson
from regret_mpc_ros.solvers.bounds import Dual
from regret_mpc_ros.solvers.interface import prior_moments, with_first_column
from regret_mpc_ros.synthesis.problem import Problem

_MARGIN = 1e-3
"""The rows are aimed at with this much to spare, so that nearly converged is safe."""
_NEAR = 0.05
"""A row takes part from the first time that it has less than this to spare."""
_RELAXATION = 1.5
_FIRST_PENALTIES = np.array([1.0, 2.0])
_LAST_PENALTIES = 60.0
"""The penalties of the ball and the rows, relative to the prior's variance, start low and rise."""
_MULTIPLIERS = np.array([0.3, 0.03])
"""A penalty rises while its scaled multipliers are larger than this."""


class Splitting:
    """The state of the iteration. Rows have unit length and the coordinates of the unit box.

    Attributes:
        X: The latest policy.
    """

    def __init__(self, problem: Problem, q: Array, ball: Array) -> None:
        """`ball` is M, (1 + d, 1 + d); or it has no columns, and there is no ball."""
        self._problem, self._ball, self._room = problem, ball, problem.room @ q
        self._N, self._causal = with_first_column(problem.N), with_first_column(problem.causal, 1.0)
        T, W = len(problem.horizon.gains), problem.W
        self._unit = np.diag(np.r_[1.0, np.tile(W.upper - W.lower, T) / 2])
        self._unit[1:, 0] = np.tile(W.upper + W.lower, T) / 2
        self._weight, self._penalties = prior_moments(problem), _FIRST_PENALTIES
        units = problem.least_level if ball.size else 0.0, self._unit.diagonal()[1:].max() ** -2
        self._penalty_units = problem.prior[0, 0] * np.array(units)
        self.X = with_first_column(problem.prior_feedback)
        self._watched = np.zeros(0, dtype=np.intp)
        self._copies = [(self.X + self._N) @ ball, np.zeros((0, len(ball))), self.X]
        self._watch(self._near_rows())
        self._factorise()

    def iterate(self, count: int) -> None:
        """Take some steps."""
        shapes = [copy.shape for copy in self._copies]
        ends = np.cumsum([0, *(copy.size for copy in self._copies)]).tolist()
        point = np.concatenate([copy.ravel() for copy in self._copies])
        for _ in range(count):
            point = self._anderson.step(point, _RELAXATION * self._change(*self._copies))
            self._copies = [point[ends[i] : ends[i + 1]].reshape(shapes[i]) for i in range(3)]

    def adapt(self) -> None:
        """Take in the rows that have come near, and match each penalty to its multipliers."""
        in_ball, in_rows, _ = self._copies
        ball, rows = _into_ball(in_ball), _into_rows(in_rows, self._bounds)
        on_ball, on_rows = in_ball - ball, in_rows - rows
        sizes = np.linalg.norm(on_ball), np.linalg.norm(on_rows) / (np.linalg.norm(rows) + 1e-100)
        excess = sizes / _MULTIPLIERS
        rise = np.minimum(np.where(excess > 1, 2 * excess, 1.0), _LAST_PENALTIES / self._penalties)
        self._penalties = self._penalties * rise
        self._copies[:2] = ball + on_ball / rise[0], rows + on_rows / rise[1]
        new = self._near_rows()
        if len(new) or rise.max() > 1.001:
            self._watch(new)
            self._factorise()

    def dual(self) -> Dual:
        """Return the rows' multipliers under the prior. Without a ball, they prove optimality."""
        problem, in_rows, watched = self._problem, self._copies[1], self._watched
        forces = 2 * self._row_penalty * (in_rows - _into_rows(in_rows, self._bounds))
        prices, sequences = np.zeros(len(problem.G)), problem.W.maximiser(problem.D)
        prices[watched] = forces[:, 0] / np.linalg.norm(problem.G[watched], axis=1)
        tested = (forces / np.maximum(forces[:, :1], 1e-300)) @ self._unit[1:].T
        sequences[watched] = np.where(problem.reactive[watched], tested, sequences[watched])
        return Dual(self._weight, prices, sequences)

    def _near_rows(self) -> Array:
        problem = self._problem
        slack = self._room - problem.G @ self.X[:, 0] - problem.tightening(self.X[:, 1:])
        near = (slack < _NEAR) & problem.steered
        near[self._watched] = False
        return np.flatnonzero(near)

    def _watch(self, new: Array) -> None:
        problem = self._problem
        self._watched = rows = np.r_[self._watched, new]
        norms = np.linalg.norm(problem.G[rows], axis=1, keepdims=True)
        self._G = problem.G[rows] / norms
        self._D = with_first_column(problem.D[rows] * problem.reactive[rows]) @ self._unit / norms
        self._bounds = ((self._room - problem.least_tightening)[rows] - _MARGIN) / norms[:, 0]
        fresh = (self._G @ self.X @ self._unit + self._D)[len(self._copies[1]) :]
        self._copies[1] = np.vstack((self._copies[1], fresh))

    def _factorise(self) -> None:
        self._ball_penalty, self._row_penalty = self._penalties * self._penalty_units
        gram = self._G.T @ self._G
        top = float(np.linalg.eigvalsh(gram)[-1])
        self._make_up = top * np.eye(len(gram)) - gram
        pulled = self._weight + self._ball_penalty * self._ball @ self._ball.T
        metric = pulled + self._row_penalty * top * self._unit @ self._unit.T
        self._whiten = dtrtri(np.linalg.cholesky(metric), lower=True)[0]
        self._constant = -self._N @ pulled @ self._whiten.T
        self._from_ball = self._ball_penalty * (self._whiten @ self._ball).T
        self._from_rows = self._row_penalty * (self._whiten @ self._unit).T
        self._anderson = Anderson(sum(copy.size for copy in self._copies))

    def _change(self, in_ball: Array, in_rows: Array, free: Array) -> Array:
        """Project the copies, fit X to their reflections, and return how far each is from X."""
        ball, rows = _into_ball(in_ball), _into_rows(in_rows, self._bounds)
        wanted = self._G.T @ (2 * rows - in_rows - self._D) + self._make_up @ free @ self._unit
        white = self._constant + (2 * ball - in_ball) @ self._from_ball + wanted @ self._from_rows
        self.X = X = (self._causal * white) @ self._whiten
        to_ball, to_rows = (
            (X + self._N) @ self._ball - ball,
            self._G @ X @ self._unit + self._D - rows,
        )
        return np.concatenate((to_ball.ravel(), to_rows.ravel(), (X - free).ravel()))


def _into_ball(S: Array) -> Array:
    """Cut the singular values of S down to 1."""
    if not S.size:
        return S
    if len(S) > S.shape[1]:
        return _into_ball(S.T).T
    squares, vectors, count, _, _ = dsyevr(S @ S.T, range="V", vl=1.0, vu=1e300)
    over = vectors[:, :count]
    return S - (over * (1 - squares[:count] ** -0.5)) @ (over.T @ S)


def _into_rows(rows: Array, bounds: Array) -> Array:
    """Project each row (a, r) onto a + ‖r‖₁ <= bound, by soft thresholding."""
    if not len(rows):
        return rows
    terms = -np.abs(rows)
    terms[:, 1:].sort(axis=1)
    terms[:, 0] = bounds - rows[:, 0]
    averages = terms.cumsum(axis=1) / -np.arange(1, rows.shape[1] + 1)
    threshold = averages.max(axis=1, initial=0.0, keepdims=True)
    result = rows - np.minimum(np.maximum(rows, -threshold), threshold)
    result[:, :1] = rows[:, :1] - threshold
    return result
