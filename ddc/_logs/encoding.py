"""The text encoding of a log file."""

import codecs
import re
from collections.abc import Sequence
from contextlib import suppress

from ddc._errors import DataError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950, 874)]


def decoded(head: bytes, encoding: str, errors: str = "strict") -> str:
    """Decode the start of a file, which may end within a character."""
    return codecs.getincrementaldecoder(encoding)(errors).decode(head).removeprefix("\ufeff")


def detect_encoding(head: bytes, names: Sequence[str]) -> tuple[str, bool]:
    """Return the encoding of a file that starts with `head`, and whether it is a guess.

    A log has too few letters for a detector to be sure of a code page. So one in which the
    `names` that the user asked for appear comes first. The numbers are the same in all of them.
    """
    for mark, encoding in _MARKS.items():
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
        decoded(head, "utf-8")
        return "utf-8", False

    import charset_normalizer

    foreign = b"\n".join(line for line in head.splitlines() if not line.isascii())[:4096]
    found = charset_normalizer.from_bytes(foreign, cp_isolation=_CODE_PAGES)
    ranked = [match.encoding for match in found]
    if not re.search(rb"[\x80-\xff]{3}", foreign):  # a degree sign or an accent, here and there
        ranked.insert(0, "cp1252")
    ranked += [*_CODE_PAGES, "cp850", "cp866", "mac-roman"]
    telling = [name.strip().casefold() for name in names if not name.isascii()]
    for encoding in ranked if telling else []:
        text = decoded(foreign, encoding, "replace").casefold()
        if all(name in text for name in telling):
            return encoding, False
    return ranked[0], True
