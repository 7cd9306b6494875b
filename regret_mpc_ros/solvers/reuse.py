"""The best z for a feedback U that is already known.

For a level λ above the top eigenvalue of V'V + Δ_ww, let b = Δ_wq q and w̄ = (λ - Δ_ww)⁻¹ b. The
largest f(w) - λ‖w‖² over all w is then

    q'Δ_qq q + b'w̄ + ‖y‖²,    where z = -V w̄ + K^(1/2) y and K = I - V (λ - Δ_ww)⁻¹ V'.

So y = 0 unless a constraint binds, and that value depends on U only through the least λ allowed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.certificate.secular import UNBOUNDED, worst_direction
from regret_mpc_ros.solvers.certificate.value import sequence_rows
from regret_mpc_ros.solvers.free_path import FreePath
from regret_mpc_ros.solvers.qp import attempt, least_distance, solve_qp
from regret_mpc_ros.synthesis.problem import SAFETY_TOLERANCE, Problem

_MAX_SEARCH = 30
_CLEARANCE = 1e-8
"""λ stays above the top eigenvalue by this fraction, which keeps K positive definite."""


class Candidate(NamedTuple):
    """A safe policy ν = z + U w, with its certificate."""

    feedback: Feedback
    z: Array
    value: float
    lower_bound: float


@dataclass(slots=True)
class Wish:
    """The best policy with one feedback if no row binds. It may be unsafe.

    Attributes:
        calm: q'Δ_qq q.
        slack: What it leaves of each row.
    """

    feedback: Feedback
    z: Array
    value: float
    lower_bound: float
    calm: float
    slack: Array
    is_safe: bool

    def granted(self) -> Candidate:
        """Return it as a candidate, which only a safe wish is."""
        return Candidate(self.feedback, self.z, self.value, self.lower_bound)


class Feedback:
    """A feedback U, with all that does not depend on the state computed once.

    Attributes:
        room: With this feedback, a policy is safe if G z <= room · q.
        own_margins: The part of each row's margin that another feedback might do without.
    """

    def __init__(self, problem: Problem, U: Array) -> None:
        self.problem, self.U = problem, U
        objective = problem.objective
        self._kind, self._sigma = objective.kind, objective.sigma
        self.room, margins = problem.room.copy(), problem.tightening(U)
        self.room[:, 0] -= margins
        self.own_margins = margins - problem.least_tightening
        V = U + problem.N
        if self._kind == "expected":
            self._excess = problem.expected_excess(U)
            self._e, self._modes = np.zeros(0), np.zeros((V.shape[1], 0))
            self._least = 0.0
        else:
            top = float(np.linalg.eigvalsh(V.T @ V + problem.delta_ww)[-1])
            self._least = max(top, problem.least_level) * (1 + _CLEARANCE)
            self._e, self._modes = problem.modes
            self._distance, self._enough = self._least, objective.slack / 10
        self._V, self._pull = V @ self._modes, self._modes.T @ problem.delta_wq
        self._free_path = FreePath(problem, self.room, self._V, self._pull, self._e)

    def free(self, q: Array, feedforward: Array | None = None) -> Candidate | None:
        """Return the best policy with this feedback, if the constraints do not bind it.

        A `feedforward` is added to the whole ν, and leaves the value as it is.
        """
        wish = self.wish(q, feedforward)
        return wish.granted() if wish.is_safe else None

    def wish(self, q: Array, feedforward: Array | None = None) -> Wish:
        """Return the best policy with this feedback, safe or not.

        The bound is the outcome of playing w̄, shrunk until it is allowed. Under `energy`, what is
        left of the ball goes where no causal policy does better than λ*.
        """
        problem, radius, least = self.problem, self._sigma, self._least
        if self._kind == "level":
            radius, least = UNBOUNDED, max(problem.objective.gamma**2, least)
        z, slack, game = self._free_path.play(q, feedforward, radius, least)
        calm, level, energy, gain, least_slack = game
        if self._kind == "energy":
            ball, floor = radius * radius, problem.least_level
            shrink = sqrt(ball / energy) if energy > ball else 1.0
            bound = shrink * (2 - shrink) * gain + shrink * shrink * energy * (level - floor)
            value, bound = calm + gain + ball * level, calm + bound + ball * floor
        elif self._kind == "expected":
            value, bound = calm + self._excess, calm + problem.scale
        elif least == problem.objective.gamma**2:
            shrink = min(problem.W.inner_radius / sqrt(energy), 1.0) if energy else 1.0
            value, bound = calm + gain, calm + shrink * (2 - shrink) * gain
        else:
            value, bound = inf, 0.0
        is_safe = least_slack >= -SAFETY_TOLERANCE and value < inf
        return Wish(self, z, value, bound, calm, slack, is_safe)

    def constrained(self, q: Array) -> Candidate | None:
        """Return the best safe policy with this feedback, if there is one."""
        free = self.free(q)
        if free is not None and (self._kind != "level" or free.value == free.lower_bound):
            return free
        room, b, calm = self.room @ q, self._pull @ q, float(q @ self.problem.delta_qq @ q)
        if self._kind == "expected":
            found = least_distance(self.problem.G, room)
            best = found and (float(found[0] @ found[0]) + self._excess, found[0])
        else:
            best = (
                self._at_fixed_level(room, b)
                if self._kind == "level"
                else self._search(room, b, calm)
            )
        if best is None:
            return None
        return self.candidate(q, best[1], best[0] + calm)

    def candidate(self, q: Array, z: Array, value: float, bound: float = 0.0) -> Candidate | None:
        """Return the policy with this z and this value, if it is safe."""
        if not (self.room @ q - self.problem.G @ z >= -SAFETY_TOLERANCE).all():
            return None
        return Candidate(self, z, value, bound)

    def value(self, q: Array, z: Array) -> float:
        """Bound the value of any z from above: exactly, unless under `level` w leaves W."""
        objective, calm = self.problem.objective, float(z @ z + q @ self.problem.delta_qq @ q)
        if self._kind == "expected":
            return calm + self._excess
        curvatures, pulls = self._curvature
        radius, least = self._sigma, self._least
        if self._kind == "level":
            radius, least = UNBOUNDED, objective.gamma**2
            if least < self._least:
                return np.inf
        pull = pulls.dot(np.concatenate((q, z)))
        level, _, _, gain = worst_direction(pull, curvatures, radius, least, tolerance=1e-2)
        return calm + gain + (self._kind == "energy") * self._sigma**2 * level

    def rough_excess(self, pull: float) -> float:
        """Bound what w adds to a value, given ‖V'z + b‖², at most σ²λ too high. Not for `level`."""
        if self._kind == "expected":
            return self._excess
        return self._sigma * (2 * sqrt(pull) + self._sigma * self._least)

    @cached_property
    def on_plan(self) -> Array:
        """(q, z) times this gives what a plan leaves of each row, and then V'z + b."""
        on_q, on_z = np.c_[self.room.T, self._pull.T], np.c_[-self.problem.G.T, self._V]
        return np.ascontiguousarray(np.vstack((on_q, on_z)))

    @cached_property
    def _curvature(self) -> tuple[Array, Array]:
        """The eigenvalues of V'V + Δ_ww, and the pull along each eigenvector as a map of (q, z)."""
        V = self.U + self.problem.N
        values, vectors = np.linalg.eigh(V.T @ V + self.problem.delta_ww)
        return values, vectors.T @ np.hstack((self.problem.delta_wq, V.T))

    def _root(self, level: float) -> Array:
        """Return K^(1/2)."""
        return np.linalg.cholesky(np.eye(len(self.U)) - self._V / (level - self._e) @ self._V.T)

    def _search(self, room: Array, b: Array, calm: float) -> tuple[float, Array] | None:
        """Minimise over λ, around a least-distance problem in y, until ‖w‖ is near enough to σ.

        Every λ gives a safe z and a true value. The search starts where the last one ended.
        """
        G, ball, best, active = self.problem.G, self._sigma**2, None, None
        near, far, distance = 0.0, np.inf, self._distance
        for _ in range(_MAX_SEARCH):
            level = self._least + distance
            try:
                mean, root = b / (level - self._e), self._root(level)
            except np.linalg.LinAlgError:
                break
            found = attempt(G @ root, room + G @ (self._V @ mean), active)
            if found.y is None:
                break
            y, active = found.y, found.multipliers > 0
            value = float(b @ mean + y @ y) + ball * level
            if best is None or value < best[0]:
                best, self._distance = (value, root @ y - self._V @ mean), distance
            w = mean - (found.multipliers @ G) @ self._V / (2 * (level - self._e))
            ratio = float(np.linalg.norm(w)) / self._sigma
            near, far = (distance, far) if ratio > 1 else (near, distance)
            aim = (
                distance * ratio if ratio < 1 or near > self._least else level * ratio - self._least
            )
            reach = min(far - near, 2 * max(aim, distance) * abs(1 - ratio))
            if ball * abs(1 - ratio**2) * reach <= self._enough * (calm + value):
                break
            distance = aim if near < aim < far else (near + far) / 2
            distance = max(distance, _CLEARANCE * self._least)
        return best

    def _at_fixed_level(self, room: Array, b: Array) -> tuple[float, Array] | None:
        """Minimise over y and over the multipliers η >= 0 of W, which turn b into b - H_w'η."""
        level, G = self.problem.objective.gamma**2, self.problem.G
        if level < self._least:
            return None
        H, h = sequence_rows(self.problem)
        H, inverse, root = H @ self._modes, 1 / (level - self._e), self._root(level)
        z_map = np.hstack((root, self._V * inverse @ H.T))
        z_free = -self._V @ (inverse * b)
        curvature = H * inverse @ H.T
        curvature += 1e-8 * np.diag(curvature.diagonal())
        found = solve_qp(
            block_diag(np.eye(len(root)), curvature),
            np.r_[np.zeros(len(root)), h - H @ (inverse * b)],
            np.vstack((G @ z_map, -np.eye(z_map.shape[1])[len(root) :])),
            np.r_[room - G @ z_free, np.zeros(len(h))],
        )
        if found is None:
            return None
        y, eta = np.split(found[0], [len(root)])
        left = b - eta @ H
        value = float(y @ y + left @ (inverse * left) + 2 * h @ np.maximum(eta, 0.0))
        return value, z_free + z_map @ found[0]
