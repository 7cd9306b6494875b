"""What the machine does to a real-time measurement, and one remedy. Linux only."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

import numpy as np

AWAKE_HELP = "keep the cores from sleeping, like the kernel's idle=poll; a VM's can be slow to wake"


@contextmanager
def conditions(awake: bool) -> Iterator[None]:
    """Keep the cores awake if asked, and afterwards print how much time a hypervisor took."""
    cores = os.sched_getaffinity(0) if awake else set()
    spinners = [get_context("fork").Process(target=_spin, args=(core,)) for core in cores]
    for spinner in spinners:
        spinner.start()
    before = _ticks()
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.join()
    ticks = _ticks() - before
    print(f"cores kept awake: {awake}; time stolen by a hypervisor: {ticks[7] / ticks.sum():.1%}")


def _spin(core: int) -> None:
    """Run whenever nothing else wants this core, for as long as the parent lives."""
    parent = os.getppid()
    os.sched_setaffinity(0, {core})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    while os.getppid() == parent:
        os.sched_yield()


def _ticks() -> np.ndarray:
    return np.array(Path("/proc/stat").read_text().split()[1:9], dtype=float)
