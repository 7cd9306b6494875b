"""A first-order method for the common case that the constraints do not raise the optimal value.

The unconstrained optimum (τ, λ) is known in closed form. Fix both just above it, and the matrix
inequality becomes a ball: ‖V M‖₂ <= 1, with M M' = (diag(τ, λI) - Δ)⁻¹. What remains is the
tie-break: the least expected cost within that ball and the robust rows. Douglas-Rachford splitting
solves it with one small eigendecomposition, one sort and one Wiener-Hopf projection per iteration,
and never forms a matrix in the unknowns. W must be a box.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.anderson import Anderson
from regret_mpc_ros.solvers.bounds import Dual, nominal_bound
from regret_mpc_ros.solvers.interface import (
    Optimum,
    certify,
    level_floor,
    prior_moments,
    with_first_column,
)
from regret_mpc_ros.solvers.secular import worst_direction
from regret_mpc_ros.synthesis.objective import TIE_BREAK_SHARE
from regret_mpc_ros.synthesis.problem import Problem

_ROUNDS = 60
_ITERATIONS = 10
_MARGIN = 1e-3
"""The rows are aimed at with this much to spare, so that nearly converged is safe."""
_SETTLED = 1e-3
RB, RR, RELAX, DEBUG = 1.0, 1.0, 1.5, False


def solve(problem: Problem, q: Array) -> Optimum | None:
    """Return a policy that is certified to be within the gap, or None if this method finds none."""
    if not problem.W.is_box:
        return None
    ball = np.zeros((1 + problem.N.shape[1], 0))
    if problem.objective.kind != "expected":
        target = _ball(problem, q)
        if target is None:
            return None
        ball = target
    splitting, gap = _Splitting(problem, q, ball), problem.objective.gap
    for i in range(_ROUNDS):
        if splitting.iterate(_ITERATIONS) > _SETTLED or splitting.watch_broken_rows():
            continue
        found = certify(problem, q, splitting.X, splitting.dual())
        if DEBUG:
            print(i, found and (found.value, found.lower_bound))
        if found and problem.relative_gap(found.value, found.lower_bound) <= gap / 2:
            return found
    return None


def _ball(problem: Problem, q: Array) -> Array | None:
    """Return M, or None if the constraints are known to put the target out of reach."""
    objective, (e, modes) = problem.objective, problem.modes
    slack = TIE_BREAK_SHARE * objective.gap
    if objective.kind == "level":
        least, radius, price = objective.gamma**2 * (1 - slack), 1e150, 0.0
    else:
        least = max(level_floor(problem), problem.least_level * (1 + slack))
        radius, price = objective.sigma, objective.sigma**2
    if least <= problem.least_level:
        return None
    pull = (problem.delta_wq @ q) @ modes
    level, w, _, gain = worst_direction(pull.tolist(), e.tolist(), radius, least)
    value = float(q @ problem.delta_qq @ q) + gain + price * level
    spare, mean = slack * max(value, problem.scale), modes @ w
    if nominal_bound(problem, q, mean)[0] > value + spare:
        return None
    if objective.kind == "level" and not problem.W.contains(mean):
        return None
    return np.column_stack(
        (np.r_[1.0, mean] / np.sqrt(spare), with_first_column(modes.T).T / np.sqrt(level - e))
    )


class _Splitting:
    """Three copies of X = [z | U]: in the ball, in the watched rows, and a free one.

    The free copy's metric makes the rows' G'G up to a multiple of the identity. The update of X
    then weighs its columns alone, and that is a Wiener-Hopf problem. Rows are watched from the
    first time that they break. They are written in the coordinates of the unit box.
    """

    def __init__(self, problem: Problem, q: Array, ball: Array) -> None:
        self._problem, self._ball = problem, ball
        self._N = with_first_column(problem.N)
        self._causal = with_first_column(problem.causal, 1.0)
        T, W = len(problem.horizon.gains), problem.W
        self._unit = np.diag(np.r_[1.0, np.tile(W.upper - W.lower, T) / 2])
        self._unit[1:, 0] = np.tile(W.upper + W.lower, T) / 2
        self._norms = np.linalg.norm(problem.G, axis=1)
        self._room = problem.room @ q
        self._weight = prior_moments(problem)
        variance = problem.prior[0, 0]
        self._ball_penalty = RB * variance * (problem.least_level if ball.size else 0.0)
        self._row_penalty = RR * variance / self._unit.diagonal()[1:].max() ** 2
        self.X = with_first_column(problem.prior_feedback)
        self._watched = np.zeros(0, dtype=np.intp)
        self._in_ball, self._in_rows = (self.X + self._N) @ ball, np.zeros((0, len(ball)))
        self._free = self.X.copy()
        self._watch(self._watched)
        self.watch_broken_rows()

    def watch_broken_rows(self) -> bool:
        """Add the rows that X breaks, and say whether there were new ones."""
        problem = self._problem
        slack = self._room - problem.G @ self.X[:, 0] - problem.tightening(self.X[:, 1:])
        new = np.setdiff1d(np.flatnonzero((slack < 0) & problem.steered), self._watched)
        if len(new):
            self._watch(new)
        return bool(len(new))

    def iterate(self, count: int) -> float:
        """Iterate, and return the last change relative to the size of V."""
        parts = self._in_ball, self._in_rows, self._free
        cuts = np.cumsum([part.size for part in parts])[:-1]
        point = np.concatenate([part.ravel() for part in parts])
        for _ in range(count):
            change = self._change(*self._parts(point, cuts, parts))
            point = self._anderson.step(point, RELAX * change)
        self._in_ball, self._in_rows, self._free = self._parts(point, cuts, parts)
        size = np.linalg.norm(self.X + self._N) * self._unit.diagonal()[1:].max()
        in_ball, in_rows, free = self._parts(change, cuts, parts)
        r = max(
            float(np.linalg.norm(in_ball)) / max(float(np.linalg.norm(self._in_ball)), 1e-100),
            float(np.linalg.norm(in_rows) + np.linalg.norm(free @ self._unit)) / max(size, 1e-100),
        )
        if DEBUG:
            print(r, len(self._watched))
        self.count = getattr(self, "count", 0) + count
        self.watch_broken_rows() if r > _SETTLED else None
        return r

    @staticmethod
    def _parts(point: Array, cuts: Array, like: tuple[Array, ...]) -> list[Array]:
        a, b = cuts
        return [
            point[:a].reshape(like[0].shape),
            point[a:b].reshape(like[1].shape),
            point[b:].reshape(like[2].shape),
        ]

    def dual(self) -> Dual | None:
        """Return the rows' multipliers, which bound an `expected` objective."""
        problem = self._problem
        if self._ball.size:
            return None
        forces = 2 * self._row_penalty * (self._in_rows - _into_rows(self._in_rows, self._bounds))
        prices, sequences = np.zeros(len(problem.G)), problem.W.maximiser(problem.D)
        prices[self._watched] = forces[:, 0] / self._norms[self._watched]
        tested = (forces / np.maximum(forces[:, :1], 1e-300)) @ self._unit[1:].T
        reactive = problem.reactive[self._watched]
        sequences[self._watched] = np.where(reactive, tested, sequences[self._watched])
        return Dual(self._weight, prices, sequences)

    def _watch(self, new: Array) -> None:
        problem, rows = self._problem, np.r_[self._watched, new]
        norms = self._norms[rows, None]
        self._watched, self._G = rows, problem.G[rows] / norms
        self._D = with_first_column(problem.D[rows] * problem.reactive[rows]) @ self._unit / norms
        self._bounds = ((self._room - problem.least_tightening)[rows] - _MARGIN) / norms[:, 0]
        fresh = (self._G @ self.X @ self._unit + self._D)[len(self._in_rows) :]
        self._in_rows = np.vstack((self._in_rows, fresh))
        gram = self._G.T @ self._G
        self._top = max(float(np.linalg.eigvalsh(gram)[-1]), 1e-6)
        self._make_up = self._top * np.eye(len(gram)) - gram
        pulled = self._weight + self._ball_penalty * self._ball @ self._ball.T
        metric = pulled + self._row_penalty * self._top * self._unit @ self._unit.T
        self._whiten = solve_triangular(np.linalg.cholesky(metric), np.eye(len(metric)), lower=True)
        self._constant = -self._N @ pulled @ self._whiten.T
        self._from_ball = self._ball_penalty * (self._whiten @ self._ball).T
        self._from_rows = self._row_penalty * (self._whiten @ self._unit).T
        self._anderson = Anderson()

    def _change(self, in_ball: Array, in_rows: Array, free: Array) -> Array:
        ball, rows = _into_ball(in_ball), _into_rows(in_rows, self._bounds)
        wanted = self._G.T @ (2 * rows - in_rows - self._D) + self._make_up @ free @ self._unit
        white = self._constant + (2 * ball - in_ball) @ self._from_ball + wanted @ self._from_rows
        self.X = X = (self._causal * white) @ self._whiten
        changes = (
            (X + self._N) @ self._ball - ball,
            self._G @ X @ self._unit + self._D - rows,
            X - free,
        )
        return np.concatenate([change.ravel() for change in changes])


def _into_ball(S: Array) -> Array:
    """Cut the singular values of S down to 1."""
    if not S.size:
        return S
    if len(S) > S.shape[1]:
        return _into_ball(S.T).T
    squares, vectors = np.linalg.eigh(S @ S.T)
    over = squares > 1
    return S - (vectors[:, over] * (1 - squares[over] ** -0.5)) @ (vectors[:, over].T @ S)


def _into_rows(rows: Array, bounds: Array) -> Array:
    """Project each row (a, r) onto a + ‖r‖₁ <= bound, by soft thresholding."""
    sizes = -np.sort(-np.abs(rows[:, 1:]), axis=1)
    excess = np.cumsum(np.column_stack((rows[:, 0] - bounds, sizes)), axis=1)
    threshold = (excess / np.arange(1, rows.shape[1] + 1)).max(axis=1, initial=0.0)[:, None]
    result = rows - np.minimum(np.maximum(rows, -threshold), threshold)
    result[:, :1] = rows[:, :1] - threshold
    return result
