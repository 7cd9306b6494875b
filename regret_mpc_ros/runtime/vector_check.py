"""The check of vectors that come from another process. No ROS."""

from __future__ import annotations

import math
from array import array

from regret_mpc_ros.control.plan import Observation
from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.plant import Plant
from regret_mpc_ros.synthesis.sensing import Sensing

_SIZES = {
    "x": "n",
    "x_ref": "n",
    "u": "m",
    "u_ref": "m",
    "previous_input": "m",
    "committed_input": "m",
    "w": "p",
}


def vector_fault(plant: Plant, **vectors: array[float] | Array | None) -> str | None:
    """Say what is wrong with the first vector that has a wrong length or a non-finite number."""
    for name, vector in vectors.items():
        if vector is None:
            continue
        size = getattr(plant, _SIZES[name])
        if len(vector) != size:
            return f"{name} has {len(vector)} entries, not {size}. Give all nodes one scenario."
        if not all(map(math.isfinite, vector.tolist())):
            return f"{name} holds a NaN or an infinity."
    return None


def observation_fault(plant: Plant, sensing: Sensing, observation: Observation) -> str | None:
    """Say what is wrong with an observation's vectors, those of its belief included."""
    vectors = observation._asdict()
    del vectors["step"], vectors["wants_plan"]
    if (fault := vector_fault(plant, **vectors)) or (belief := observation.belief) is None:
        return fault
    if len(belief.measured) != sensing.known:
        return "Its measured disturbance has a wrong length. Give all nodes one scenario."
    return vector_fault(sensing.core.plant, x=belief.state, w=belief.disturbance)
