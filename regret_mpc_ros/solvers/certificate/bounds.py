"""Lower bounds on the optimal value. Each holds by weak duality, however its inputs were found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.certificate.secular import UNBOUNDED, worst_direction
from regret_mpc_ros.solvers.qp import least_distance
from regret_mpc_ros.synthesis.problem import Problem


@dataclass(frozen=True, eq=False)
class Dual:
    """An adversary's move against every policy at once.

    Attributes:
        moments: The second moments of (1, w), up to a factor, (1 + d, 1 + d).
        prices: The multiplier of each constraint row, up to the same factor, (r,).
        sequences: For each row, the disturbance sequence that it is tested with, (r, d).
    """

    moments: Array
    prices: Array
    sequences: Array


def dual_cut(problem: Problem, dual: Dual, share: float = 1.0) -> Array | None:
    """Return c such that the optimal value is at least q'Δ_qq q + c'q, for every q.

    q[0] is `share`, the part of each bound that may be used.

    The Lagrangian is a least-squares problem in the policy. With the Cholesky factor L of the
    covariance, U L is causal exactly if U is, so that the minimum is a projection.
    """
    priced = np.flatnonzero(dual.prices)
    admitted = _admitted(problem, Dual(dual.moments, dual.prices[priced], dual.sequences[priced]))
    if admitted is None:
        return None
    mean, root, prices, sequences = admitted
    objective, N, G = problem.objective, problem.N, problem.G[priced]
    pushed, on_z = prices[:, None] * sequences, G.T @ prices
    on_U = problem.causal * (G.T @ pushed - np.outer(on_z, mean))
    whitened = N @ root
    removable = problem.causal * (whitened + solve_triangular(root, on_U.T, lower=True).T / 2)
    moments = np.outer(mean, mean) + root @ root.T
    constant = np.sum(whitened**2) - np.sum(removable**2) + np.sum(problem.delta_ww * moments)
    constant += np.sum(pushed * problem.D[priced]) - on_z @ on_z / 4 - on_z @ N @ mean
    if objective.kind == "energy":
        constant += (objective.sigma**2 - np.trace(moments)) * problem.least_level
    constant -= objective.gamma**2 * np.trace(moments)
    cut = 2 * mean @ problem.delta_wq - prices @ problem.room[priced]
    cut[0] += constant / share
    return cut if np.isfinite(cut).all() else None


def unconstrained_game(
    problem: Problem, q: Array, least: float = 0.0
) -> tuple[float, Array, float]:
    """Return the optimal value without constraints, the adversary's mean w̄ and the level λ.

    λ is at least `least` and at least λ*. Under `level`, w̄ is not held to W.
    """
    objective, calm = problem.objective, float(q @ problem.delta_qq @ q)
    if objective.kind == "expected":
        return calm + problem.scale, np.zeros(len(problem.delta_ww)), 0.0
    e, modes = problem.modes
    least = max(least or objective.gamma**2, problem.least_level * (1 + 1e-12))
    radius, price = (objective.sigma,) * 2 if objective.kind == "energy" else (UNBOUNDED, 0.0)
    pull = (problem.delta_wq @ q) @ modes
    level, w, _, gain = worst_direction(pull, e, radius, least, tolerance=1e-7)
    return calm + gain + price**2 * level, modes @ w, level


def primal_bound(problem: Problem, q: Array) -> tuple[float, Array]:
    """Return the best bound that needs no policy, and the prices of `nominal_bound` at w̄."""
    free, mean, _ = unconstrained_game(problem, q)
    bound, prices = nominal_bound(problem, q, mean)
    if problem.objective.kind != "level":
        bound = max(bound, free * (1 - 1e-11))
    return bound, prices


def nominal_bound(problem: Problem, q: Array, w: Array) -> tuple[float, Array]:
    """Bound the value by the best constrained response to the one disturbance w, known in advance.

    The rows keep only the tightening that no feedback can remove. So if even they cannot be kept,
    the problem is infeasible and the bound is infinite.

    Returns:
        The bound and the multipliers of the rows.
    """
    objective, sigma = problem.objective, problem.objective.sigma
    w = problem.shrunk(w)
    if objective.kind == "energy":
        w = w / max(float(np.linalg.norm(w)) / sigma, 1.0)
        rest = float(sigma**2 - w @ w) * problem.least_level
    else:
        rest = (
            problem.scale if objective.kind == "expected" else -(objective.gamma**2) * float(w @ w)
        )
    room = problem.room @ q - problem.least_tightening
    room -= (problem.D * problem.reactive) @ w - problem.G @ (problem.N @ w)
    found = least_distance(problem.G, room)
    if found is None:
        return np.inf, np.zeros(len(room))
    prices = found[1]
    effort = -np.sum((prices @ problem.G) ** 2) / 4 - prices @ room
    charged = q @ problem.delta_qq @ q + w @ (2 * problem.delta_wq @ q + problem.delta_ww @ w)
    return float(effort + charged + rest), prices


def _admitted(problem: Problem, dual: Dual) -> tuple[Array, Array, Array, Array] | None:
    """Shrink a move until the rules allow it; return mean, covariance factor, prices, sequences."""
    objective, d = problem.objective, len(problem.delta_ww)
    weight = dual.moments[0, 0]
    if not (weight > 0 and all(np.isfinite(part).all() for part in vars(dual).values())):
        return None
    mean = dual.moments[0, 1:] / weight
    covariance = dual.moments[1:, 1:] / weight - np.outer(mean, mean)
    covariance += 1e-13 * objective.sigma**2 * np.eye(d)
    if objective.kind == "expected":
        mean, covariance = np.zeros(d), problem.prior
    elif objective.kind == "level":
        mean = problem.shrunk(mean)
    else:
        excess = max((mean @ mean + np.trace(covariance)) / objective.sigma**2, 1.0)
        mean, covariance = mean / np.sqrt(excess), covariance / excess
    try:
        root = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return None
    return mean, root, np.maximum(dual.prices, 0.0) / weight, problem.shrunk(dual.sequences)
