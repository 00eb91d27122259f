"""Readings that the logger itself disowns: by a quality column, or by a code such as -9999.

Such a reading becomes `UNKNOWN`. Unlike an empty cell, it also ends the value that was held.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from ddc._errors import DataError
from ddc._finding import Finding
from ddc._logs.cells import one_number
from ddc._logs.clock_columns import holds_stamps, names_time
from ddc._logs.table import Table
from ddc._numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd

UNKNOWN = np.inf

_QUALITY = re.compile(
    r"(data)?(quality|qualit[äée]t?|qual|validity|(is)?valid|(is)?good|integrity|questionable"
    r"|status|flags?)(code|flag)?|(?<![a-z])(qc?)(?![a-z])"
)
#: Columns with these names often hold a machine's state or a signal, and no verdict.
_MAY_BE_OTHER = re.compile(r"status|flag|^q$")
_GOOD = re.compile(r"good.*|g|ok(ay)?|valid|gut|normal")
_BAD = re.compile(
    r"(bad|uncertain|questionable|suspect|invalid|err|fault|fail|stale|schlecht).*|b|u|nok|not ok"
    r"|.*(fail(ure|ed)?|time ?out|not ?connected|no ?data|offline|out of serv(ice)?)"
)
_TRUTH = {"true": 1.0, "false": 0.0}

#: OPC DA marks a good reading by setting both of these bits.
_OPC_GOOD = 0xC0
#: In OPC UA, codes from here on are uncertain or bad.
_OPC_UA_UNCERTAIN = 0x40000000
#: A column with more distinct values than this is a signal, whatever its name.
_MOST_CODES = 12

#: What loggers and sensors write for no reading. A DS18B20 that is cut off reads -127.
_SENTINELS = (-127, -999.25, -32767, -32768, -(2**31), 2**31 - 1, 2**32 - 1)
_NINES = re.compile(r"-?9{3,}(\.9+)?")
#: These are sentinels in a sensor, but an actuator may well be set to them.
_FULL_SCALE = (32767, 65535)
#: SCPI's overload and not-a-number, the largest floats, and common fill values.
_HUGE = (9.9e37, 9.91e37, 3.4028e38, 1.79769e308, 9.96921e36, 1e30, 1e38)
#: A sentinel lies this many times the range of the other readings away from them.
_FAR = 3


def is_quality(label: str) -> bool:
    """Tell whether a label may be that of a quality column."""
    return bool(_QUALITY.search(label.lower()))


def _stem(label: str) -> str:
    """Return what a label says of its signal: ``flow`` for ``Flow.Quality`` or ``flow (l/s)``."""
    label = _QUALITY.sub("", re.sub(r"\.\d+$", "", label.lower()))
    return re.sub(r"[\[(].*|value|[\W_]", "", label)


def flagged(table: Table, position: int, used: list[int]) -> Array:
    """Mark the rows in which a quality column speaks against the signal at `position`."""
    bad = np.zeros(len(table.columns[position]), bool)
    for column in _quality_columns(table, position, used):
        if len(table.columns[column]) == len(bad):
            bad |= _bad_rows(table.columns[column], table.labels[column].lower())
    return bad


def _quality_columns(table: Table, position: int, used: list[int]) -> list[int]:
    """Return the columns that judge a signal: by its name, from beside it, or for the whole row."""
    labels = table.labels
    found = [i for i, label in enumerate(labels) if i not in used and is_quality(label)]
    bare = [i for i in found if not _stem(labels[i])]
    own = [i for i in found if i not in bare and _stem(labels[i]) == _stem(labels[position])]
    names = [re.sub(r"\.\d+$", "", labels[i]) for i in bare]
    repeated = [i for i, name in zip(bare, names, strict=True) if names.count(name) > 1]
    own += [i for i in bare if i not in repeated]
    if repeated:
        before = range(repeated[0])
        leads = all(names_time(labels[i]) or holds_stamps(table, i) for i in before)
        if leads:
            own += [i for i in repeated if i < position][-1:]
        else:
            own += [i for i in repeated if i > position][:1]
    return own


def _bad_rows(cells: pd.Series, label: str) -> Array:
    import pandas as pd

    codes, distinct = pd.factorize(cells)
    if not len(distinct) or (cells.dtype.kind != "O" and len(distinct) > _MOST_CODES):
        return np.zeros(len(cells), bool)
    texts = [str(cell).strip().lower() for cell in distinct]
    numbers = np.array([_code(text) for text in texts])
    counts = np.bincount(codes[codes >= 0])
    sure = not _MAY_BE_OTHER.search(label)
    good = np.array([bool(_GOOD.fullmatch(text)) for text in texts])
    bad = np.array([bool(_BAD.fullmatch(text)) for text in texts])
    coded = np.isfinite(numbers)
    if good.any() and sure:
        bad = ~good & ~coded & np.array([bool(text) for text in texts])
    elif not good.any():  # a lone letter is a verdict only beside a good one
        bad &= np.array([len(text) > 1 for text in texts])
    if coded.any() and len(distinct) <= _MOST_CODES and not (numbers[coded] % 1).any():
        bad[coded] = _bad_codes(numbers[coded].astype(np.int64), counts[coded], label, sure)
    return np.append(bad, False)[codes]


def _code(text: str) -> float:
    if re.fullmatch(r"0x[\da-f]{1,8}", text):
        return int(text, 16)
    number = _TRUTH.get(text, one_number(text))
    return number if abs(number) < 2**32 else np.nan


def _bad_codes(codes: Array, counts: Array, label: str, sure: bool) -> Array:
    usual = codes[np.argmax(counts)]
    if usual == _OPC_GOOD or (sure and _OPC_GOOD in codes):
        return (codes & _OPC_GOOD != _OPC_GOOD) | (codes < 0) | (codes >= _OPC_UA_UNCERTAIN)
    if 0 in codes and (np.abs(codes) >= _OPC_UA_UNCERTAIN).any():
        return np.abs(codes) >= _OPC_UA_UNCERTAIN
    if not sure:
        return np.zeros(len(codes), bool)
    if re.search("questionable|invalid", label):
        return codes != 0
    if re.search("valid|good", label) and 1 in codes:
        return codes != 1
    return codes != usual  # the maker's own codes: most readings are good


def _is_sentinel(value: float, is_input: bool) -> bool:
    if value in _SENTINELS or (value in _FULL_SCALE and not is_input):
        return True
    if _NINES.fullmatch(f"{value:.7g}"):
        return value < 0 or not is_input
    return any(abs(abs(value) / huge - 1) < 1e-4 for huge in _HUGE)


def _sentinels(values: Array, is_input: bool) -> list[float]:
    """Return the well-known codes among the values that lie far outside all the others."""
    rest, codes = values[np.isfinite(values)], []
    while len(rest):
        ends = [float(end) for end in {rest.min(), rest.max()} if _is_sentinel(end, is_input)]
        if not ends:
            break
        codes += ends
        rest = rest[~np.isin(rest, ends)]
    if not len(rest) or (span := float(np.ptp(rest))) == 0:  # then they are the signal's levels
        return []
    low, high = rest.min() - _FAR * span, rest.max() + _FAR * span
    return sorted(code for code in codes if not low <= code <= high)


def screened(
    values: Array, bad: Array | None, what: str, name: str | None, *, is_input: bool
) -> tuple[Array, list[Finding]]:
    """Return a signal without its `bad` rows and its sentinels, and a word on each kind."""
    doubts = []
    if bad is not None and bad.any():
        if not np.isfinite(values[~bad]).any():
            raise DataError(
                f"Every reading of the {what} is marked as bad. If they are good, delete or "
                "rename the quality column."
            )
        values = np.where(bad, UNKNOWN, values)
        message = f"In the {what}, {bad.sum()} readings are not marked as good, and were left out."
        doubts.append(Finding("bad_quality", message, signal=name))
    for code in _sentinels(values, is_input):
        message = (
            f"In the {what}, {np.count_nonzero(values == code)} readings are {code:.10g}, far "
            "outside the others. That was taken for a code for no reading, and they were left out."
        )
        values = np.where(values == code, UNKNOWN, values)
        doubts.append(Finding("sentinel", message, signal=name, size=code))
    return values, doubts
