"""One bounded QP for each plan: the safe plan that is nearest to the ideal one.

The *ideal* plan is the best for the objective and the course, constraints ignored. If the stored
feedback makes it safe about some equilibrium θ, it stands. Otherwise its inputs are moved as little
as it takes, under the terminal law's own feedback, whose tube was made for that. If the work runs
out first, the plan goes a part of the way, and the next replan takes up the QP where it stopped.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from regret_mpc_ros.control.choice import Choice, Reaction, Request
from regret_mpc_ros.control.tracking.ideal import Ideal, Wish
from regret_mpc_ros.control.tracking.plan_qp import RETREAT, Draft, PlanQp
from regret_mpc_ros.control.tracking.tube import Tube
from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.solvers.derived import terminal_feedback
from regret_mpc_ros.solvers.warm_qp import WarmQp
from regret_mpc_ros.synthesis.problem import SAFETY_TOLERANCE, Problem
from regret_mpc_ros.synthesis.rows import Rows
from regret_mpc_ros.synthesis.sensing import Sensing

_FAR = 1e4
"""A draft that passes a bound this many times over is scaled down, or rounding would swamp it."""


class Tracker:
    """Plans on one set of rows, for any course.

    Args:
        costs: The objective without constraints and its stored feedback; with a delay, also those
            for a first input that is given.

    Attributes:
        ideals: One for each of `costs`.
        tube: That of the terminal law's feedback.
        theta_for: The θ under which the terminal law gives a point's own input, as a map of it.
        cut_off: Whether the last plan ran out of work.
    """

    def __init__(self, rows: Rows, sensing: Sensing, costs: list[tuple[Problem, Array]]) -> None:
        self.rows, terminal, self.cut_off = rows, rows.terminal, False
        self._tubes = lru_cache(maxsize=8)(lambda reaction: Tube(rows, sensing, reaction))
        self.tube = self._tubes(Reaction(terminal_feedback(rows.horizon, terminal.K)))
        self.ideals = [Ideal(*cost) for cost in costs]
        self._stored = {ideal: self._tube_for(ideal.U) for ideal in self.ideals}
        self._spare: list[Tube] = []
        for ideal, stored in self._stored.items():
            ideal.prepare(stored.reaction)
            ideal.prepare(self.tube.reaction)
        beyond_law = np.hstack((-terminal.K, np.eye(len(terminal.K))))
        self.theta_for = np.linalg.pinv(beyond_law @ terminal.equilibria) @ beyond_law
        self._about_origin = not terminal.equilibria.size
        self._end = slice(len(rows.bound) - len(terminal.h), None)
        self._retreat = WarmQp(RETREAT * rows.S[self._end])
        self._qp = PlanQp(rows, np.cumsum(rows.soft) * rows.soft)
        self._recovery = PlanQp(rows, (rows.steps + 1) * (~rows.on_inputs & (rows.last_input >= 0)))
        self._unmoved = lru_cache(maxsize=8)(self._unmoved_rows)

    @property
    def reactions(self) -> list[Reaction]:
        """The feedbacks that plans mostly use."""
        return [tube.reaction for tube in (*self._stored.values(), self.tube)]

    def learn(self, U: Array) -> None:
        """Keep a feedback for states at which the others have no safe plan."""
        self._spare = [self._tube_for(U)]

    def plan(self, request: Request, work: float) -> Choice | None:
        """Return a safe plan, or None if none was found within `work`."""
        is_late, self.cut_off = request.belief.committed is not None, False
        ideal = self.ideals[0 if is_late or request.committed is None else -1]
        wish = ideal.wish(request)
        wanted = self._tubes(request.reaction) if request.reaction else self._stored[ideal]
        if not is_late and (draft := self._as_it_is(request, wish, wanted)):
            value = wish.value
            if request.reaction is not None:
                value = ideal.value(wish, request.reaction, 0 * wish.z)
            return self._choice(request, draft, ideal, value, wish.lower_bound)
        for draft, loads, slack in self._attempts(request, wish, [] if is_late else [wanted]):
            if (safe := self._qp.moved(draft, slack, work)) is not None:
                if not self._is_safe(request, safe):
                    return None
                return self._certified(request, ideal, wish, safe, safe.nu - draft.nu, loads)
            work, self.cut_off = work - self._qp.spent, self._qp.cut_off
            if self.cut_off:
                safe = self._part_way(request, self._qp.shifted(draft, self._qp.latest))
                return safe and self._choice(request, safe, ideal, np.inf, wish.lower_bound)
        return None

    def recover(self, request: Request, work: float) -> Choice | None:
        """Return the plan that minimises Σ_t (worst violation at step t)², and then the cost.

        Constraints on the inputs alone are kept. The result carries no guarantee. None means that
        the work ran out.
        """
        rows, belief = self.rows, request.belief
        draft = self._draft(request, np.zeros(rows.G.shape[1]), self.tube)
        room = np.minimum(self.tube.wary_room(request), self.tube.penalised)
        slack = room - rows.loads(belief.state, draft.nu, draft.theta)
        slack[rows.soft] = slack[self._unmoved(draft.fixed, True)] = np.inf
        found = self._recovery.moved(draft, slack, work)
        self.cut_off = self._recovery.cut_off
        choice = self._choice(request, found or draft, self.ideals[0], np.inf, 0.0)
        return None if self.cut_off else choice._replace(path="recovery", guaranteed=False)

    def _as_it_is(self, request: Request, wish: Wish, tube: Tube) -> Draft | None:
        """Return the ideal plan, about the nearest θ that makes it safe, if there is one."""
        draft = self._draft(request, wish.z, tube)
        slack = next(self._slacks(request, draft, self._loads(request, draft)))
        unmended = slack[: self._end.start] if self._qp.retreat == RETREAT else slack
        if not unmended.min(initial=0.0) >= -SAFETY_TOLERANCE:
            return None
        if (y := self._retreat.solve(slack[self._end])) is None:
            return None
        draft = draft._replace(theta=draft.theta + RETREAT * y)
        return draft if not y.any() or self._is_safe(request, draft) else None

    def _is_safe(self, request: Request, draft: Draft) -> bool:
        """Check the rows on the numbers that will go out, whatever a solver made of them."""
        slack = draft.tube.safe_room(request.belief.age) - self._loads(request, draft)
        return bool(slack.min(initial=0.0, where=~self.rows.soft) >= -2 * SAFETY_TOLERANCE)

    def _part_way(self, request: Request, goal: Draft) -> Draft | None:
        """Go from the path of the plan in force towards an unsafe draft, as far as is safe."""
        previous = request.previous(path_only=True)
        if previous is None or previous.terminal is not self.rows.terminal:
            return None
        start, room = (
            goal._replace(nu=previous.nu, theta=previous.theta),
            goal.tube.safe_room(request.belief.age),
        )
        first, last = (room - self._loads(request, each) for each in (start, goal))
        hard = ~self.rows.soft
        if first[hard].min(initial=0.0) < -SAFETY_TOLERANCE:
            return None
        broken = hard & (last < -SAFETY_TOLERANCE)
        share = max((first[broken] / (first[broken] - last[broken])).min(initial=1.0), 0.0)
        between = goal._replace(
            nu=start.nu + share * (goal.nu - start.nu),
            theta=start.theta + share * (goal.theta - start.theta),
        )
        return between if self._is_safe(request, between) else None

    def _attempts(
        self, request: Request, wish: Wish, wanted: list[Tube]
    ) -> Iterator[tuple[Draft, Array, Array]]:
        """Yield drafts, loads and slacks. The paper's law is no safer than its own feedback."""
        tubes = [*wanted, self.tube] if self._about_origin else [self.tube, *wanted]
        for tube in dict.fromkeys(tubes + self._spare * len(wanted)):
            draft = self._draft(request, wish.z, tube)
            loads = self._loads(request, draft)
            if (excess := loads.max(initial=0.0) / _FAR) > 1:
                draft.nu[draft.fixed :] /= excess
                draft = draft._replace(theta=draft.theta / excess)
                loads = self._loads(request, draft)
            yield from ((draft, loads, slack) for slack in self._slacks(request, draft, loads))

    def _slacks(self, request: Request, draft: Draft, loads: Array) -> Iterator[Array]:
        """Yield what a draft leaves of each row: of the wary room, and then of the safe room."""
        belief = request.belief
        room = draft.tube.safe_room(belief.age)
        if not self._about_origin and belief.disturbance is not None:
            wary, unmoved = draft.tube.wary_room(request), self._unmoved(draft.fixed, True)
            wary[unmoved] = np.inf
            yield np.minimum(room, wary) - loads
            if not ((wary < room) & (self._qp.multipliers > 0)).any():
                return
        yield room - loads

    def _loads(self, request: Request, draft: Draft) -> Array:
        """Return a draft's load on each row that it answers for.

        The plan in force answers for the rows that no input of the new one can move. It may know
        better than a new plan, which has forgotten how the estimate and its error are tied.
        """
        loads = self.rows.loads(request.belief.state, draft.nu, draft.theta)
        loads[self._unmoved(draft.fixed, request.belief.covered)] = -np.inf
        return loads

    def _unmoved_rows(self, fixed: int, hard: bool) -> Array:
        """Return the constraints that no free input moves: the soft ones, and maybe the hard."""
        rows = self.rows
        unmoved = (rows.last_input < fixed) & (rows.soft | hard)
        return np.flatnonzero(unmoved[: self._end.start])

    def _draft(self, request: Request, z: Array, tube: Tube) -> Draft:
        """Add the course and the forecast to z, and put the inputs that are decided in front."""
        course, theta = request.course, np.zeros(self.rows.S.shape[1])
        nu = z.copy() if request.feedforward is None else z + request.feedforward
        if course is not None:
            nu, theta = nu + course.nu, self.theta_for.dot(course.end)
            if course.expected is not None:
                nu -= tube.reaction.U.dot(course.expected)
        late = request.belief.committed
        inputs = request.committed if late is None else late
        if inputs is None:
            return Draft(tube, nu, theta, 0)
        decided = self.rows.horizon.whiten_first(request.belief.state, inputs)
        nu[: len(decided)] = decided[:, 0]
        if late is not None:
            U = tube.reaction.U.copy()
            U[: len(decided), : decided.shape[1] - 1] = decided[:, 1:]
            tube = self._tube_for(U)
        return Draft(tube, nu, theta, len(decided))

    def _certified(
        self, request: Request, ideal: Ideal, wish: Wish, safe: Draft, forced: Array, loads: Array
    ) -> Choice:
        """Return a safe draft that was `forced` this far from one with these loads."""
        rows, prices, value, bound = self.rows, self._qp.multipliers, np.inf, wish.lower_bound
        if request.belief.committed is None:
            value, active = ideal.value(wish, safe.tube.reaction, forced), prices.nonzero()[0]
            if active.size and not rows.soft[active].any():
                price = prices[active].dot(rows.bound[active] - loads[active])
                bound = ideal.lower_bound(wish, forced, price)
        return self._choice(request, safe, ideal, value, bound)._replace(forced=forced)

    def _choice(
        self, request: Request, draft: Draft, ideal: Ideal, value: float, bound: float
    ) -> Choice:
        terminal = self.rows.terminal
        return Choice(
            reaction=draft.tube.reaction,
            nu=draft.nu,
            terminal=terminal,
            theta=draft.theta,
            value=value,
            lower_bound=min(bound, value),
            gap=ideal.problem.relative_gap(value, bound),
            path="reuse",
            guaranteed=terminal.guaranteed and request.belief.age >= 0,
        )

    def _tube_for(self, U: Array) -> Tube:
        same = np.abs(U - self.tube.reaction.U).max() <= 1e-10 * np.abs(self.rows.horizon.N).max()
        return self.tube if same else self._tubes(Reaction(U))
