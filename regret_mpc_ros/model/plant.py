"""The linear plant, in the user's own units.

    x⁺ - x_op = A (x - x_op) + B (u - u_op) + E w + F d + offset,    y = C x + D u

Here u is the input that acts, which with dead time is one that was sent earlier. Rows that involve
earlier inputs are over the *window* [x; u; sent]: the state, the input sent now, and the inputs
sent before, (depth, m), newest first.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np
from scipy.linalg import expm

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.errors import InputError


def _zeros_if_absent() -> Any:
    return field(default=None)


@dataclass(frozen=True, eq=False)
class Plant:
    """A discrete-time plant. All from C on is zero or empty unless it is given.

    Attributes:
        A: State matrix, (n, n).
        B: Input matrix, (n, m).
        E: Disturbance matrix, (n, p).
        dt: Sampling period in seconds.
        state_names: One name per state.
        input_names: One name per input.
        output_names: One name per output.
        C, D: The outputs, (outputs, n) and (outputs, m).
        F: How the measured disturbance d enters, (n, channels of d).
        offset: The constant term, (n,).
        x_op, u_op: The operating point.
        input_delay: For each input, the steps from sending it until it acts.
    """

    A: Array
    B: Array
    E: Array
    dt: float
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    output_names: tuple[str, ...] = ()
    C: Array = _zeros_if_absent()
    D: Array = _zeros_if_absent()
    F: Array = _zeros_if_absent()
    offset: Array = _zeros_if_absent()
    x_op: Array = _zeros_if_absent()
    u_op: Array = _zeros_if_absent()
    input_delay: Array = _zeros_if_absent()

    def __post_init__(self) -> None:
        n, m, outputs = self.n, self.m, len(self.output_names)
        shapes = {"C": (outputs, n), "D": (outputs, m), "F": (n, 0)}
        for name, shape in (shapes | {"offset": (n,), "x_op": (n,), "u_op": (m,)}).items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.zeros(shape))
        if self.input_delay is None:
            object.__setattr__(self, "input_delay", np.zeros(m, dtype=int))

    @classmethod
    def from_continuous(
        cls,
        A: Array,
        B: Array,
        E: Array | None,
        dt: float,
        state_names: tuple[str, ...],
        input_names: tuple[str, ...],
        **others: Any,
    ) -> Plant:
        """Discretise dx/dt = A x + B u + E w + F d + offset with a zero-order hold.

        Without E, the disturbance is added to the discrete state directly.
        """
        n = len(A)
        with np.errstate(all="ignore"):
            flow = expm(dt * np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]]))
        if not (np.abs(flow) < 1e100).all():
            raise InputError(f"plant.A overflows when discretised with dt = {dt:g}. Reduce dt.")
        hold = flow[:n, n:]
        held_E = np.eye(n) if E is None else hold @ E
        plant = cls(flow[:n, :n], hold @ B, held_E, dt, state_names, input_names, **others)
        return replace(plant, F=hold @ plant.F, offset=hold @ plant.offset)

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

    @property
    def signal_names(self) -> tuple[str, ...]:
        """The states, and then the outputs."""
        return self.state_names + self.output_names

    @cached_property
    def drift(self) -> Array:
        """The constant in x⁺ = A x + B u + E w + F d + drift."""
        return self.x_op - self.A @ self.x_op - self.B @ self.u_op + self.offset

    def checked_state(self, x: Array) -> Array:
        """Return a copy of x as floats, or raise InputError if it is not a state."""
        x = np.array(x, dtype=float)
        if x.shape != (self.n,) or not all(map(isfinite, x.tolist())):
            raise InputError(f"The state must be {self.n} finite numbers, not {x.tolist()}.")
        return x

    def acting(self, u: Array, sent: Array) -> Array:
        """Return the input that acts at the step at which u is sent."""
        if not len(sent):
            return u
        return np.vstack((u, sent))[self.input_delay, np.arange(self.m)]

    def step(self, x: Array, u: Array, w: Array, d: Array | None = None) -> Array:
        """Return the next state, where u is the input that acts."""
        x_next = ((self.A.dot(x) + self.B.dot(u) + self.E.dot(w)).T + self.drift).T  # or columns
        return x_next if d is None else x_next + self.F @ d

    def outputs(self, x: Array, u: Array) -> Array:
        """Return y, where u is the input that acts."""
        return self.C @ x + self.D @ u

    def window(self, x: Array, u: Array, depth: int) -> Array:
        """Return the window of a plant that has been held at (x, u)."""
        return np.concatenate((x, np.tile(u, depth + 1)))

    def input_rows(self, ages: Array | int, depth: int) -> Array:
        """Return the rows over the window of each input as it was sent `ages` steps ago."""
        rows = np.zeros((self.m, self.n + self.m * (depth + 1)))
        rows[np.arange(self.m), self.n + self.m * ages + np.arange(self.m)] = 1.0
        return rows

    def signal_rows(self, names: Sequence[str], depth: int, sampled: bool = False) -> Array:
        """Return the rows over the window of some states and outputs.

        A signal that is `sampled` is taken before the step's input is sent, so it sees the last.
        """
        if unknown := [name for name in names if name not in self.signal_names]:
            known = ", ".join(self.signal_names)
            raise InputError(f"{unknown[0]!r} is not a state or an output. They are {known}.")
        ages = np.maximum(self.input_delay, min(sampled, depth))
        states = np.eye(self.n, self.n + self.m * (depth + 1))
        rows = np.vstack((states, self.C @ states + self.D @ self.input_rows(ages, depth)))
        return rows[[self.signal_names.index(name) for name in names]]
