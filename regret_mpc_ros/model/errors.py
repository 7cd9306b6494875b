"""The errors that the library raises. Each message names the cause and the fix."""


class RegretMpcError(Exception):
    """Base class of every error that is the problem's fault and not the program's."""

    exit_status = 1


class InputError(RegretMpcError, ValueError):
    """A file, setting or argument is malformed, or past a stated limit."""

    exit_status = 2


class InfeasibleError(RegretMpcError):
    """The problem is well formed, but no safe controller exists for it."""

    exit_status = 3
