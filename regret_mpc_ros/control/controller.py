"""The controller: observations in, plans out. The nodes and the in-process loop both use it."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import cached_property
from time import perf_counter

import numpy as np

from regret_mpc_ros.control.adaptive.mode import Adaptive
from regret_mpc_ros.control.choice import Choice, Course, Request
from regret_mpc_ros.control.defaults import Defaults
from regret_mpc_ros.control.memory.memory import Memory
from regret_mpc_ros.control.plan import Belief, Bound, InForce, Observation, Plan, Replan
from regret_mpc_ros.control.plan_log import PlanLog, Transition
from regret_mpc_ros.control.plan_writer import PlanWriter
from regret_mpc_ros.control.planners import Planners
from regret_mpc_ros.control.reference.navigator import Navigator
from regret_mpc_ros.control.reference.pushes import Pushes
from regret_mpc_ros.control.reference.targets import Targets
from regret_mpc_ros.model.arrays import Array, Progress, silent
from regret_mpc_ros.model.errors import InputError
from regret_mpc_ros.scenario.scenario import Scenario
from regret_mpc_ros.synthesis.sensing import Sensing
from regret_mpc_ros.synthesis.size import require_size
from regret_mpc_ros.synthesis.terminal import Terminal


class Controller:
    """A receding-horizon controller for one scenario. All slow preparation is in the constructor.

    Args:
        scenario: The plant, its sets and the settings.
        progress: Told about each slow step.
        tracking: Prepare for setpoints now. Otherwise the first setpoint does it, and blocks.
        worker: Where to run full solves, so that `update` never waits for one.

    Attributes:
        warnings: Lines for the user, the latest of each kind. The reader may remove them.
        reference: The reference in force at the latest step.
    """

    def __init__(
        self,
        scenario: Scenario,
        progress: Progress | None = None,
        tracking: bool = False,
        worker: Executor | None = None,
    ) -> None:
        require_size(scenario.reduced.core)
        self.scenario, self._sensing = scenario, Sensing.of(scenario)
        self.warnings: list[str] = []
        self._said: dict[str, str] = {}
        self._defaults = Defaults(
            scenario,
            self._sensing,
            lambda each: Planners(scenario, each, progress or silent, worker, self._warn_of_solve),
        )
        self._log, self._pushes = (
            PlanLog(scenario, self._sensing),
            Pushes(scenario, self._sensing),
        )
        self._course: Course | None = None
        self._last: tuple[int, float, float, str] | None = None
        plant, self._tracking = scenario.plant, tracking
        self.reference = InForce(plant.x_op, plant.u_op, np.full(len(plant.signal_names), np.nan))
        self.replan_every = scenario.controller.replan_every
        self._targets = Targets(scenario, self._planners.equilibria)
        if scenario.setpoints:
            self._navigator.prepare(self._targets.timeline.legs[-1])
        self._memory: Memory | Adaptive | None = None
        if scenario.controller.mode == "adaptive":
            self._memory = Adaptive(self._sensing, self._planners)
        elif self._sensing.core.controller.memory:
            self._memory = Memory(self._sensing, self._planners)

    @property
    def terminal(self) -> Terminal:
        """The paper's terminal ingredients if they apply, and else those chosen for safety."""
        paper = self._planners.paper
        return paper.terminal if paper else self._planners.tracker.rows.terminal

    @property
    def guaranteed(self) -> bool:
        """False if the terminal set is absent or unsafe, so that no guarantee holds."""
        return self.terminal.guaranteed

    @property
    def last_replan(self) -> Replan | None:
        """The step, duration, gap and path of the latest plan."""
        return None if self._last is None else Replan(*self._last)

    @property
    def bound(self) -> Bound | None:
        """With memory, the regret bound in force. In `adaptive` it is a `Promise`."""
        return self._memory.bound if self._memory else None

    @property
    def replan_every(self) -> int:
        """s. A change takes effect with the next plan. It blocks if it calls for other defaults."""
        return self._replan_every

    @replan_every.setter
    def replan_every(self, steps: int) -> None:
        horizon = self.scenario.controller.horizon
        if not 1 <= steps <= horizon:
            raise InputError(f"replan_every must be from 1 to the horizon, {horizon}.")
        planners, warning = self._defaults.planners(steps)
        if planners is not vars(self).get("_planners"):
            self._use(planners)
        if warning is not None:
            self._warn("defaults", warning)
        self._replan_every = steps
        planners.replan_after(steps)

    def check_start(self, x0: Array) -> None:
        """Raise InfeasibleError, with the reason, if no safe plan exists at x0."""
        self._planners.check_start(self._first_request(x0), x0)
        if (paper := self._planners.paper) is not None:  # The start may have taken a new feedback.
            self._writer(paper.terminal).prepare(paper.spare_reactions)

    def can_plan(self, x: Array) -> bool:
        """Say, without a full solve, whether a safe plan is at hand for x."""
        return self._planners.can_plan(self._first_request(x))

    def set_target(self, x: Array, step: int | None = None) -> str | None:
        """Steer to the state x, where NaN means any value, from now or from another step.

        Return a warning if it cannot be held safely.
        """
        return self._navigator.examine(self._targets.set_target(x, step))

    def set_reference(self, signals: Sequence[str], rows: Array, start_step: int) -> None:
        """From `start_step` on, make some states or outputs follow one row of values per step.

        The last row is held. All that was asked from that step on is replaced.
        """
        self._targets.set_reference(signals, rows, start_step)
        self._prepare_tracking()

    def hand_over(self, successor: Controller) -> None:
        """Pass the targets and the estimated load on to a controller of another mode."""
        successor._targets, successor._pushes.load = self._targets, self._pushes.load

    def update(self, observation: Observation) -> Plan | None:
        """Take in one step's observation, and return a plan if it asks for one.

        The one exception is a controller that finds no safe plan and does not know the one in
        force, as after a restart. It returns none, and so leaves that safe plan to go on.
        """
        started = perf_counter()
        transition = self._log.observe(observation)
        belief, before = self._log.belief, self._course
        self._lay_course(observation.step, transition)
        if self._memory is not None:
            self._memory.observe(observation.step, transition, before, self._course)
        if not observation.wants_plan or (choice := self._choose(observation, belief)) is None:
            return None
        due = 1 if choice.path == "recovery" else self._replan_every
        if belief.committed is not None:
            due = max(due, len(belief.committed) // self.scenario.plant.m)
        plan = self._writer(choice.terminal).write(observation, belief.state, choice, due)
        self._log.remember(plan, choice, self._planners.horizon)
        self._last = observation.step, perf_counter() - started, choice.gap, choice.path
        return plan

    def _use(self, planners: Planners) -> None:
        """Plan with these from now on, and prepare all that depends on them."""
        self._planners = planners
        self._writers: dict[Terminal, PlanWriter] = {}
        if vars(self).pop("_navigator", None) or self._tracking or planners.paper is None:
            self._prepare_tracking()
        if (paper := planners.paper) is not None:
            self._writer(paper.terminal).prepare(paper.reactions)

    @cached_property
    def _navigator(self) -> Navigator:
        planners = self._planners
        self._writer(planners.tracker.rows.terminal).prepare(planners.tracker.reactions)
        parts = self._sensing, planners.equilibria, planners.tracker
        return Navigator(self.scenario, *parts, self._warn_of_target)

    def _prepare_tracking(self) -> Navigator:
        return self._navigator

    def _lay_course(self, step: int, transition: Transition | None) -> None:
        if transition is not None and self._course is not None and self._pushes.estimates:
            self._pushes.learn(transition)
        self._targets.advance(step)
        if self._targets.asked or self._planners.paper is None:
            measured = self._log.belief.measured
            self._course, self.reference = self._navigator.course(
                self._targets, self._pushes, measured
            )

    def _choose(self, observation: Observation, belief: Belief) -> Choice | None:
        committed = observation.committed_input
        if committed is not None:
            committed = self.scenario.reduced.core_input(belief.state, committed)
        request = Request(observation.step, belief, committed, self._rest, self._course)
        if self._memory is None:
            return self._planners.choose(request)
        return self._memory.plan(request, self._replan_every)

    def _rest(self, path_only: bool = False) -> Choice | None:
        return self._log.rest(self._planners.horizon, path_only)

    def _first_request(self, x: Array) -> Request:
        reduction, measured = self.scenario.reduced, np.zeros(self._sensing.known)
        state = reduction.lift(self.scenario.plant.checked_state(x), reduction.first_sent)
        return Request(
            0, Belief(state, None, True, measured, -1, False, None, 0), None, lambda **_: None
        )

    def _writer(self, terminal: Terminal) -> PlanWriter:
        if terminal not in self._writers:
            horizon = self._planners.horizon
            self._writers[terminal] = PlanWriter(self.scenario, self._sensing, horizon, terminal)
        return self._writers[terminal]

    def _warn_of_target(self, text: str) -> None:
        self._warn("target", text)

    def _warn_of_solve(self, text: str) -> None:
        self._warn("solve", text)

    def _warn(self, kind: str, text: str) -> None:
        self.warnings[:] = [*(line for line in self.warnings if line != self._said.get(kind)), text]
        self._said[kind] = text
