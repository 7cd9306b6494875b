"""The example robot: a nonlinear cart-pole in MuJoCo, with dry friction, noise and pushes.

It knows nothing of the scenario. `config/mujoco_cartpole.yaml` holds its linearisation.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.errors import InputError

JOINTS = ("slider", "hinge")
NOISE = np.array([5e-5, 1e-4, 1e-3, 2e-3])
"""The largest sensor errors: positions in m and rad, then velocities in m/s and rad/s."""

_START_ANGLE = 0.03
_LONGEST_STEP = 0.002
_PUSH_EVERY, _PUSH_LASTS = 3.0, 0.2


def import_mujoco() -> Any:
    """Return the optional `mujoco` module."""
    try:
        import mujoco
    except ImportError as error:
        raise InputError("The example robot needs MuJoCo. Run: pip install mujoco") from error
    return mujoco


class CartPole:
    """The robot. A hand holds the pole until the first force other than zero is commanded.

    Args:
        seed: Fixes the noise and the direction of each push.
        noise: Scales the sensor errors.
        push: The force in N that pushes the cart for 0.2 s in every 3 s.
    """

    def __init__(self, seed: int = 0, noise: float = 1.0, push: float = 1.0) -> None:
        self._mujoco = import_mujoco()
        self.model = self._mujoco.MjModel.from_xml_path(str(Path(__file__).with_suffix(".xml")))
        self.data = self._mujoco.MjData(self.model)
        self._seed, self._noise, self._push = seed, noise * NOISE, push
        self._random = np.random.default_rng(seed)
        self.stand_up()

    def stand_up(self) -> None:
        """Put the cart in the middle and hold the pole, with a slight lean."""
        self.data.qpos, self.data.qvel = (0.0, _START_ANGLE), 0.0
        self.released = False

    @property
    def state(self) -> Array:
        """The true positions of `JOINTS`, then their velocities, (4,)."""
        return np.concatenate((self.data.qpos, self.data.qvel))

    def measure(self) -> Array:
        """Return `state` as the sensors see it."""
        return self.state + self._random.uniform(-self._noise, self._noise)

    def command(self, force: float) -> None:
        """Drive the cart with this force, in N, until the next command."""
        self.data.ctrl[0] = force
        self.released |= force != 0

    def advance(self, seconds: float) -> None:
        """Let exactly this time pass, so that a stamp is true of its sample."""
        if not self.released or seconds <= 0:
            return
        steps = math.ceil(seconds / _LONGEST_STEP)
        self.model.opt.timestep = seconds / steps
        for _ in range(steps):
            self.data.qfrc_applied[0] = self._push_at(self.data.time)
            self._mujoco.mj_step(self.model, self.data)

    def _push_at(self, time: float) -> float:
        count, phase = divmod(time, _PUSH_EVERY)
        if phase < _PUSH_EVERY - _PUSH_LASTS:
            return 0.0
        direction = np.random.default_rng((self._seed, int(count))).choice((-1.0, 1.0))
        return float(direction * self._push)
