"""How a message names its remedy: as Python, or as the flags of the ``ddc`` command.

A message that the command can reach takes keywords from `option` and calls from a `Phrase`. They
are worded when the message is made, so such a message cannot be a module's constant.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)


@contextmanager
def for_the_command_line() -> Iterator[None]:
    """Word the messages that are made within for someone who writes no Python."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


@dataclass(frozen=True)
class Phrase:
    """Words that differ with their reader. Put one in an f-string."""

    python: str
    command: str

    def __str__(self) -> str:
        return self.command if _on_command_line.get() else self.python


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def option(keyword: str, value: object = "") -> Phrase:
    """A keyword to pass, with any value: ``time_format=`` or ``--time-format``."""
    return Phrase(f"{keyword}={value}", f"{_flag(keyword)} {value}".rstrip())


def setting(keyword: str) -> Phrase:
    """A setting by its name: ``input_noise`` or ``--input-noise``."""
    return Phrase(keyword, _flag(keyword))


