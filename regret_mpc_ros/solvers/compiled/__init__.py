"""The few inner loops in which NumPy would spend its time on calls, in C.

Each has a slower stand-in in the module that calls it, for an installation without a compiler.
"""

from importlib import import_module
from types import ModuleType

try:
    kernels: ModuleType | None = import_module("regret_mpc_ros.solvers.compiled._kernels")
except ImportError:
    kernels = None
