"""A safe plan with a good first input, from two warm QPs.

The first QP keeps no margins for feedback. So it gives about the inputs that the best feedback
would allow. The second makes that plan safe under one feedback, and hardly moves its first input.
"""

from __future__ import annotations

from math import inf

import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.compiled import kernels
from regret_mpc_ros.solvers.reuse import Candidate, Feedback, Wish
from regret_mpc_ros.solvers.warm_qp import BROKEN, WarmQp
from regret_mpc_ros.synthesis.problem import SAFETY_TOLERANCE, Problem

_GIVE = 0.01
"""How much the first input gives way in the second QP, beside the later ones."""


class TwoQps:
    """Moves a wish into the rows. It is not for the objective `level`.

    The first QP also gives a lower bound. It prices a calm future with that QP's multipliers, as
    `nominal_bound` does. At the optimum that price, the *effort*, is what the move adds to ‖z‖².
    """

    def __init__(self, problem: Problem) -> None:
        self._scale, self._give = problem.scale, np.ones(len(problem.N))
        self._give[: problem.horizon.plant.m] = _GIVE
        self._loose, self._pinned = WarmQp(problem.G), WarmQp(problem.G * self._give)
        pulls = 0 if problem.objective.kind == "expected" else len(problem.delta_ww)
        scratch = np.zeros(len(problem.G) + pulls)
        # With those of each call, these make a `Pinning` of compiled/kernels.h.
        self._arrays = *self._loose.arrays, *self._pinned.arrays, self._give, scratch

    def plan(self, q: Array, wish: Wish, feedback: Feedback) -> tuple[Candidate | None, float]:
        """Return a safe plan, and the squared distance of its first input from the first QP's.

        Without a plan the distance is infinite, or NaN if no other feedback could have one either.
        """
        z = wish.z.copy()
        given = feedback.on_plan, wish.feedback.own_margins, wish.slack, q, z
        solved, effort, distance, size, pull, slack = (
            kernels.pin_first_input(*self._arrays, *given, BROKEN)
            if kernels
            else self._in_numpy(*given)
        )
        if solved < 2 or not slack >= -SAFETY_TOLERANCE:
            return None, inf if solved else np.nan
        value = wish.calm + size + feedback.rough_excess(pull)
        bound = max(wish.calm + self._scale + effort, wish.lower_bound)
        return Candidate(feedback, z, value, min(bound, value)), distance

    def lower_bound(self, wish: Wish) -> float:
        """Return the first QP's bound alone."""
        y = self._loose.solve(wish.slack + wish.feedback.own_margins)
        effort = 0.0 if y is None else float(y.dot(y + 2 * wish.z))
        return max(wish.calm + self._scale + effort, wish.lower_bound)

    def _in_numpy(
        self, on_plan: Array, margins: Array, slack: Array, q: Array, z: Array
    ) -> tuple[float, ...]:
        """Move z in place. Return how many of the QPs had a solution, and the plan's figures."""
        if (y := self._loose.solve(slack + margins)) is None:
            return (0.0,) * 6
        effort = float(y.dot(y + 2 * z))
        z += y
        if (y := self._pinned.solve(np.r_[q, z].dot(on_plan)[: len(slack)])) is None:
            return (1.0,) * 6
        z += y * self._give
        first = _GIVE * y[self._give < 1]
        slack, pull = np.split(np.r_[q, z].dot(on_plan), [len(slack)])
        return 2, effort, first.dot(first), z.dot(z), pull.dot(pull), slack.min()
