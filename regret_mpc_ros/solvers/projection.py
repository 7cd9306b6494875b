"""A first-order method for the common case that the constraints do not raise the optimal value.

The unconstrained optimum (τ, λ) is known in closed form. Fix both just above it, and the matrix
inequality becomes a ball: ‖V M‖₂ <= 1, with M M' = (diag(τ, λI) - Δ)⁻¹. What remains is the
tie-break: the least expected cost within that ball and the robust rows. W must be a box.
"""

from __future__ import annotations

import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.bounds import primal_bound, unconstrained_game
from regret_mpc_ros.solvers.interface import Optimum, certify, with_first_column
from regret_mpc_ros.solvers.splitting import Splitting
from regret_mpc_ros.synthesis.problem import Problem

_ROUNDS = 80
_ITERATIONS = 5
_SETTLED = 5e-3
"""The tie-break is resolved once a round moves the policy this little, as the prior sees it."""


def solve(problem: Problem, q: Array) -> Optimum | None:
    """Return a policy that is certified to be within the gap, or None if this method finds none.

    If the constraints put the usual target out of reach, it aims as high as the gap allows.
    """
    objective = problem.objective
    if not problem.W.is_box:
        return None
    if objective.kind == "expected":
        return _approach(problem, q, np.zeros((1 + problem.N.shape[1], 0)), 2 * objective.slack)
    for slack in sorted({objective.slack, objective.gap / 2}):
        ball = _ball(problem, q, slack)
        found = None if ball is None else _approach(problem, q, ball, 2 * slack)
        if found is not None:
            return found
    return None


def _approach(problem: Problem, q: Array, ball: Array, gap: float) -> Optimum | None:
    splitting, prior = Splitting(problem, q, ball), problem.prior
    unique = problem.objective.kind == "expected" or problem.objective.tie_break > 0
    for done in range(_ROUNDS):
        before = splitting.X
        splitting.iterate(_ITERATIONS)
        V, moved = splitting.X[:, 1:] + problem.N, (splitting.X - before)[:, 1:]
        if not unique or np.vdot(moved @ prior, moved) <= _SETTLED**2 * np.vdot(V @ prior, V):
            found = certify(problem, q, splitting.X, None if ball.size else splitting.dual())
            if found and problem.relative_gap(found.value, found.lower_bound) <= gap:
                return found
        if done % 2:
            splitting.adapt()
    return None


def _ball(problem: Problem, q: Array, slack: float) -> Array | None:
    """Return M, or None if the constraints are known to put the target out of reach."""
    objective, (e, modes) = problem.objective, problem.modes
    least = problem.least_level * (1 + slack)
    if objective.kind == "level":
        least = objective.gamma**2 * (1 - slack)
    value, mean, level = unconstrained_game(problem, q, least)
    spare = slack / 2 * max(value, problem.scale)
    if least <= problem.least_level or primal_bound(problem, q)[0] > value + spare:
        return None
    if objective.kind == "level" and not problem.W.contains(mean):
        return None
    return np.column_stack(
        (np.r_[1.0, mean] / np.sqrt(spare), with_first_column(modes.T).T / np.sqrt(level - e))
    )
