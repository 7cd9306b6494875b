"""Whether a scenario can start and hold its setpoints, judged without a full solve."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from regret_mpc_ros.control.choice import Reaction
from regret_mpc_ros.control.planners import Planners
from regret_mpc_ros.control.reference.navigator import Navigator
from regret_mpc_ros.control.reference.pushes import Pushes
from regret_mpc_ros.control.reference.targets import Targets
from regret_mpc_ros.control.tracking.tracker import RETREAT
from regret_mpc_ros.control.tracking.tube import Tube
from regret_mpc_ros.model.arrays import Array, silent
from regret_mpc_ros.scenario.scenario import Scenario
from regret_mpc_ros.solvers.derived import terminal_feedback
from regret_mpc_ros.solvers.warm_qp import WarmQp
from regret_mpc_ros.synthesis.equilibria import Equilibria
from regret_mpc_ros.synthesis.horizon import condense
from regret_mpc_ros.synthesis.rows import Rows
from regret_mpc_ros.synthesis.safe_terminal import cost_law, safe_terminal
from regret_mpc_ros.synthesis.sensing import Sensing
from regret_mpc_ros.synthesis.terminal import Terminal

_WORK = 1e9


class SafePlans:
    """The plans that keep the terminal law's own feedback, and end about any equilibrium.

    A controller always tries these, in one QP. So where one exists it can start, and it needs no
    full solve to go on. Where none does, a full solve may still find a plan.

    Args:
        terminal: That of a scenario which differs in its horizon or its start alone.

    Raises:
        InfeasibleError: If the scenario has no terminal set.
    """

    def __init__(self, scenario: Scenario, terminal: Terminal | None = None) -> None:
        self._sensing = sensing = Sensing.of(scenario)
        basis = Equilibria.of(sensing.core).basis
        self.terminal = terminal or safe_terminal(sensing, basis, cost_law(sensing))

    @cached_property
    def rows(self) -> Rows:
        """The hard constraints of every step, and the terminal set."""
        core = self._sensing.core
        horizon = condense(core.plant, core.Q, core.R, self.terminal.P, core.controller.horizon)
        return Rows.of(horizon, self.terminal, core.constraints)

    @cached_property
    def room(self) -> Array:
        """What the feedback's margins leave of each row, at the first step."""
        reaction = Reaction(terminal_feedback(self.rows.horizon, self.terminal.K))
        return Tube(self.rows, self._sensing, reaction).safe_room(0)

    @property
    def greatest_room(self) -> Array:
        """No feedback leaves more: this counts only the w that come too late for any input."""
        rows, core = self.rows, self._sensing.core
        if self._sensing.estimator is not None:
            return rows.bound
        steps = np.arange(rows.D.shape[1]) // core.plant.p
        too_late = steps >= rows.last_input[:, None] // core.plant.m
        return np.asarray(rows.bound - core.disturbance_set.support(rows.D * too_late))

    @property
    def exist(self) -> bool:
        """Whether there is one from `simulation.x0`, wherever noise puts the first estimate."""
        rows, slack = self.rows, self.room - self.rows.X @ self._sensing.core.simulation.x0
        if self._sensing.estimator is not None:
            slack -= np.abs(rows.X) @ self._sensing.first_errors[0]
        return WarmQp(np.hstack((rows.G, RETREAT * rows.S))).solve(slack, _WORK) is not None


def holds_setpoints(scenario: Scenario, w: Array) -> bool:
    """Say whether an H2 controller can hold each setpoint safely under a steady disturbance w.

    Raises:
        InfeasibleError: If the scenario has no terminal set.
    """
    settings = replace(scenario.controller, mode="h2", memory=False, correlation="auto")
    scenario = replace(scenario, controller=settings, reference=None)
    sensing = Sensing.of(scenario)
    planners = Planners(scenario, sensing, silent, None, silent)
    navigator = Navigator(scenario, sensing, planners.equilibria, planners.tracker, silent)
    pushes, uncertainty = Pushes(scenario, sensing), sensing.uncertainty
    if pushes.estimates:
        steady = uncertainty.steady(scenario.reduced.core_disturbance(w))
        pushes.load = sensing.core.plant.E @ steady
    legs = Targets(scenario, planners.equilibria).timeline.legs
    return not any(navigator.examine(leg, pushes) for leg in legs if leg.aim.named)
