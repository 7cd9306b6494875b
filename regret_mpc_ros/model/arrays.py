"""The array type of the library."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Progress = Callable[[str], None]
"""Receives one line about long work in progress."""


def silent(_message: str) -> None:
    """Show no progress."""
