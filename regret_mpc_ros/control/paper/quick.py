"""Safe plans from warm QPs alone, on the feedbacks at hand, without the search's certificates."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property
from math import isnan

import numpy as np

from regret_mpc_ros.control.paper.full_solves import FullSolves
from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.reuse import Candidate, Feedback, Wish
from regret_mpc_ros.solvers.two_qps import TwoQps
from regret_mpc_ros.solvers.warm_qp import WarmQp
from regret_mpc_ros.synthesis.problem import Problem

_SAME_VALUE = 0.1
"""The share of the accepted gap within which a quick plan must be, or else there is a search."""
_SAME_INPUT = 1e-3
"""The share of the accepted gap within which two first inputs' squared distance counts as none.
More trades closed-loop cost for time. It was chosen on `random_problems(1000)`."""
_FIRST_SOLVES, _SOLVES_PER_REQUEST = 2.0, 0.02
"""The solves for a new feedback that may be had: at first, and more each time one is asked for."""
_KEPT = 2
"""How many of those feedbacks stay at hand."""


class QuickPlans:
    """Replaces an unsafe wish. `known` returns the feedbacks at hand."""

    def __init__(
        self, problem: Problem, solves: FullSolves, known: Callable[[], list[Feedback]]
    ) -> None:
        self._problem, self._solves, self._known = problem, solves, known
        self._two_qps, self._tight = TwoQps(problem), WarmQp(problem.G)
        self._scale, self._same_input = problem.scale, _SAME_INPUT * problem.objective.gap
        self._latest, self._ration = known()[0], _FIRST_SOLVES
        self._solved: deque[Feedback] = deque(maxlen=_KEPT)
        for feedback in known():
            _ = feedback.on_plan  # now, and not in a replan

    @property
    def at_hand(self) -> list[Feedback]:
        """The feedbacks to try, the likeliest first."""
        return list(dict.fromkeys((self._latest, *self._known(), *self._solved)))

    def with_best_first_input(self, q: Array, wish: Wish) -> Candidate | None:
        """Return a safe plan whose first input is as good as a feedback at hand allows.

        That is all that counts where there is a replan at every step.
        """
        best, least = self._two_qps.plan(q, wish, self._latest)
        if isnan(least) or self._is_near(best, least):
            return best
        for feedback in self._others(q):
            found, distance = self._two_qps.plan(q, wish, feedback)
            if distance < least:
                best, least, self._latest = found, distance, feedback
            if self._is_near(best, least):
                break
        return best

    def rehearse(self, q: Array, z: Array) -> None:
        """Play a calm run on from a first plan, so that the feedbacks that it needs are at hand."""
        problem, horizon = self._problem, self._problem.horizon
        for _ in horizon.gains:
            given = np.concatenate((q[problem.layout.state], z))
            q = problem.parameters(horizon.states[1, :, : len(given)].dot(given))
            wish = self._known()[0].wish(q)
            if not (plan := wish if wish.is_safe else self.with_best_first_input(q, wish)):
                return
            z = plan.z

    def with_best_mean(self, q: Array, wish: Wish) -> Candidate | None:
        """Return a plan whose expected cost is as good as any, if a feedback at hand has one."""
        problem, bound = self._problem, self._two_qps.lower_bound(wish)
        for feedback in self.at_hand:
            if (z := self._tight.solve(feedback.room.dot(q))) is None:
                continue
            value = feedback.value(q, z)
            if problem.relative_gap(value, bound) <= _SAME_VALUE * problem.objective.gap:
                self._latest = feedback
                return feedback.candidate(q, z, value, min(bound, value))
        return None

    def _is_near(self, plan: Candidate | None, distance: float) -> bool:
        if plan is None:
            return False
        return distance <= self._same_input * max(plan.lower_bound, self._scale)

    def _others(self, q: Array) -> Iterator[Feedback]:
        """Yield the feedbacks at hand but the latest, and then one made for this state."""
        yield from self.at_hand[1:]
        optimum, self._ration = self._under_h2.collect(), self._ration + _SOLVES_PER_REQUEST
        if optimum is None and self._ration >= 1:
            optimum, self._ration = self._under_h2.for_a_replan(q), self._ration - 1
        if optimum is not None:
            self._solved.appendleft(Feedback(self._problem, optimum.U))
            yield self._solved[0]

    @cached_property
    def _under_h2(self) -> FullSolves:
        """The H2 objective gives a feedback for the same rows much sooner than a worst case."""
        return self._solves.under_h2()
