"""The library's errors and its one warning."""

import inspect
import warnings


class DDCError(Exception):
    """Base class of the errors that ddc raises about data and designs."""


class DataError(DDCError, ValueError):
    """The data are malformed, of the wrong kind, or contradict a stated noise bound."""


class ExcitationError(DataError):
    """The experiment does not determine the plant."""


class InfeasibleError(DDCError):
    """No controller was found to exist for this specification and these data."""


class SolverError(DDCError):
    """The numerics failed. A controller may still exist."""


class DDCWarning(UserWarning):
    """A result was returned, but something about it needs attention."""


def warn(message: str) -> None:
    """Issue a `DDCWarning` that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(
        ("ddc.", "functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DDCWarning, stacklevel=level)
