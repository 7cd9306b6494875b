"""Small dense quadratic programs, solved by DAQP."""

from __future__ import annotations

from typing import NamedTuple

import daqp
import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.synthesis.problem import SAFETY_TOLERANCE

_ALLOWANCE = SAFETY_TOLERANCE / 10
"""Added to every bound, so that a feasible set of one point survives rounding."""


def solve_qp(H: Array, f: Array, A: Array, b: Array) -> tuple[Array, Array] | None:
    """Minimise x'Hx + 2 f'x subject to A x <= b, for a positive definite H.

    Returns:
        x and the multipliers of the rows, or None if no x was found that keeps the rows.
    """
    root = np.linalg.cholesky(H)
    whiten = np.linalg.inv(root).T
    free = -whiten @ (whiten.T @ f)
    found = least_distance(A @ whiten, b - A @ free)
    return None if found is None else (free + whiten @ found[0], found[1])


def least_distance(A: Array, b: Array) -> tuple[Array, Array] | None:
    """Minimise ‖y‖² subject to A y <= b. The result is as for `solve_qp`, and y = -A'μ / 2."""
    found = attempt(A, b)
    return None if found.y is None else (found.y, found.multipliers)


class Attempt(NamedTuple):
    """The result of a least-distance problem. Without a y, no solution was found."""

    y: Array | None
    multipliers: Array
    iterations: int = 0


def attempt(A: Array, b: Array, active: Array | None = None) -> Attempt:
    """Work on `least_distance` from a guess of the active rows."""
    size, multipliers = A.shape[1], np.zeros(len(b))
    broken = b < -SAFETY_TOLERANCE / 2
    if not broken.any():
        return Attempt(np.zeros(size), multipliers)
    norms = np.sqrt(np.einsum("ij,ij->i", A, A))
    live = norms > 1e-13
    if (broken & ~live).any():
        return Attempt(None, multipliers)
    unit = float((-b[broken] / norms[broken]).max())  # a lower bound on ‖y‖
    scales = norms[live] * unit
    y, _, status, info = daqp.solve(
        np.eye(size),
        np.zeros(size),
        A[live] / norms[live, None],
        (b[live] + _ALLOWANCE) / scales,
        np.full(len(scales), -1e30),
        np.zeros(len(scales), dtype=np.intc) if active is None else active[live].astype(np.intc),
        primal_tol=min(1e-8, SAFETY_TOLERANCE / (4 * scales.max())),
        iter_limit=10_000,
    )
    if status < 1:
        return Attempt(None, multipliers, info["iterations"])
    multipliers[live] = 2 * unit * np.maximum(info["lam"], 0.0) / norms[live]
    y = unit * np.asarray(y)
    if (A @ y > b + SAFETY_TOLERANCE / 2).any():  # nearly dependent active rows
        binding = multipliers > 0
        y -= np.linalg.lstsq(A[binding], (A @ y - b - _ALLOWANCE)[binding], rcond=None)[0]
    safe = (A @ y <= b + SAFETY_TOLERANCE).all()
    return Attempt(y if safe else None, multipliers, info["iterations"])
