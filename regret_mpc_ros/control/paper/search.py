"""Finding a plan for one state: reuse a feedback if that is good enough, else solve in full."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from regret_mpc_ros.control.choice import Choice
from regret_mpc_ros.control.paper.full_solves import FullSolves
from regret_mpc_ros.control.paper.quick import QuickPlans
from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.certificate.bounds import dual_cut, nominal_bound, primal_bound
from regret_mpc_ros.solvers.certificate.value import policy_value
from regret_mpc_ros.solvers.derived import frozen
from regret_mpc_ros.solvers.interface import Optimum
from regret_mpc_ros.solvers.reuse import Candidate, Feedback, Wish
from regret_mpc_ros.solvers.warm_qp import WarmQp
from regret_mpc_ros.synthesis.problem import Problem

Shift = Callable[[], Choice | None]
"""Returns the rest of the plan in force, if there is one."""

_QUICK = 500_000
"""The most entries of G for which a QP on all the rows is quick."""
_LEARNED = 6
"""How many of the latest full solves are kept, for their feedbacks and their lower bounds."""


class PlanSearch:
    """The three paths of one problem. Every candidate has passed the safety check.

    Attributes:
        stored: The feedbacks of the preparation, best first, and then the terminal law's.
        first_input_only: Whether a plan need only have a good first input, whatever its gap.
    """

    def __init__(
        self,
        problem: Problem,
        prepared: list[Optimum],
        terminal_feedback: Array,
        solves: FullSolves,
    ) -> None:
        self.problem, self._solves, self.first_input_only = problem, solves, False
        self.stored = [Feedback(problem, terminal_feedback)]
        self.store(prepared)
        self._learned: deque[tuple[Feedback, list[Array]]] = deque(maxlen=_LEARNED)
        self._gap, self._scale = problem.objective.gap, problem.scale
        is_small = problem.steered.any() and problem.G.size <= _QUICK
        self._quick = QuickPlans(problem, solves, self._known) if is_small else None

    @property
    def at_hand(self) -> list[Feedback]:
        """The feedbacks that a quick plan tries without solving for one."""
        return self._quick.at_hand if self._quick else []

    def store(self, prepared: list[Optimum]) -> None:
        """Take these solutions at the origin, in place of any earlier ones."""
        self.stored[:-1] = [Feedback(self.problem, optimum.U) for optimum in prepared]
        self._cuts = [cut for optimum in prepared for cut in self._cuts_of(optimum)]
        self._latest = self.stored[0]

    def plan(self, q: Array, shift: Shift) -> tuple[Candidate, str] | None:
        """Return a safe candidate and its path, or None if none was found.

        Where a replan cannot wait for a full solve, the best reused one stands outside the gap.
        """
        if self._solves.pending and (optimum := self._solves.collect()):
            self._latest = self._learn(optimum)
        wish = self.stored[0].wish(q)
        if wish.is_safe and (self.first_input_only or self._good(wish.value, wish.lower_bound)):
            return wish.granted(), "reuse"
        if not wish.is_safe and (quick := self._quickly(q, wish)):
            return quick, "reuse"
        found = self._searched(q, shift)
        self._latest = found[0].feedback if found else self._latest
        return found

    def _quickly(self, q: Array, wish: Wish) -> Candidate | None:
        """Move an unsafe wish into the rows by warm QPs, and return it if it is as good as any."""
        if self._quick is not None and self.first_input_only:
            return self._quick.with_best_first_input(q, wish)
        if self._quick is not None and self.problem.objective.kind == "expected":
            return self._quick.with_best_mean(q, wish)
        return None  # A QP does not weigh a worst case.

    def _known(self) -> list[Feedback]:
        return [*self.stored, *(feedback for feedback, _ in self._learned)]

    def _searched(self, q: Array, shift: Shift) -> tuple[Candidate, str] | None:
        """Try every feedback at hand, then a full solve, and then the rest of the plan in force."""
        best, bound = self._reuse(q, shift)
        if best is not None and self._good(best.value, bound):
            return best._replace(lower_bound=min(bound, best.value)), "reuse"
        wanted = bound < np.inf and not (self.first_input_only and best is not None)
        found = self._solve(q) if wanted else None
        if found is not None and (best is None or found.value <= best.value):
            return found._replace(
                lower_bound=min(max(bound, found.lower_bound), found.value)
            ), "full"
        if best is not None:
            bound = min(max(bound, found.lower_bound if found else 0.0), best.value)
            return best._replace(lower_bound=bound), "reuse" if found is None else "full"
        fallback = self.shifted(q, shift)
        return None if fallback is None else (fallback, "shift")

    def shifted(self, q: Array, shift: Shift) -> Candidate | None:
        """Return the previous plan, moved on and extended with the terminal law, if it is safe."""
        if (policy := self._as_policy(shift())) is None:
            return None
        value = policy_value(self.problem, q, *policy)[0]
        return Feedback(self.problem, policy[1]).candidate(q, policy[0], value)

    def feasible(self, q: Array, solve: bool = True) -> Feedback | None:
        """Return a feedback that has a safe plan; without `solve`, only one that is at hand."""
        if solve and (quick := self._quickly(q, self.stored[0].wish(q))):
            if self._quick is not None and self.first_input_only:
                self._quick.rehearse(q, quick.z)
            return quick.feedback
        qp = WarmQp(self.problem.G)
        for each in self.stored if self.problem.objective.kind != "level" else ():
            if qp.solve(each.room.dot(q)) is not None:
                return each
        best, bound = self._reuse(q, lambda: None)
        if best is not None or bound == np.inf or not solve:
            return best and best.feedback
        if (optimum := self._solves.before_the_start(q)) is None:
            return None
        if self._solves.in_a_replan:
            return Feedback(self.problem, optimum.U)
        self._latest = self._learn(optimum)
        return self._latest

    def _good(self, value: float, bound: float) -> bool:
        return value - bound <= self._gap * (value if value > self._scale else self._scale) < np.inf

    def _reuse(self, q: Array, shift: Shift) -> tuple[Candidate | None, float]:
        """Try feedbacks until one is within the gap; return the best, and the best lower bound."""
        problem, learned = self.problem, [feedback for feedback, _ in reversed(self._learned)]
        cuts = [*self._cuts, *(cut for _, cuts in self._learned for cut in cuts)]
        calm = float(q @ problem.delta_qq @ q)
        bound = max([0.0, *(calm + float(cut @ q) for cut in cuts)])
        for feedback in *self.stored[:-1], *learned:
            free = feedback.free(q)
            if free is not None and self._good(free.value, max(bound, free.lower_bound)):
                return free, max(bound, free.lower_bound)
        constrained, prices = primal_bound(problem, q)
        if constrained == np.inf:
            return None, np.inf
        feedbacks = self._feedbacks(q, shift, prices, learned)
        return self._first_good(q, feedbacks, max(bound, constrained))

    def _first_good(
        self, q: Array, feedbacks: Iterator[Feedback], bound: float
    ) -> tuple[Candidate | None, float]:
        best = None
        for feedback in feedbacks:
            candidate = feedback.constrained(q)
            if candidate is None or (best is not None and candidate.value >= best.value):
                continue
            best = candidate
            if not self._good(best.value, bound):
                worst = policy_value(self.problem, q, best.z, feedback.U)[1]
                sharper = nominal_bound(self.problem, q, worst)[0]
                bound = max(bound, sharper) if sharper < np.inf else bound
            if self._good(best.value, bound):
                break
        return best, bound

    def _feedbacks(
        self, q: Array, shift: Shift, prices: Array, learned: list[Feedback]
    ) -> Iterator[Feedback]:
        """Yield the feedbacks to try where constraints bind, the likeliest first."""
        known = dict.fromkeys((self._latest, *self.stored[:-1], *learned, self.stored[-1]))
        if prices.any():
            yield Feedback(self.problem, frozen(self.problem, self.stored[0].U, prices))
        yield from known
        if (previous := self._as_policy(shift())) is not None:
            yield Feedback(self.problem, previous[1])

    def _as_policy(self, choice: Choice | None) -> tuple[Array, Array] | None:
        """Return a plan's z and U."""
        free = len(self.problem.N)
        return choice and (choice.nu[-free:], choice.reaction.U[-free:] * self.problem.causal)

    def _solve(self, q: Array) -> Candidate | None:
        optimum = self._solves.for_a_replan(q)
        if optimum is None:
            return None
        candidate = self._learn(optimum).candidate(q, optimum.z, optimum.value)
        return candidate and candidate._replace(lower_bound=optimum.lower_bound)

    def _learn(self, optimum: Optimum) -> Feedback:
        self._learned.append((Feedback(self.problem, optimum.U), self._cuts_of(optimum)))
        return self._learned[-1][0]

    def _cuts_of(self, optimum: Optimum) -> list[Array]:
        cut = None if optimum.dual is None else dual_cut(self.problem, optimum.dual)
        return [] if cut is None else [cut]
