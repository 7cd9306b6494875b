"""Condensed problems, for the tests that call a solver directly."""

import numpy as np

from regret_mpc_ros import Scenario
from regret_mpc_ros.synthesis.assembly import assemble
from regret_mpc_ros.synthesis.objective import Objective
from regret_mpc_ros.synthesis.terminal import terminal_ingredients


def condensed(scenario):
    problem = assemble(scenario, terminal_ingredients(scenario), Objective.of(scenario))
    return problem, problem.parameters(scenario.simulation.x0)


def rescaled(scenario, state, cost):
    """The same problem with x, u and w in units `state` times smaller, and the cost scaled."""
    content = scenario.to_dict()
    for section in ("constraints", "disturbance_set"):
        content[section] = {k: state * np.array(v) for k, v in content[section].items()}
    content["cost"] = {k: cost * np.array(v) for k, v in content["cost"].items()}
    content["simulation"]["x0"] = state * scenario.simulation.x0
    content["terminal"]["gamma_f"] *= cost**0.5
    return Scenario.from_dict(content)
