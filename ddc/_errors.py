"""The library's errors and its one warning."""

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any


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


@contextmanager
def silenced(category: type[Warning], modules: str) -> Iterator[None]:
    """Drop warnings from the `modules` that match, for a dependency that has no switch for them.

    Only this one filter is added and removed. Saving and restoring the whole list, as the standard
    library does, leaves filters behind when threads overlap.
    """
    filters: Any = warnings.filters
    entry = ("ignore", None, category, re.compile(modules), 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # the user has reset the filters
            filters.remove(entry)


_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gather this thread's messages from `warn` in a list, in place of issuing them."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def warn(message: str) -> None:
    """Issue a `DDCWarning` that points at the user's own line."""
    if (messages := _COLLECTED.get()) is not None:
        messages.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(
        ("ddc.", "functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DDCWarning, stacklevel=level)
