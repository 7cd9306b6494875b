"""The array type of the library."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""A NumPy array, of floats unless it says otherwise."""

Progress = Callable[[str], None]
"""Receives one line about long work in progress."""


def silent(_message: str) -> None:
    """Show no progress."""


def single(array: Array) -> Array:
    """Return a contiguous array in single precision."""
    return np.ascontiguousarray(array, dtype=np.float32)


def with_newest(row: Array, rows: Array) -> Array:
    """Return as many rows as before, newest first: `row` comes in, and the oldest goes."""
    return np.vstack((row, rows[:-1])) if len(rows) else rows


def filtered(A: Array, drive: Array) -> Array:
    """Return y_t = A y_(t-1) + drive_t for a stable A, by doubling the span that is summed."""
    y, span = drive.copy(), 1
    while span < len(y) and np.abs(A).max() > 1e-18:
        y[span:] += y[:-span] @ A.T
        A, span = A @ A, 2 * span
    return y
