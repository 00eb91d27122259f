"""Strict JSON, laid out for a person, and read with bounds on what it may cost."""

import json
import math
import re
from typing import Any

import numpy as np

from ddc._errors import DataError
from ddc._storage.disk import require_size

#: What the key "format" holds, and the version that this release writes.
FORMAT = "ddc design"
VERSION = 2

FOREIGN = f'It is not a saved design, which is JSON with "format": "{FORMAT}".'

#: The format nests 5 deep, and a designer's settings a few more. Parsing recurses once a level.
_DEEPEST = 24

#: These bound the memory that parsing takes, above what a gain on 400 states needs.
_MOST_LISTS = 500_000
_MOST_ENTRIES = 4_000_000

#: Longer integers are no sizes, and would overflow.
_MOST_DIGITS = 300

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.S)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def encoded(document: dict[str, Any]) -> bytes:
    """Return the file's content. Floats are written with the digits that restore them exactly."""
    return f"{_laid_out(document, '')}\n".encode(errors="backslashreplace")


def _laid_out(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{_inline(key)}: {_laid_out(each, inner)}" for key, each in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and _tall(value[0]):
        return "[\n" + ",\n".join(inner + _laid_out(each, inner) for each in value) + f"\n{indent}]"
    return _inline(value)


def _tall(first: Any) -> bool:
    """Tell whether a list's entries, such as rows or sentences, get a line each."""
    return isinstance(first, list | dict) or (isinstance(first, str) and first.endswith("."))


def _inline(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def decoded(content: bytes) -> Any:
    """Parse a file. An editor may have given it a byte order mark, or turned it into UTF-16."""
    require_size(len(content))
    if not content.strip():
        raise DataError("It is empty, and so not a saved design.")
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeError:
        if FORMAT.encode() not in content:
            raise DataError(FOREIGN) from None
        raise DataError("It is damaged: its text is not UTF-8.") from None
    if FORMAT not in text:
        raise DataError(FOREIGN)
    if text.count(",") + text.count('"') > _MOST_ENTRIES:
        raise DataError("It is too large: it holds more entries than any design does.")
    brackets = _STRING.sub("", text).encode().translate(None, _NOT_BRACKETS)
    if len(brackets) > 2 * _MOST_LISTS:
        raise DataError("It is too large: it holds more lists than any design does.")
    opens = np.isin(np.frombuffer(brackets, np.uint8), list(b"[{"))
    if np.cumsum(2 * opens - 1).max(initial=0) > _DEEPEST:
        raise DataError("It is damaged: it is nested more deeply than any design is.")
    try:
        return json.loads(
            text,
            object_pairs_hook=_object,
            parse_constant=_float,
            parse_float=_float,
            parse_int=_integer,
        )
    except json.JSONDecodeError as error:
        raise DataError(f"It is damaged or cut short, and not valid JSON: {error}.") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise DataError(f"It is damaged: the key {key[:40]!r} appears twice.")
        found[key] = value
    return found


def _float(word: str) -> float:
    if not math.isfinite(value := float(word)):
        raise DataError(f"It is damaged: {word[:40]} is not a finite number.")
    return value


def _integer(word: str) -> float:
    if len(word) > _MOST_DIGITS:
        raise DataError(f"It is damaged: it holds a number of {len(word)} digits.")
    return -0.0 if word == "-0" else int(word)
