"""The two full solvers, by the names that a scenario gives them."""

from __future__ import annotations

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.errors import InputError
from regret_mpc_ros.solvers import interior_point, projection
from regret_mpc_ros.solvers.interface import Optimum, Solver
from regret_mpc_ros.synthesis.problem import Problem


def structured(problem: Problem, q: Array) -> Optimum | None:
    """Try the projection method, which is quick where it applies, and then the interior point."""
    return projection.solve(problem, q) or interior_point.solve(problem, q)


def full_solver(name: str) -> Solver:
    """Return the solver that `controller.solver` names."""
    if name == "structured":
        return structured
    try:
        from regret_mpc_ros.solvers import conic
    except ImportError as error:
        raise InputError(
            f"controller.solver: cvxpy cannot be loaded ({error}). Install cvxpy and clarabel, or "
            "use controller.solver: structured."
        ) from error
    return conic.solve
