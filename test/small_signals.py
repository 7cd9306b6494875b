"""The closed loop as a linear system, measured through its impulse responses."""

from types import SimpleNamespace

import numpy as np

from regret_mpc_ros import Controller, Run, clairvoyant
from regret_mpc_ros.sim.loop import drive


def regret_gain(scenario, steps=60, size=1e-4):
    """Return the largest regret per unit of energy from x0 = 0, predicted and then played."""
    n, p = scenario.plant.n, scenario.plant.p
    scenario = scenario.override({"simulation.x0": [0.0] * n, "simulation.steps": steps})
    controller = Controller(scenario)

    def play(w):
        source = SimpleNamespace(sample=lambda t, x, plan: size * w[p * t : p * (t + 1)])
        return Run.from_steps(scenario, drive(controller, source))

    runs = [play(impulse) for impulse in np.eye(p * steps)]
    x, u = np.array([run.x[:-1] for run in runs]), np.array([run.u for run in runs])
    cost = np.einsum("ati,bti->ab", x @ scenario.Q, x) + np.einsum("ati,bti->ab", u @ scenario.R, u)
    floor = clairvoyant(scenario.override({"controller.horizon": steps})).cost_matrix[n:, n:]
    gains, signals = np.linalg.eigh(cost / size**2 - floor)
    return gains[-1], play(signals[:, -1]).regret / size**2
