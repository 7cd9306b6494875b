"""The linear plant x⁺ = A x + B u + E w."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.errors import InputError


@dataclass(frozen=True, eq=False)
class Plant:
    """A discrete-time plant.

    Attributes:
        A: State matrix, (n, n).
        B: Input matrix, (n, m).
        E: Disturbance matrix, (n, p). Its columns are independent, so that w can be recovered
            from measured states.
        dt: Sampling period in seconds.
        state_names: One name per state.
        input_names: One name per input.
    """

    A: Array
    B: Array
    E: Array
    dt: float
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]

    def __post_init__(self) -> None:
        rank = np.linalg.matrix_rank(self.E)
        if rank < self.p:
            raise InputError(
                f"plant.E has {self.p} columns but rank {rank}, so w cannot be recovered from the "
                "states. Merge or remove the dependent columns."
            )

    @classmethod
    def from_continuous(
        cls,
        A: Array,
        B: Array,
        E: Array | None,
        dt: float,
        state_names: tuple[str, ...],
        input_names: tuple[str, ...],
    ) -> Plant:
        """Discretise dx/dt = A x + B u + E w with a zero-order hold on u and w.

        Without E, the disturbance is added to the discrete state directly.
        """
        n = len(A)
        with np.errstate(all="ignore"):
            flow = expm(dt * np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]]))
        if not np.isfinite(flow).all():
            raise InputError(f"plant.A overflows when discretised with dt = {dt:g}. Reduce dt.")
        hold = flow[:n, n:]
        held_E = np.eye(n) if E is None else hold @ E
        return cls(flow[:n, :n], hold @ B, held_E, dt, state_names, input_names)

    @property
    def n(self) -> int:
        """Number of states."""
        return self.A.shape[0]

    @property
    def m(self) -> int:
        """Number of inputs."""
        return self.B.shape[1]

    @property
    def p(self) -> int:
        """Number of disturbance channels."""
        return self.E.shape[1]

    def checked_state(self, x: Array) -> Array:
        """Return a copy of x as floats, or raise InputError if it is not a state."""
        x = np.array(x, dtype=float)
        if x.shape != (self.n,) or not np.isfinite(x).all():
            raise InputError(f"The state must be {self.n} finite numbers, not {x.tolist()}.")
        return x

    def step(self, x: Array, u: Array, w: Array) -> Array:
        """Return the next state."""
        return self.A @ x + self.B @ u + self.E @ w
