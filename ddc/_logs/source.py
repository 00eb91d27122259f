"""The text of a log: its encoding, its first lines at hand, and the rest on demand."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._logs.request import Request

#: The encoding is judged from this many bytes at the start.
_HEAD_BYTES = 2**19
#: The form is judged from at most this many lines within them.
_HEAD_LINES = 1000
#: A terminal's code for a colour, which stays in a captured log.
_COLOUR = re.compile(r"\x1b\[[\d;]*m")

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Windows' code pages, with the western one first, and the last of them for Asian scripts.
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950, 874)]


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
            encoding, guessed = _detect_encoding(head, request.names)
        try:
            text = _decoded(head, encoding, "replace")
        except UnicodeError as error:
            raise DataError(
                f"The file is not in {encoding}: {error}. Leave out {wording.option('encoding')}."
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
            message = (
                f"The names were read as {self.encoding}. If they look wrong, pass "
                f"{wording.option('encoding')}."
            )
            return (Finding("encoding", message),)
        return ()


def _decoded(head: bytes, encoding: str, errors: str = "strict") -> str:
    """Decode the start of a file, which may end within a character."""
    return codecs.getincrementaldecoder(encoding)(errors).decode(head).removeprefix("\ufeff")


def _detect_encoding(head: bytes, names: Sequence[str]) -> tuple[str, bool]:
    """Return the encoding of a file that starts with `head`, and whether it is a guess.

    A log has too few letters for a detector to be sure of a code page. So one in which the
    `names` that the user asked for appear comes first. The numbers are the same in all of them.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark) and (mark == codecs.BOM_UTF8 or 0 in head[-400:]):
            return encoding, False
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", False
    parts = head[:4096], head[len(head) // 2 :][:4096]  # a serial port may start with noise
    if all(len(re.findall(rb"[\x00-\x08\x0e-\x19]", part)) > len(part) / 50 for part in parts):
        raise DataError(
            "The file is not text, nor .xlsx, .mat, .npz or .npy. Export the log as one of those."
        )
    with suppress(UnicodeDecodeError):
        _decoded(head, "utf-8")
        return "utf-8", False

    import charset_normalizer

    foreign = b"\n".join(line for line in head.splitlines() if not line.isascii())[:4096]
    found = charset_normalizer.from_bytes(foreign, cp_isolation=_CODE_PAGES)
    ranked = [match.encoding for match in found]
    if not re.search(rb"[\x80-\xff]{3}", foreign):  # a degree sign or an accent, here and there
        ranked.insert(0, "cp1252")
    ranked += [*_CODE_PAGES, "cp850", "cp866", "mac-roman"]
    telling = [name.strip().casefold() for name in names if not name.isascii()]
    if not telling:
        return ranked[0], True
    for encoding in ranked:
        text = _decoded(foreign, encoding, "replace").casefold()
        if all(name in text for name in telling):
            return encoding, False
    return ranked[0], True
