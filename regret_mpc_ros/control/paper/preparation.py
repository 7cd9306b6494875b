"""The slow work before the first plan: terminal ingredients and first feedbacks, cached."""

from __future__ import annotations

import numpy as np

from regret_mpc_ros.control.paper.cache import Arrays, cached
from regret_mpc_ros.model.arrays import Progress
from regret_mpc_ros.model.sets import Polytope
from regret_mpc_ros.scenario.scenario import Scenario
from regret_mpc_ros.solvers.backends import full_solver
from regret_mpc_ros.solvers.certificate.bounds import Dual
from regret_mpc_ros.solvers.interface import Optimum, certify
from regret_mpc_ros.synthesis.problem import Problem
from regret_mpc_ros.synthesis.terminal import (
    Terminal,
    terminal_ingredients,
    terminal_law,
    uses_lqr,
    verified,
)

_BACK_OFF = 0.02
"""The first feedback leaves this share of every bound free, for the state to use later."""


def prepare_terminal(core: Scenario, progress: Progress) -> Terminal:
    """Return the paper's ingredients. A stored set is verified again before it is used."""

    def compute() -> Terminal:
        progress("Computing the terminal ingredients")
        return terminal_ingredients(core)

    def pack(terminal: Terminal) -> Arrays:
        return {"H": terminal.H, "h": terminal.h, "gamma_f": np.array(terminal.gamma_f or 0.0)}

    def restore(stored: Arrays) -> Terminal:
        progress("Verifying the stored terminal set")
        law = terminal_law(core, None if uses_lqr(core) else float(stored["gamma_f"]))
        return verified(core, law, Polytope(stored["H"], stored["h"]))

    model = core.plant, core.Q, core.R, core.constraints, core.disturbance_set
    return cached((model, core.terminal, uses_lqr(core)), compute, pack, restore)


def prepare_feedbacks(
    problem: Problem,
    solver: str,
    progress: Progress,
    work: float,
    polish: bool = True,
    also_tight: bool = False,
) -> list[Optimum]:
    """Return full solutions at the origin. Stored ones are checked and valued again.

    The first leaves room to spare. If that costs a good part of the gap, `also_tight` asks for a
    second one that does not. Without that or `polish`, there is a single try.
    """
    origin = problem.parameters(np.zeros(problem.horizon.states.shape[1]))

    def compute() -> list[Optimum]:
        found: list[Optimum] = []
        shares = (1 - _BACK_OFF, 1.0) if len(problem.G) else (1.0,)
        for share in shares if polish or also_tight else shares[:1]:
            progress(f"Solving for a first feedback ({problem.causal.sum():,} gains)")
            optimum = full_solver(solver, polish)(problem, share * origin, work)
            if optimum is not None:
                found.append(_at_origin(np.column_stack((optimum.z, optimum.U)), optimum.dual))
                gap = problem.relative_gap(found[-1].value, found[-1].lower_bound)
                objective = problem.objective
                if not also_tight or gap <= max(objective.gap / 2, 2 * objective.slack):
                    break
        return found

    def _at_origin(X: np.ndarray, dual: Dual | None) -> Optimum:
        optimum = certify(problem, origin, X, dual)
        if optimum is None:
            raise ValueError("This policy is not safe at the origin.")
        return optimum

    def pack(found: list[Optimum]) -> Arrays:
        arrays = {"X": np.array([np.column_stack((each.z, each.U)) for each in found])}
        for i, each in enumerate(found):
            parts = vars(each.dual) if each.dual else {}
            arrays.update({f"{name}{i}": part for name, part in parts.items()})
        return arrays

    def restore(stored: Arrays) -> list[Optimum]:
        def dual(i: int) -> Dual | None:
            parts = [stored.get(f"{name}{i}") for name in ("moments", "prices", "sequences")]
            present = [part for part in parts if part is not None]
            return Dual(*present) if present else None

        return [_at_origin(X, dual(i)) for i, X in enumerate(stored["X"])]

    data = problem.N, problem.delta_ww, problem.G, problem.D, problem.room, problem.W
    return cached(
        (data, problem.objective, solver, work, polish, also_tight), compute, pack, restore
    )
