"""Plans for the paper's own problem: to the origin, and into its terminal set."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from regret_mpc_ros.control.choice import Choice, Reaction, Request
from regret_mpc_ros.control.paper.full_solves import FullSolves
from regret_mpc_ros.control.paper.level import resolve_objective
from regret_mpc_ros.control.paper.preparation import prepare_feedbacks, prepare_terminal
from regret_mpc_ros.control.paper.search import PlanSearch
from regret_mpc_ros.control.tracking.tracker import Tracker
from regret_mpc_ros.model.arrays import Array, Progress
from regret_mpc_ros.solvers.derived import terminal_feedback
from regret_mpc_ros.solvers.interface import Optimum
from regret_mpc_ros.solvers.reuse import Candidate, Feedback
from regret_mpc_ros.synthesis.assembly import assemble
from regret_mpc_ros.synthesis.problem import Problem
from regret_mpc_ros.synthesis.rows import Rows
from regret_mpc_ros.synthesis.sensing import Sensing
from regret_mpc_ros.synthesis.work import PREPARATION, Shape

_SEARCH_WORK = 2.5e8
"""The most work of a search among feedbacks for one within the gap. In real time: half a period."""
_HURRIED_WORK, _PROJECTIONS = 1e8, 3
"""A stored feedback that is never applied gets this much work, or that of so many usual solves by
the projection method. That cuts only large problems whose bounds bind at the origin."""


class PaperPlanner:
    """Uses the certified planner as far as a replan can afford it, and else one bounded QP.

    Attributes:
        terminal: The paper's terminal ingredients.
        planners: The certified planner; with a delay, also that for a first input that is given.
        cut_off: Whether the last plan ran out of work.
    """

    def __init__(
        self,
        sensing: Sensing,
        progress: Progress,
        worker: Executor | None,
        warn: Callable[[str], None],
    ) -> None:
        core, self._sensing, self.cut_off = sensing.core, sensing, False
        self.terminal = terminal = prepare_terminal(core, progress)
        objective, settings = resolve_objective(core, terminal, core.simulation.x0), core.controller
        self._progress = progress
        self._polished = self._applies_feedback(settings.replan_every) or worker is not None
        self._may_hurry = "gap" in settings.defaulted and settings.formulation == "energy"
        self.planners: list[PlanSearch] = []
        self._solves: list[FullSolves] = []
        for delayed in (False, True) if settings.delay_steps else (False,):
            problem = assemble(core, terminal, objective, delayed)
            U = terminal_feedback(problem.horizon, terminal.K)[-len(problem.N) :]
            self._solves.append(FullSolves(problem, settings.solver, worker, warn))
            self.planners.append(PlanSearch(problem, self._prepared(problem), U, self._solves[-1]))
        self.replan_after(settings.replan_every)
        (rows, k), d = problem.G.shape, problem.D.shape[1]
        allowed = _SEARCH_WORK if worker is None else 0.5e9 * core.plant.dt
        self._searches = 5 * rows * k * (k + d) <= allowed
        self._reactions = lru_cache(maxsize=16)(_reaction_of)
        self._no_theta = np.zeros(0)

    @property
    def costs(self) -> list[tuple[Problem, Array]]:
        """Each planner's problem without its rows, and its stored feedback."""
        problems = ((planner.problem, planner.stored[0].U) for planner in self.planners)
        return [(replace(p, G=p.G[:0], D=p.D[:0], room=p.room[:0]), U) for p, U in problems]

    @property
    def reactions(self) -> list[Reaction]:
        """The stored feedbacks, and the bounded QP's if that plans wherever constraints bind."""
        stored = [self._reactions(planner.stored[0]) for planner in self.planners]
        return stored if self._searches else stored + self.tracker.reactions

    @property
    def spare_reactions(self) -> list[Reaction]:
        """The other feedbacks that a quick plan may take."""
        return [self._reactions(each) for planner in self.planners for each in planner.at_hand]

    @cached_property
    def tracker(self) -> Tracker:
        """The bounded QP on the paper's rows."""
        horizon, core = self.planners[0].problem.horizon, self._sensing.core
        return Tracker(Rows.of(horizon, self.terminal, core.constraints), self._sensing, self.costs)

    def replan_after(self, steps: int) -> None:
        """Spend work on the feedback only if plans run for so many steps that it is applied."""
        applied = self._applies_feedback(steps)
        for planner, solves in zip(self.planners, self._solves, strict=True):
            planner.first_input_only, solves.polish = self._may_hurry and not applied, applied
        if applied and not self._polished:
            self._polished = True
            for planner in self.planners:
                planner.store(self._prepared(planner.problem))

    def plan(self, request: Request, work: float) -> Choice | None:
        """Return a safe plan, or None if none was found."""
        self.cut_off = False
        if request.reaction is None:
            planner, q = self._posed(request)
            if self._searches and request.feedforward is None:
                found = planner.plan(q, request.previous)
                return None if found is None else self._choice(q, *found)
            if (free := planner.stored[0].free(q, request.feedforward)) is not None:
                return self._choice(q, free, "reuse")
        choice = self.tracker.plan(request, work)
        self.cut_off = self.tracker.cut_off
        return choice

    def continued(self, request: Request) -> Choice | None:
        """Return the rest of the plan in force, if it passes the check for a new plan."""
        planner, q = self._posed(request)
        found = planner.shifted(q, request.previous)
        return None if found is None else self._choice(q, found, "shift")

    def feasible(self, state: Array, solve: bool = True, keep: bool = False) -> bool:
        """Say whether a safe plan exists; without `solve`, whether one is at hand.

        The feedback of a full solve goes to the bounded QP if that plans, or on request.
        """
        planner = self.planners[0]
        feedback = planner.feasible(planner.problem.parameters(state), solve)
        if feedback is not None and solve and (keep or not self._searches):
            self.tracker.learn(feedback.U)
        return feedback is not None

    def _applies_feedback(self, steps: int) -> bool:
        """Say so with memory too, whose account pays for the whole of every plan."""
        settings = self._sensing.core.controller
        return steps + settings.delay_steps > 1 or settings.memory

    def _prepared(self, problem: Problem) -> list[Optimum]:
        prepare = partial(prepare_feedbacks, problem, self._sensing.core.controller.solver)
        if self._polished or not self._may_hurry:
            return prepare(self._progress, PREPARATION, self._polished, also_tight=True)
        work = max(_PROJECTIONS * Shape.of(problem).projection_solve, _HURRIED_WORK)
        return prepare(self._progress, min(work, PREPARATION), polish=False)

    def _posed(self, request: Request) -> tuple[PlanSearch, Array]:
        planner = self.planners[0 if request.committed is None else -1]
        q = planner.problem.parameters(request.belief.state)
        if request.memory is not None:
            q[planner.problem.layout.memory] = request.memory
        if planner is not self.planners[0]:
            q[planner.problem.layout.committed] = request.committed
        return planner, q

    def _choice(self, q: Array, candidate: Candidate, path: str) -> Choice:
        feedback, z, value, bound = candidate
        problem, terminal = feedback.problem, self.terminal
        if len(z) < len(problem.offset):
            z = np.concatenate((problem.offset[: -len(z)].dot(q), z))
        certificate = value, bound, problem.relative_gap(value, bound), path, terminal.guaranteed
        return Choice(self._reactions(feedback), z, terminal, self._no_theta, *certificate)


def _reaction_of(feedback: Feedback) -> Reaction:
    return Reaction(feedback.problem.whole(feedback.U))
