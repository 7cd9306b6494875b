"""Who gets the processor first when several nodes wake at once. Linux only. No ROS."""

from __future__ import annotations

import os
import sys
import threading
import time
from contextlib import suppress

YIELDING = -1
"""Never take the processor from another process on waking. Unlike a lower priority, this keeps a
fair share of a busy machine."""
PLANNING, ACTUATING = 30, 40
"""Real-time priorities, below the 50 of ros2_control and of the kernel's interrupt threads. A
simulated robot has the bridge's: with more, each command would wake it on the bridge's own core."""
_OVERLOAD, _PATIENCE = 0.95, 3
"""A process that takes this share of a core at so many reviews in a row gives up its priority, or
it would starve the rest."""


class Priority:
    """This process's priority. Call `review` once its preparation is over, and then every second.

    Attributes:
        busy: The share of a core that the process has taken since the review before.
    """

    def __init__(self, wanted: int) -> None:
        self._wanted, self._asked, self._overloads, self.busy = wanted, 0, 0, 0.0
        self._reviewed: tuple[float, float] | None = None

    @property
    def in_force(self) -> int:
        """The real-time priority that the system has granted, or 0."""
        return os.sched_getparam(0).sched_priority if sys.platform == "linux" else 0

    def review(self) -> None:
        """Ask for the priority, or give it up while the process is overloaded."""
        before, self._reviewed = self._reviewed, (now := (time.monotonic(), time.process_time()))
        if before is not None:
            self.busy = (now[1] - before[1]) / (now[0] - before[0])
        self._overloads = self._overloads + 1 if self.busy > _OVERLOAD else 0
        priority = min(self._wanted, 0) if self._overloads >= _PATIENCE else self._wanted
        if priority != self._asked and sys.platform == "linux":
            self._asked = priority
            _ask_for(priority)


def _ask_for(priority: int) -> None:
    """Ask for the main thread and the middleware's, through which each message passes.

    Our other threads do slow work. They keep the ordinary priority, as new processes do.
    """
    policies = {YIELDING: os.SCHED_BATCH, 0: os.SCHED_OTHER}
    policy = policies.get(priority, os.SCHED_FIFO) | os.SCHED_RESET_ON_FORK
    for thread in map(int, os.listdir("/proc/self/task")):
        if thread not in _background_threads():
            with suppress(OSError):  # It is not permitted, or the thread has ended.
                os.sched_setscheduler(thread, policy, os.sched_param(max(priority, 0)))


def _background_threads() -> set[int | None]:
    main = threading.main_thread()
    return {thread.native_id for thread in threading.enumerate() if thread is not main}
