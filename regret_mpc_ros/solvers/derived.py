"""Feedbacks and policies that follow from a known one without optimisation."""

from __future__ import annotations

import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.plant import Plant
from regret_mpc_ros.synthesis.problem import Problem


def trajectories(problem: Problem, q: Array, z: Array, U: Array) -> tuple[Array, Array]:
    """Return a policy's states and inputs, less the reference, as maps of (1, w)."""
    columns = np.eye(1 + U.shape[1])
    nu = np.column_stack((problem.offset @ q + problem.whole(z), problem.whole(U)))
    return problem.horizon.respond(np.outer(q[problem.layout.state], columns[0]), nu, columns[1:])


def continued(
    problem: Problem, plant: Plant, K: Array, q: Array, states: Array, inputs: Array
) -> tuple[Array, Array]:
    """Return (z, U) of the policy that starts with the given maps and goes on with u = K x.

    `states` has one step more than `inputs`, which may have none.
    """
    T, known = len(problem.horizon.gains), len(inputs)
    states = np.concatenate((states, np.zeros((T - known, *states.shape[1:]))))
    inputs = np.concatenate((inputs, np.zeros((T - known, *inputs.shape[1:]))))
    for t in range(known, T):
        inputs[t] = K @ states[t]
        states[t + 1] = plant.A @ states[t] + plant.B @ inputs[t]
        states[t + 1, :, 1 + plant.p * t : 1 + plant.p * (t + 1)] = plant.E
    nu = problem.horizon.whiten(states, inputs)
    free = slice(len(nu) - len(problem.N), None)
    return (nu[:, 0] - problem.offset @ q)[free], nu[free, 1:] * problem.causal


def shifted(states: Array, inputs: Array, seen: Array) -> tuple[Array, Array]:
    """Return the rest of a policy's maps after the disturbances `seen`, (steps, p)."""
    steps, count = len(seen), seen.size

    def rest(maps: Array) -> Array:
        moved = np.zeros_like(maps[steps:])
        moved[..., 0] = maps[steps:, :, 0] + maps[steps:, :, 1 : 1 + count] @ seen.ravel()
        moved[..., 1 : maps.shape[2] - count] = maps[steps:, :, 1 + count :]
        return moved

    return rest(states), rest(inputs)


def at_rest(problem: Problem, x: Array) -> tuple[Array, Array]:
    """Return the maps of a policy that has no inputs left, at the state x."""
    columns = np.eye(1 + problem.N.shape[1])[0]
    return np.outer(x, columns)[None], np.zeros((0, problem.horizon.gains.shape[1], len(columns)))


def terminal_feedback(problem: Problem, plant: Plant, K: Array) -> Array:
    """Return U of the law u = K x."""
    origin = np.zeros(plant.n)
    return continued(problem, plant, K, problem.parameters(origin), *at_rest(problem, origin))[1]


def frozen(problem: Problem, U: Array, prices: Array) -> Array:
    """Return the feedback nearest to U under which the priced rows ignore the disturbances.

    A saturated input then keeps no reserve for feedback, and neither does a state on its bound.
    """
    active = prices > 0
    weights = np.sqrt(prices[active] / prices.max())[:, None]
    G, moved = weights * problem.G[active], weights * (problem.G[active] @ U + problem.D[active])
    ridge = 1e-9 * np.sum(G**2) * np.eye(len(G))
    result, p = U.copy(), problem.W.H.shape[1]
    for start in range(0, U.shape[1], p):
        now, seen = slice(start, start + p), problem.causal[:, start]
        reach = G[:, seen]
        result[seen, now] -= reach.T @ np.linalg.solve(reach @ reach.T + ridge, moved[:, now])
    return result
