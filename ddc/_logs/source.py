"""The text of a log: its first lines at hand, and the rest on demand."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from ddc._errors import DataError
from ddc._finding import Finding
from ddc._logs.encoding import decoded, detect_encoding
from ddc._logs.request import Request

#: The encoding is judged from this many bytes at the start.
_HEAD_BYTES = 2**19
#: The form is judged from at most this many lines within them.
_HEAD_LINES = 1000
#: A terminal's code for a colour, which stays in a captured log.
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


@dataclass(frozen=True)
class Source:
    """A text file, or an edited copy of it with the same number of lines."""

    path: Path
    encoding: str
    #: Whether the encoding is a guess.
    guessed: bool
    #: The first lines, and whether any of them ends in a carriage return alone.
    lines: list[str]
    bare_returns: bool
    edited: str | None = None

    @classmethod
    def of(cls, path: Path, request: Request) -> Source:
        """Read the start of a file."""
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        encoding, guessed = request.encoding, False
        if encoding is None:
            encoding, guessed = detect_encoding(head, request.names)
        try:
            text = decoded(head, encoding, "replace")
        except UnicodeError as error:
            raise DataError(
                f"The file is not in {encoding}: {error}. Leave out encoding=."
            ) from None
        lines = re.split(r"\r\n|\r|\n", text, maxsplit=_HEAD_LINES)
        if len(lines) > _HEAD_LINES or len(head) == _HEAD_BYTES:
            lines.pop()
        source = cls(path, encoding, guessed, lines, bool(re.search(r"\r[^\n]", text[: 2**16])))
        if "\x1b[" in text:
            return source.with_lines([_COLOUR.sub("", line) for line in source.all_lines()])
        return source

    def with_lines(self, lines: list[str]) -> Source:
        """Return a copy that holds other lines, which are given without their ends."""
        head = lines[: len(self.lines)]
        return Source(self.path, self.encoding, self.guessed, head, False, "\n".join(lines))

    def open(self) -> TextIO:
        """Open the text, past any byte order mark."""
        if self.edited is not None:
            return io.StringIO(self.edited)
        file = self.path.open(encoding=self.encoding, errors="replace")
        if file.read(1) != "\ufeff":
            file.seek(0)
        return file

    def all_lines(self) -> list[str]:
        """Return every line without its end. The last is empty if the text ends with one."""
        with self.open() as file:
            return file.read().split("\n")

    def notes(self, labels: list[str]) -> tuple[Finding, ...]:
        """Say so if names rest on a guessed encoding."""
        if self.guessed and not "".join(labels).isascii():
            message = f"The names were read as {self.encoding}. If they look wrong, pass encoding=."
            return (Finding("encoding", message),)
        return ()
