"""The plant over one horizon, prestabilised and whitened.

With the finite-horizon LQR gains K_t of a terminal cost P and H_t = R + B'P_{t+1}B, write

    u_t = K_t x_t + H_t^(-1/2) ν_t.

Then for δ = (x0, w), the cost plus the terminal cost is ‖ν + N w‖² + δ'Cδ. So the clairvoyant plays
ν = -N w, and C is its cost. No power of an unstable A appears anywhere.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.plant import Plant


@dataclass(frozen=True, eq=False)
class Horizon:
    """Linear maps over T steps.

    Attributes:
        gains: K_t, (T, m, n).
        roots: H_t^(1/2), upper triangular, (T, m, m).
        N: Block (t, j) is zero for j < t, (m T, p T).
        C: The clairvoyant cost with the terminal cost, (n + p T, n + p T).
        states: x_t as a map of (x0, ν, w), (T + 1, n, n + m T + p T).
        inputs: u_t as a map of the same, (T, m, n + m T + p T).
    """

    gains: Array
    roots: Array
    N: Array
    C: Array
    states: Array
    inputs: Array

    def respond(self, x0: Array, nu: Array, w: Array) -> tuple[Array, Array]:
        """Return the states and inputs. The arguments are vectors, or maps of the same columns."""
        stacked = np.concatenate((x0, nu, w))
        return self.states @ stacked, self.inputs @ stacked

    def whiten(self, states: Array, inputs: Array) -> Array:
        """Return the map ν, (m T, columns), behind the maps of states and inputs."""
        nu = self.roots @ (inputs - self.gains @ states[: len(inputs)])
        return nu.reshape(-1, nu.shape[-1])


def condense(plant: Plant, Q: Array, R: Array, P: Array, T: int) -> Horizon:
    """Run the Riccati recursion backwards from the terminal cost P, and the plant forwards."""
    A, B, E, n, m, p = plant.A, plant.B, plant.E, plant.n, plant.m, plant.p
    gains, roots = np.zeros((T, m, n)), np.zeros((T, m, m))
    N, C_ww = np.zeros((T, m, p * T)), np.zeros((p * T, p * T))
    slope = np.zeros((n, p * T))  # the cost-to-go is x'Px + 2 x' slope w + a term in w alone
    for t in reversed(range(T)):
        now = slice(p * t, p * (t + 1))
        C_ww[now] += E.T @ slope
        C_ww[:, now] += slope.T @ E
        C_ww[now, now] += E.T @ P @ E
        slope[:, now] = P @ E
        roots[t] = np.linalg.cholesky(R + B.T @ P @ B).T
        whitened_B = np.linalg.solve(roots[t].T, B.T)
        gains[t] = -np.linalg.solve(roots[t], whitened_B @ P @ A)
        N[t] = whitened_B @ slope
        closed = A + B @ gains[t]
        slope = closed.T @ slope
        P = Q + gains[t].T @ R @ gains[t] + closed.T @ P @ closed
    flat_N = N.reshape(m * T, p * T)
    C = np.block([[P, slope], [slope.T, C_ww - flat_N.T @ flat_N]])
    return Horizon(gains, roots, flat_N, (C + C.T) / 2, *_trajectories(plant, gains, roots))


def _trajectories(plant: Plant, gains: Array, roots: Array) -> tuple[Array, Array]:
    T, n, m, p = len(gains), plant.n, plant.m, plant.p
    states, inputs = np.zeros((T + 1, n, n + (m + p) * T)), np.zeros((T, m, n + (m + p) * T))
    states[0, :, :n] = np.eye(n)
    for t, inverse_root in enumerate(np.linalg.inv(roots)):
        inputs[t] = gains[t] @ states[t]
        inputs[t, :, n + m * t : n + m * (t + 1)] = inverse_root
        states[t + 1] = plant.A @ states[t] + plant.B @ inputs[t]
        states[t + 1, :, n + m * T + p * t : n + m * T + p * (t + 1)] = plant.E
    return states, inputs
