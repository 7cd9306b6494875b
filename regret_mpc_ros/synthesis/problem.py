"""The condensed planning problem, for every state at once.

All that changes between replans is one parameter vector q. A policy is ν = z + U w with U strictly
causal. With V = U + N, its cost beyond the benchmark is

    f(w) = ‖z + V w‖² + q'Δ_qq q + 2 w'Δ_wq q + w'Δ_ww w,

and it is safe if G z + h_W(G U + D) <= room · q, where h_W is the support function of W.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dsyevr

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.sets import DisturbanceSet
from regret_mpc_ros.synthesis.horizon import Horizon
from regret_mpc_ros.synthesis.objective import Objective

SAFETY_TOLERANCE = 1e-9
"""A plan is safe if no constraint can be passed by more than this fraction of its bound."""


@dataclass(frozen=True)
class Layout:
    """Where each part of q stands. q[0] is 1, and a part that a problem lacks is empty.

    Attributes:
        state: x - x_ref.
        reference: The coordinates θ of the equilibrium (x_ref, u_ref).
        memory: b, through which the past meets the future.
        feedforward: A forecast's share of ν.
        committed: u_0 - u_ref, if the first input is already decided.
    """

    state: slice
    reference: slice
    memory: slice
    feedforward: slice
    committed: slice


@dataclass(frozen=True, eq=False)
class Problem:
    """The data of the planning problem, with k free inputs, d = p T disturbances and r rows.

    Attributes:
        objective: What to make of f.
        horizon: The maps from (x0, ν, w) to the states and inputs.
        W: The disturbance set of one step.
        layout: The parts of q.
        N: (k, d), zero wherever U is free.
        causal: The free entries of U, (k, d).
        delta_qq, delta_wq, delta_ww: The blocks of Δ.
        G, D, room: The constraints, each divided by its bound; (r, k), (r, d) and (r, len(q)).
        row_steps: The step that each row constrains, T for the terminal set, (r,).
        input_rows: Which rows constrain the input alone, (r,).
        offset: The whole ν is offset · q, plus z + U w in its last k entries, (m T, len(q)).
        nominal: The inputs at w = 0 as a map of (q, z), (m T, len(q) + k).
    """

    objective: Objective
    horizon: Horizon
    W: DisturbanceSet
    layout: Layout
    N: Array
    causal: NDArray[np.bool_]
    delta_qq: Array
    delta_wq: Array
    delta_ww: Array
    G: Array
    D: Array
    room: Array
    row_steps: NDArray[np.intp]
    input_rows: NDArray[np.bool_]
    offset: Array
    nominal: Array

    def parameters(self, x: Array) -> Array:
        """Return q for the state x, with every other part zero."""
        q = np.zeros(self.layout.committed.stop)
        q[0] = 1.0
        q[self.layout.state] = x
        return q

    def whole(self, free: Array) -> Array:
        """Put the zero rows of a committed input above z or U."""
        return np.concatenate((np.zeros((len(self.offset) - len(free), *free.shape[1:])), free))

    def tightening(self, U: Array) -> Array:
        """Return what the worst disturbance adds to each row, (r,)."""
        responses = self.G @ U
        responses += self.D
        return self.W.support(responses)

    def is_safe(self, q: Array, z: Array, U: Array) -> bool:
        """Say whether a policy keeps every constraint for every sequence in W."""
        slack = self.room @ q - self.G @ z - self.tightening(U)
        return bool((slack >= -SAFETY_TOLERANCE).all())

    def delta(self, q: Array) -> Array:
        """Return Δ in the coordinates (1, w), without its constant q'Δ_qq q."""
        cross = (self.delta_wq @ q)[:, None]
        return np.block([[np.zeros((1, 1)), cross.T], [cross, self.delta_ww]])

    def relative_gap(self, value: float, lower_bound: float) -> float:
        """Return the gap, in [0, 1], relative to the value or to `scale` if that is larger."""
        if value == np.inf:
            return 1.0
        return min(max(value - lower_bound, 0.0) / max(value, self.scale), 1.0)

    @cached_property
    def prior(self) -> Array:
        """The covariance of w under the prior, (d, d). As a tie-break its trace is σ²."""
        T, d, objective = len(self.horizon.gains), len(self.delta_ww), self.objective
        variance = objective.sigma**2 / (1 if objective.kind == "expected" else d)
        first, index = np.zeros(d), np.arange(d)
        first[:: d // T] = variance * objective.correlation ** np.arange(T)
        return first[np.abs(index[:, None] - index)]

    @cached_property
    def prior_feedback(self) -> Array:
        """The U of least expected cost under the prior, constraints ignored.

        It cancels N times the forecast of the future, for which the latest disturbance is enough.
        """
        latest = self.causal.copy()
        p = self.horizon.plant.p
        latest[:, :-p] &= ~self.causal[:, p:]
        return latest * (self.N @ self.prior) / -self.prior[0, 0]

    def expected_excess(self, U: Array) -> float:
        """Return what the disturbances add to the mean of f under the prior."""
        V = U + self.N
        return float(np.sum((V @ self.prior) * V) + np.sum(self.prior * self.delta_ww))

    @cached_property
    def least_level(self) -> float:
        """λ*, the least top eigenvalue of V'V + Δ_ww over all causal U, constraints ignored."""
        return self.blind_spot[0]

    @cached_property
    def blind_spot(self) -> tuple[float, Array, Array]:
        """λ*, a unit w that forces it, and the entries of V w that no U can change.

        Against disturbances that start at step t, no input up to t can react. By Arveson's distance
        formula, the worst of these T cases is the optimum. A Cholesky factorisation dismisses a
        case that is no worse than those so far, and in a scattered order most are not.
        """
        T, (k, d) = len(self.horizon.gains), self.N.shape
        first_seen, identity = (k - self.causal.sum(axis=0)).tolist(), np.eye(d)
        level = 1e-12 * (float(np.abs(self.horizon.C).max()) or 1.0)
        room, w, unanswered = level * identity - self.delta_ww, identity[-1], np.zeros(k)
        for step in sorted(range(T), key=lambda t: f"{T - 1 - t:b}"[::-1]):
            start = step * d // T
            blind = self.N[: first_seen[start], start:]
            left = room[start:, start:] - blind.T.dot(blind)
            if dpotrf(left)[1]:
                lowest, vectors, *_ = dsyevr(left, range="I", iu=1)
                level -= min(float(lowest[0]), 0.0)
                room, w, unanswered = level * identity - self.delta_ww, np.zeros(d), np.zeros(k)
                w[start:], unanswered[: len(blind)] = vectors[:, 0], blind.dot(vectors[:, 0])
        return level, w, unanswered

    @cached_property
    def scale(self) -> float:
        """The size of the value at the origin, below which a gap counts in absolute terms."""
        objective = self.objective
        if objective.kind == "expected":
            return self.expected_excess(self.prior_feedback) or 1e-12 * objective.sigma**2
        return objective.sigma**2 * max(self.least_level, objective.gamma**2)

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of Δ_ww."""
        return np.linalg.eigh(self.delta_ww)

    @cached_property
    def steered(self) -> NDArray[np.bool_]:
        """Which rows a policy can influence at all, (r,)."""
        return np.asarray(self.G.any(axis=1))

    @cached_property
    def reactive(self) -> NDArray[np.bool_]:
        """Which entries of G U + D depend on U, (r, d)."""
        return np.asarray((self.G != 0).astype(float) @ self.causal > 0)

    @cached_property
    def least_tightening(self) -> Array:
        """The part of `tightening` that no feedback can remove, (r,)."""
        return self.W.support(self.D * ~self.reactive)
