"""From a planner's choice to the policy for the buffer, and to the plan in the user's terms."""

from __future__ import annotations

from functools import lru_cache
from itertools import accumulate, pairwise, starmap
from operator import itemgetter

import numpy as np

from regret_mpc_ros.control.choice import Choice, Reaction
from regret_mpc_ros.control.plan import Observation, Plan, Policy, model_id
from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.scenario.scenario import Scenario
from regret_mpc_ros.solvers.compiled import kernels
from regret_mpc_ros.synthesis.horizon import Horizon
from regret_mpc_ros.synthesis.sensing import Sensing
from regret_mpc_ros.synthesis.terminal import Terminal


class PlanWriter:
    """Writes the plans that end in one terminal law. All but the feedback is one product."""

    def __init__(
        self, scenario: Scenario, sensing: Sensing, horizon: Horizon, terminal: Terminal
    ) -> None:
        (T, m, n), reduction, states = horizon.gains.shape, scenario.reduced, scenario.plant.n
        self._gain, self._model_id = terminal.K, model_id(scenario)
        beyond_law, sent = np.hstack((-terminal.K, np.eye(m))), reduction.to_user[states:]
        signals = np.concatenate((horizon.states[:-1], horizon.inputs), axis=1)
        both = np.vstack((*(beyond_law @ signals), *(sent @ signals)))
        planned, self._on_nu, self._on_omega = both[:, :n], *np.hsplit(both[:, n:], [m * T])
        ends = np.vstack((beyond_law, reduction.to_user)) @ terminal.equilibria
        path = np.hstack((planned, self._on_nu, np.zeros((len(both), ends.shape[1]))))
        ends = np.hstack((np.zeros((len(ends), n + m * T)), ends))
        self._map = np.vstack((path[: m * T], ends, path[m * T :])).T.copy()
        law = sent @ np.vstack((np.eye(n), terminal.K))
        self._shown_gain = law[:, :states] / np.diag(reduction.to_user)[:states]
        self._origin, self._shape, self._longer = reduction.origin, (T, m), (T + 1, m)
        cuts = accumulate((0, m * (T + 1), states, m, m * T))
        self._parts = itemgetter(*starmap(slice, pairwise(cuts)))
        self._shown, self._centre = _shown_disturbance(scenario, sensing, T)
        self._feedbacks = lru_cache(maxsize=8)(self._written)

    def prepare(self, reactions: list[Reaction]) -> None:
        """Do now what the first plan with each of these feedbacks would."""
        for reaction in reactions:
            self._feedbacks(reaction)

    def write(self, observation: Observation, state: Array, choice: Choice, due: int) -> Plan:
        """Return the plan, after which the next is `due` in so many steps."""
        feedback, shown, constants = self._feedbacks(choice.reaction)
        results, nu = constants.copy(), np.ascontiguousarray(choice.nu)
        if kernels:
            kernels.add_product(results, self._map, state, nu, choice.theta)
        else:
            results += np.concatenate((state, nu, choice.theta)).dot(self._map)
        offsets, x_ref, u_ref, nominal = self._parts(results)
        plan = Plan.__new__(  # To call the class would first gather the keywords in a dictionary.
            Plan,
            start_step=observation.step,
            state=observation.x,
            nominal=nominal.reshape(self._shape),
            feedback=shown,
            terminal_gain=self._shown_gain,
            x_ref=x_ref,
            u_ref=u_ref,
            replan_after=due,
            value=choice.value,
            lower_bound=choice.lower_bound,
            gap=choice.gap,
            path=choice.path,
            guaranteed=choice.guaranteed,
            model_id=self._model_id,
        )
        return plan.with_policy(Policy(state, offsets.reshape(self._longer), feedback, self._gain))

    def _written(self, reaction: Reaction) -> tuple[Array, Array, Array]:
        """Return the policy's feedback, the user's, and the constants that go with the product."""
        T, m = self._shape
        feedback, sent = np.vsplit(self._on_nu @ reaction.U + self._on_omega, 2)
        if np.abs(feedback).max() <= 1e-12 * np.abs(self._on_omega).max():
            feedback = np.zeros_like(feedback)  # the terminal law's own
        shown = sent @ self._shown
        inputs = np.tile(self._origin[-m:], T) - shown @ self._centre
        return feedback, shown, np.r_[np.zeros(m * (T + 1)), self._origin, inputs]


def _shown_disturbance(scenario: Scenario, sensing: Sensing, T: int) -> tuple[Array, Array]:
    """Return M and c such that ω = M (w - c) over T steps. With sensors, w is the innovation."""
    reduction, p = scenario.reduced, scenario.plant.p
    step, centre = np.diag(1 / reduction.w_scale[:p]), reduction.w_centre[:p]
    if sensing.estimator is not None:
        step = np.linalg.inv(sensing.estimator.innovation_root)
        centre = np.zeros(len(step))
    return np.kron(np.eye(T), np.pad(step, ((0, sensing.known), (0, 0)))), np.tile(centre, T)
