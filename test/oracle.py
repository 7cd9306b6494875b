"""The paper's problems, derived a second time for small horizons. It imports nothing of ours.

A scenario is read for its numbers only. Inputs are plain disturbance feedback, u = v + M w, with no
prestabilising gain and no whitening. Robust constraints use the paper's dual variables.
"""

import warnings
from itertools import combinations, product

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import brentq, linprog


def root(S):
    values, vectors = np.linalg.eigh(S)
    return (vectors * np.sqrt(np.maximum(values, 0.0))).T


def vertices(H, h):
    """Return the vertices of H v <= h, by trying every choice of active rows."""
    choices = map(list, combinations(range(len(h)), H.shape[1]))
    points = [np.linalg.solve(H[i], h[i]) for i in choices if abs(np.linalg.det(H[i])) > 1e-12]
    return np.array([point for point in points if (H @ point <= h + 1e-12).all()])


def largest(direction, H, h):
    """Return the largest direction · v subject to H v <= h."""
    found = linprog(-direction, H, h, bounds=(None, None))
    assert found.status == 0, found.message
    return -found.fun


def riccati(scenario, gamma=np.inf):
    """Return P and K of the game at level γ (the LQR by default), by value iteration."""
    A, B, E, Q, R = scenario.plant.A, scenario.plant.B, scenario.plant.E, scenario.Q, scenario.R
    P = np.zeros_like(A)
    for _ in range(100_000):
        P_bar = np.linalg.solve(np.eye(len(A)) - P @ E @ E.T / gamma**2, P)
        K = -np.linalg.solve(R + B.T @ P_bar @ B, B.T @ P_bar @ A)
        P, before = Q + K.T @ R @ K + (A + B @ K).T @ P_bar @ (A + B @ K), P
        P = (P + P.T) / 2
        if np.abs(P - before).max() <= 1e-13 * np.abs(P).max():
            return P, K
    raise AssertionError("the value iteration has not settled")


def reach(scenario, rows, K):
    """Return the largest rows · x that disturbances can cause from x = 0 under u = K x."""
    plant, W = scenario.plant, scenario.disturbance_set
    powers = [np.linalg.matrix_power(plant.A + plant.B @ K, k) for k in range(300)]
    return (rows @ np.array(powers) @ plant.E @ vertices(W.H, W.h).T).max(axis=2).sum(axis=0)


def tightened(scenario, terminal_of):
    """Return the scenario with barely enough input, and x0 just inside its feasible set."""
    terminal, x0 = terminal_of(scenario), scenario.simulation.x0
    high, low = (1.1 * reach(scenario, sign * terminal.K, terminal.K) for sign in (1, -1))
    changes = {"constraints.u_min": (-low).tolist(), "constraints.u_max": high.tolist()}
    scenario = scenario.override(changes | {"terminal.gamma_f": terminal.gamma_f or "auto"})
    edge = Horizon(scenario, terminal_of(scenario)).furthest(x0)
    return scenario.override({"simulation.x0": (0.98 * edge * x0).tolist()})


def stage_costs(scenario, x, u):
    x = x[: len(u)]
    return np.sum(x @ scenario.Q * x, axis=1) + np.sum(u @ scenario.R * u, axis=1)


def clairvoyant_costs(scenario, x0, w, P=None):
    """Return the least cost of the first t steps, for t = 1, ..., len(w), with terminal cost P.

    It is backward dynamic programming on the state (x, 1), for all prefixes at once.
    """
    plant, n, steps = scenario.plant, len(x0), len(w)
    Q, B = block_diag(scenario.Q, 0.0), np.vstack((plant.B, np.zeros(plant.m)))
    to_go = np.tile(block_diag(np.zeros((n, n)) if P is None else P, 0.0), (steps, 1, 1))
    for t in reversed(range(steps)):
        A, S = block_diag(plant.A, 1.0), to_go[t:]
        A[:n, n] = plant.E @ w[t]
        K = -np.linalg.solve(scenario.R + B.T @ S @ B, B.T @ S @ A)
        closed = A + B @ K
        to_go[t:] = Q + K.swapaxes(1, 2) @ scenario.R @ K + closed.swapaxes(1, 2) @ S @ closed
    return np.r_[x0, 1.0] @ to_go @ np.r_[x0, 1.0]


def worst_on_ball(form, sigma):
    """Return the largest (1, w)' form (1, w) over ‖w‖₂ <= σ, for a form that is convex in w."""
    values, vectors = np.linalg.eigh(form[1:, 1:])
    pull, gaps, near = (form[0, 1:] @ vectors) ** 2, values[-1] - values, 1e-14 * values[-1]

    def excess(log_distance):
        return np.sum(pull / (gaps + np.exp(log_distance)) ** 2) - sigma**2

    if excess(np.log(near)) > 0:
        near = np.exp(brentq(excess, np.log(near), 100.0))
    return form[0, 0] + np.sum(pull / (gaps + near)) + sigma**2 * (values[-1] + near)


class Horizon:
    """T steps as stacked matrices: x = F u + G δ, for δ = (x0, w).

    `terminal` has the terminal cost P and the terminal set H x <= h. None means neither.
    """

    def __init__(self, scenario, terminal=None, T=None):
        plant, limits, W = scenario.plant, scenario.constraints, scenario.disturbance_set
        n, m, T = plant.n, plant.m, T or scenario.controller.horizon
        self.scenario, self.T, self.n, self.m, self.p = scenario, T, n, m, plant.p
        self.I_ZA = np.eye(n * (T + 1)) - np.kron(np.eye(T + 1, k=-1), plant.A)
        self.ZB = np.kron(np.eye(T + 1, T, k=-1), plant.B)
        self.E = block_diag(np.eye(n), *[plant.E] * T)
        self.F, self.G = np.linalg.solve(self.I_ZA, self.ZB), np.linalg.solve(self.I_ZA, self.E)
        P, H, h = (
            (np.zeros((n, n)), np.zeros((0, n)), np.zeros(0))
            if terminal is None
            else (terminal.P, terminal.H, terminal.h)
        )
        self.S = block_diag(*[scenario.Q] * T, np.zeros((n, n)), *[scenario.R] * T)
        self.S_bar = block_diag(*[scenario.Q] * T, P, *[scenario.R] * T)
        on_x = block_diag(*[limits.H[:, :n]] * T, H)
        on_u = np.vstack((np.kron(np.eye(T), limits.H[:, n:]), np.zeros((len(h), m * T))))
        self.H_z, self.h_z = np.hstack((on_x, on_u)), np.r_[np.tile(limits.h, T), h]
        self.H_w, self.h_w = np.kron(np.eye(T), W.H), np.tile(W.h, T)
        self.corners = vertices(W.H, W.h)
        self.causal = np.kron(np.tri(T, k=-1), np.ones((m, plant.p)))

    def responses(self, phi_u, delta=None):
        """Return [x; u] for the inputs `phi_u`. Both they and `delta` are maps of one vector."""
        drift = np.vstack((self.G, np.zeros((self.F.shape[1], self.G.shape[1]))))
        steer = np.vstack((self.F, np.eye(self.F.shape[1])))
        return steer @ phi_u + (drift if delta is None else drift @ delta)

    def clairvoyant(self, S):
        """Return Φ_u and the cost matrix of the best inputs in hindsight, by least squares."""
        k, columns = self.F.shape[1], self.G.shape[1]
        steer = root(S) @ np.vstack((self.F, np.eye(k)))
        phi_u = -np.linalg.lstsq(steer, root(S) @ self.responses(np.zeros((k, columns))), None)[0]
        return phi_u, self.responses(phi_u).T @ S @ self.responses(phi_u)

    def benchmark(self):
        """Return the matrix in δ that the scenario's objective subtracts from the cost."""
        settings = self.scenario.controller
        if settings.mode != "regret":
            return np.zeros((self.G.shape[1],) * 2)
        return self.clairvoyant(self.S_bar if settings.benchmark == "matched" else self.S)[1]

    def delta(self, x0):
        """Return δ as a map of (1, w)."""
        return block_diag(x0[:, None], np.eye(self.p * self.T))

    def form(self, x0, policy):
        """Return the cost beyond the benchmark as a form in (1, w), for u = policy · (1, w)."""
        delta = self.delta(x0)
        phi = self.responses(policy, delta)
        return phi.T @ self.S_bar @ phi - delta.T @ self.benchmark() @ delta

    def violation(self, x0, policy):
        """Return the largest share by which a sequence of W's vertices passes a bound."""
        rows = self.H_z @ self.responses(policy, self.delta(x0)) / self.h_z[:, None]
        worst = (rows[:, 1:].reshape(len(rows), self.T, self.p) @ self.corners.T).max(axis=2)
        return (rows[:, 0] + worst.sum(axis=1)).max() - 1

    def sequences(self):
        """Return every sequence of W's vertices."""
        return np.array([np.concatenate(w) for w in product(self.corners, repeat=self.T)])

    def value(self, x0, policy, sigma, gamma=None):
        """Return a policy's objective: H2, or `fixed_level` if there is a γ, or else `energy`."""
        form = self.form(x0, policy)
        if self.scenario.controller.mode == "h2":
            return form[0, 0] + np.sum(form[1:, 1:] * self.covariance(sigma))
        if gamma is None:
            return worst_on_ball(form, sigma)
        curvature = gamma**2 * np.eye(len(form) - 1) - form[1:, 1:]
        if np.linalg.eigvalsh(curvature)[0] < -1e-6 * gamma**2:
            return np.inf
        w = cp.Variable(len(curvature))
        loss = cp.sum_squares(root(curvature) @ w) - 2 * form[0, 1:] @ w
        return form[0, 0] - _minimum(loss, [self.H_w @ w <= self.h_w])

    def covariance(self, sigma):
        rho, steps = self.scenario.controller.correlation, np.arange(self.T)
        rho = 0.0 if isinstance(rho, str) else rho
        return sigma**2 * np.kron(rho ** abs(steps - steps[:, None]), np.eye(self.p))

    def optimum(self, x0, sigma, gamma=None, committed=None):
        """Return the least `value` of a safe policy, and that policy (Propositions 2 and 3)."""
        policy, constraints = self._safe_policy(x0)
        if committed is not None:
            constraints.append(policy[: self.m, 0] == committed)
        phi = root(self.S_bar) @ self.responses(policy, self.delta(x0))
        if self.scenario.controller.mode == "h2":
            cost = cp.sum_squares(phi @ block_diag(1.0, root(self.covariance(sigma)).T))
            return _minimum(cost, constraints), policy.value
        d, tau = self.p * self.T, cp.Variable((1, 1))
        if gamma is None:
            level, edge = cp.Variable(nonneg=True), np.zeros((1, d))
            cost = tau + sigma**2 * level
        else:
            eta = cp.Variable((1, len(self.h_w)), nonneg=True)
            level, edge, cost = gamma**2, eta @ self.H_w, tau + 2 * eta @ self.h_w
        corner = cp.bmat([[tau, edge], [edge.T, level * np.eye(d)]])
        corner += self.delta(x0).T @ self.benchmark() @ self.delta(x0)
        return _minimum(cp.sum(cost), [*constraints, _dominates(corner, phi)]), policy.value

    def minimum_gain(self, x0):
        """Return γ*_T(x0), which is infinite if no policy is safe."""
        (policy, constraints), level = self._safe_policy(x0), cp.Variable()
        phi_w = root(self.S_bar) @ self.responses(policy, self.delta(x0))[:, 1:]
        corner = level * np.eye(self.p * self.T) + self.benchmark()[self.n :, self.n :]
        return np.sqrt(_minimum(level, [*constraints, _dominates(corner, phi_w)]))

    def furthest(self, x0):
        """Return the largest multiple of x0 that has a safe policy."""
        multiple = cp.Variable()
        start = self.delta(0 * x0) + multiple * (self.delta(x0) - self.delta(0 * x0))
        return -_minimum(-multiple, self._safe(self.responses(self._policy(), start)))

    def safe_clairvoyant(self, x0):
        """Return the least weighted Frobenius norm, squared, of safe non-causal responses."""
        phi_x, phi_u = cp.Variable(self.G.shape), cp.Variable((self.F.shape[1], self.G.shape[1]))
        phi = cp.vstack((phi_x, phi_u))
        achievable = self.I_ZA @ phi_x - self.ZB @ phi_u == self.E
        safe = self._safe(phi @ self.delta(x0))
        return _minimum(cp.sum_squares(root(self.S) @ phi), [achievable, *safe])

    def _policy(self):
        free = np.hstack((np.ones((len(self.causal), 1)), self.causal))
        place = np.eye(free.size)[:, np.flatnonzero(free)]
        return cp.reshape(place @ cp.Variable(place.shape[1]), free.shape, order="C")

    def _safe_policy(self, x0):
        policy = self._policy()
        return policy, self._safe(self.responses(policy, self.delta(x0)))

    def _safe(self, phi):
        rows = self.H_z / self.h_z[:, None] @ phi
        Y = cp.Variable((len(self.h_z), len(self.h_w)), nonneg=True)
        return [rows[:, 0] + Y @ self.h_w <= 1, rows[:, 1:] == Y @ self.H_w]


def _dominates(corner, phi):
    """Return the constraint corner ⪰ phi'phi."""
    return cp.bmat([[corner, phi.T], [phi, np.eye(phi.shape[0])]]) >> 0


def _minimum(cost, constraints):
    program = cp.Problem(cp.Minimize(cost), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return program.solve(solver="CLARABEL", max_threads=1)
