"""The plant over one horizon, prestabilised and whitened.

With the finite-horizon LQR gains K_t of a terminal cost P and H_t = R + B'P_{t+1}B, write

    u_t = K_t x_t + H_t^(-1/2) ν_t.

Then for δ = (x0, w), the cost plus the terminal cost is ‖ν + N w‖² + δ'Cδ. So the clairvoyant plays
ν = -N w, and C is its cost. No power of an unstable A appears anywhere.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtbsv
from scipy.linalg.lapack import dposv

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.plant import Plant


@dataclass(frozen=True, eq=False)
class Horizon:
    """Linear maps over T steps.

    Attributes:
        plant: The plant.
        gains: K_t, (T, m, n).
        roots, inverse_roots: H_t^(1/2) and H_t^(-1/2), upper triangular, (T, m, m).
        N: Block (t, j) is zero for j < t, (m T, p T).
        C: The clairvoyant cost with the terminal cost, (n + p T, n + p T).
    """

    plant: Plant
    gains: Array
    roots: Array
    inverse_roots: Array
    N: Array
    C: Array

    @cached_property
    def states(self) -> Array:
        """x_t as a map of (x0, ν, w), (T + 1, n, n + m T + p T)."""
        plant, (T, m, n) = self.plant, self.gains.shape
        states = np.zeros((T + 1, n, n + (m + plant.p) * T))
        states[0, :, :n] = np.eye(n)
        states[1:, :, n : n + m * T] = _staggered(plant.B @ self.inverse_roots)
        states[1:, :, n + m * T :] = _staggered(plant.E[None].repeat(T, axis=0))
        for t, closed in enumerate(plant.A + plant.B @ self.gains):
            states[t + 1] += closed.dot(states[t])
        return states

    @cached_property
    def inputs(self) -> Array:
        """u_t as a map of the same, (T, m, n + m T + p T)."""
        T, m, n = self.gains.shape
        inputs = self.gains @ self.states[:-1]
        inputs[:, :, n : n + m * T] += _staggered(self.inverse_roots)
        return inputs

    def respond(self, x0: Array, nu: Array, w: Array) -> tuple[Array, Array]:
        """Return the states and inputs. The arguments are vectors, or maps of the same columns."""
        stacked = np.concatenate((x0, nu, w))
        states, inputs = (
            maps.reshape(-1, len(stacked)).dot(stacked).reshape(*maps.shape[:2], *stacked.shape[1:])
            for maps in (self.states, self.inputs)
        )
        return states, inputs

    def calm_path(self, x0: Array, nu: Array) -> Array:
        """Return [x_0; u_0; ...; u_(T-1); x_T] without disturbances, by one banded solve."""
        T, m, n = self.gains.shape
        given = np.zeros((T + 1, n + m))
        given[0, :n] = x0
        np.matmul(self.inverse_roots, nu.reshape(T, m, 1), out=given[:-1, n:, None])
        return np.asarray(dtbsv(2 * n + m - 1, self._band, given.ravel()[:-m], lower=1, diag=1))

    @cached_property
    def _band(self) -> Array:
        """The equations u_t = K_t x_t + ... and x_(t+1) = A x_t + B u_t, as BLAS stores a band."""
        T, m, n = self.gains.shape
        columns = np.zeros((T + 1, 3 * n + 2 * m, n + m))
        columns[:T, n : n + m, :n] = -self.gains
        columns[:T, n + m : 2 * n + m] = -np.hstack((self.plant.A, self.plant.B))
        each = np.arange(n + m)[:, None]
        below = columns[:, each + np.arange(2 * n + m), each]
        return np.asfortranarray(below.reshape(-1, 2 * n + m)[:-m].T)

    def whiten(self, states: Array, inputs: Array) -> Array:
        """Return the map ν, (m T, columns), behind the maps of states and inputs."""
        nu = self.roots @ (inputs - self.gains @ states[: len(inputs)])
        return nu.reshape(-1, nu.shape[-1])

    def whiten_first(self, x0: Array, inputs: Array) -> Array:
        """Return the ν, (m steps, columns), of the first inputs: a vector, or a map of (1, w)."""
        plant, p = self.plant, self.plant.p
        if inputs.shape == (plant.m,):
            return np.asarray(self.roots[0].dot(inputs - self.gains[0].dot(x0))[:, None])
        inputs = inputs.reshape(len(inputs) // plant.m, plant.m, -1)
        x, nu = np.zeros((plant.n, inputs.shape[2])), []
        x[:, 0] = x0
        for t, u in enumerate(inputs):
            nu.append(self.roots[t].dot(u - self.gains[t].dot(x)))
            if t + 1 < len(inputs):
                x = plant.A @ x + plant.B @ u
                x[:, 1 + p * t : 1 + p * (t + 1)] = plant.E
        return np.vstack(nu)


def condense(plant: Plant, Q: Array, R: Array, P: Array, T: int) -> Horizon:
    """Return the maps for the terminal cost P.

    A clairvoyant's cost from step t on is x'P_t x + 2 x' S_t w + a term in w alone.
    """
    A, B, E, n = plant.A, plant.B, plant.E, plant.n
    gains, costs = _riccati(plant, Q, R, P, T)
    roots = np.linalg.cholesky(R + B.T @ costs[1:] @ B).transpose(0, 2, 1)
    backwards = (A + B @ gains).transpose(0, 2, 1)
    slopes = _staggered(costs[1:] @ E)  # becomes S_{t+1}, with w_t counted as a part of x_{t+1}
    own = (E.T @ slopes).reshape(plant.p * T, -1)
    for t in reversed(range(1, T)):
        slopes[t - 1] += backwards[t].dot(slopes[t])
    inverse_roots = np.linalg.inv(roots)
    N = ((B @ inverse_roots).transpose(0, 2, 1) @ slopes).reshape(plant.m * T, -1)
    # Blocks above the diagonal count twice here, and half of each moves below it at the end.
    upper, C = (E.T @ slopes).reshape(own.shape), np.zeros((n + len(own),) * 2)
    C[:n, :n], C[:n, n:] = costs[0], 2 * backwards[0].dot(slopes[0])
    C[n:, n:] = 2 * upper - own - N.T.dot(N)
    return Horizon(plant, gains, roots, inverse_roots, N, (C + C.T) / 2)


def _riccati(plant: Plant, Q: Array, R: Array, P: Array, T: int) -> tuple[Array, Array]:
    """Return K_t, (T, m, n), and P_t, (T + 1, n, n)."""
    n, step = plant.n, np.hstack((plant.A, plant.B))
    stage = np.zeros((n + plant.m,) * 2)
    stage[:n, :n], stage[n:, n:] = Q, R
    laws, costs = np.zeros((T, n + plant.m, n)), [P]
    laws[:, :n] = np.eye(n)
    for law in laws[::-1]:  # (x, u) as a map of x
        ahead = stage + step.T.dot(costs[-1]).dot(step)
        law[n:] = -dposv(ahead[n:, n:], ahead[n:, :n])[1]
        costs.append(law.T.dot(ahead).dot(law))
    return laws[:, n:], np.array(costs[::-1])


def _staggered(blocks: Array) -> Array:
    """Put block t of (T, rows, columns) in the t-th block column of (T, rows, columns T)."""
    T, rows, columns = blocks.shape
    result, steps = np.zeros((T, rows, T, columns)), np.arange(T)
    result[steps, :, steps] = blocks
    return result.reshape(T, rows, -1)
