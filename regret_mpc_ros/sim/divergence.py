"""The end of a simulation whose state runs away, before the numbers overflow."""

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.errors import InfeasibleError

_DIVERGED = 1e60


def require_bounded(x: Array, step: int) -> None:
    """Raise InfeasibleError if the state that a step led to has diverged."""
    if not abs(x).max() < _DIVERGED:
        raise InfeasibleError(
            f"The state diverged at step {step}: the inputs could not bring it back. Keep the "
            "disturbance inside disturbance_set, and use a verified terminal set."
        )
