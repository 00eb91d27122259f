"""Time from a column of numbers, timestamps or clock times."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ddc import _wording as wording
from ddc._errors import DataError, silenced
from ddc._logs.cells import is_number, numbers
from ddc._logs.table import Table
from ddc._numerics.linalg import Array
from ddc._records.time_axis import unit_in, unit_named

if TYPE_CHECKING:
    import pandas as pd

SECONDS_PER_DAY = 86400.0

_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,:]\d+)?(?: ?[AaPp][Mm])?"
_DATE = r"(?:\d{1,4}[-./](?:\d\d?|[A-Za-z]{3})[-./]\d{1,4}|[A-Za-z\d ,]{3,20} \d{4}|\d+ days?,?)"
_STAMP = re.compile(rf"{_DATE}|(?:{_DATE},?[ T_]+)?{_CLOCK}(?: ?(?:Z|UTC|[-+]\d\d:?(?:\d\d)?))?")

#: Forms that pandas would not guess.
_CLOCKS = {
    r"\d\d?:\d\d:\d\d ?[AP]M": "%I:%M:%S %p",
    r"\d\d?:\d\d:\d\d\.\d+ ?[AP]M": "%I:%M:%S.%f %p",
    r"\d\d?:\d\d ?[AP]M": "%I:%M %p",
    r"\d\d?:\d\d:\d\d:\d{3}": "%H:%M:%S:%f",
    r"\d\d?:\d\d\.\d+": "%M:%S.%f",
}


def is_stamp(cell: str) -> bool:
    """Tell whether a cell looks like a date, a clock time or both."""
    return bool(_STAMP.fullmatch(cell)) and (":" in cell or not cell[0].isalpha())


def read_clock(table: Table, position: int, form: str | None) -> tuple[Array, str | None]:
    """Return a column as time from some origin, with NaN where a cell holds none, and its unit."""
    time = _seconds(table, position, form)
    if time is None:
        below = table.units[position] if position < len(table.units) else ""
        named = unit_in(table.labels[position]) or unit_named(below.strip("[]() "))
        unit = "s" if position == table.clock else named
        return numbers(table, position), unit
    return time, "s"


def _seconds(table: Table, position: int, form: str | None) -> Array | None:
    """Return stamps as seconds, or None if the column holds plain numbers."""
    import pandas as pd

    cells = table.columns[position]
    if cells.dtype.kind in "mM":
        return _elapsed(cells)
    if cells.dtype.kind != "O":
        if form is None:
            return None
        size = len(datetime.datetime(2000, 1, 1).strftime(form.removesuffix(".%f")))
        cells = cells.map(partial(_padded, size=size, form=form), na_action="ignore")
    sample = cells[:400].dropna()[:50].tolist() or cells.dropna()[:50].tolist()
    usual = Counter(map(type, sample)).most_common(1)[0][0] if sample else float
    if issubclass(usual, datetime.datetime) and all(map(_undated, sample)):
        usual = datetime.time
    if issubclass(usual, datetime.date):
        return _elapsed(pd.to_datetime(cells, errors="coerce", utc=True))
    if usual not in (datetime.time, datetime.timedelta) and form is None:
        plain_numbers = sum(type(cell) is not str or is_number(cell.strip()) for cell in sample)
        if 2 * plain_numbers >= len(sample):
            return None
    elif usual is not str:
        cells = cells.map(as_text, na_action="ignore")
        sample = list(map(as_text, sample))
    texts = [cell for cell in sample if type(cell) is str]
    stamps = [cell for cell in texts if is_stamp(cell.strip())]
    example = ([cell for cell in stamps if ":" in cell] or stamps or texts or [""])[0]
    if example != example.strip():
        cells, example = cells.str.strip(), example.strip()
    with silenced(Warning, r"(ddc\._logs|pandas|dateutil)\."):  # about the forms that are tried
        if form is None:
            result = _guessed(cells, example, table.describe(position))
        else:
            result = _formatted(cells, form, None if re.search("%[dj]", form) else _cycle(form))
    if (
        2 * np.isfinite(result).sum() < len(result)
        and not np.isfinite(result[cells.notna()]).mean() > 0.5
    ):
        raise DataError(
            f"The {table.describe(position)} cannot be read as time: it holds {example!r}. Give "
            f"its form as {wording.option('time_format')}, such as '%d.%m.%Y %H:%M:%S'."
        )
    return result


def _undated(cell: object) -> bool:
    """Tell whether a cell is no date, or only the first days of a spreadsheet's calendar."""
    return not isinstance(cell, datetime.datetime) or cell.year in (1899, 1900, 1904)


def _padded(number: float, size: int, form: str) -> str:
    """Give a stamp such as 000058, which was read as a number, its zeros back."""
    return f"{number:0{size + 7}.6f}" if form.endswith(".%f") else f"{int(number):0{size}}"


def as_text(cell: object) -> str:
    """Spell a duration or a time of day as a clock shows it."""
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.seconds, 60)
        hours, minutes = divmod(minutes, 60)
        return f"{24 * cell.days + hours}:{minutes:02}:{seconds:02}.{cell.microseconds:06}"
    # A spreadsheet's clock time turns into a date once it passes midnight.
    return str(cell.time() if isinstance(cell, datetime.datetime) else cell)


def _cycle(form: str) -> float:
    """Return the seconds after which a clock of this form starts again."""
    return SECONDS_PER_DAY if re.search("%[HI]", form) else 3600.0


def _elapsed(times: pd.Series) -> Array:
    return (times - times.min()).dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)


def _unwrapped(time: Array, cycle: float) -> Array:
    """Let a clock run on past midnight, or back past it if the log runs newest first."""
    time, valid = time.copy(), np.flatnonzero(np.isfinite(time))
    steps = np.diff(time[valid])
    way = -1 if np.count_nonzero(steps < 0) > 2 * np.count_nonzero(steps > 0) else 1
    time[valid[1:]] += way * cycle * np.cumsum(way * steps < -cycle / 2)
    return time


def _as_iso(cells: pd.Series, date: str) -> pd.Series:
    """Rewrite the few distinct dates. pandas reads ISO stamps ten times faster than others."""
    import pandas as pd

    texts = [cell if type(cell) is str else "" for cell in np.asarray(cells)]
    size = next(filter(None, texts), "").find(" ") + 1
    days = list({text[:size] for text in texts})
    found = pd.to_datetime(pd.Series(days).str.strip(), format=date, errors="coerce")
    iso = dict(zip(days, found.dt.strftime("%Y-%m-%d ").fillna("?"), strict=True))
    return pd.Series([iso[text[:size]] + text[size:] for text in texts], cells.index, dtype=object)


def _formatted(cells: pd.Series, form: str, cycle: float | None = None) -> Array:
    import pandas as pd

    def parsed(texts: pd.Series, form: str) -> pd.Series:
        try:
            times = pd.to_datetime(texts, format=form, errors="coerce", utc=True, cache=False)
        except (re.error, ValueError) as error:
            raise DataError(
                f"{wording.option('time_format', repr(form))} is not a valid format: {error}."
            ) from None
        return times.dt.as_unit("us") if times.dt.unit in ("s", "ms") else times

    date, clock = re.split(" (?=%[HI])|$", form, maxsplit=1)
    attempts = [form]
    if clock in ("%H:%M:%S", "%H:%M:%S.%f") and re.fullmatch("(%[dmbYy][-./]?){3}", date):
        times = parsed(_as_iso(cells, date), "ISO8601")
    else:
        times = parsed(cells, attempts.pop())
    if "%S" in form and ":%f" not in form:  # writers drop a fraction that is zero
        attempts.append(re.sub("[.,]%f", "", form) if "%f" in form else form.replace("%S", "%S.%f"))
    if clock and re.search("%d", date):  # and spreadsheets drop the time at midnight
        attempts.append(date)
    for other in attempts:
        if (missed := times.isna().to_numpy()).any():
            found = parsed(cells[missed], other)
            if found.dt.unit == "ns":
                times = times.dt.as_unit("ns")
            times[missed] = found.array
    return _elapsed(times) if cycle is None else _unwrapped(_elapsed(times), cycle)


def _guessed(cells: pd.Series, example: str, column: str) -> Array:
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    if any(re.search(r":\d\d,\d", str(cell)) for cell in (example, *cells[:50])):
        cells, example = cells.str.replace(",", "."), example.replace(",", ".")
    if re.fullmatch(r"\d+:\d\d", example):
        raise DataError(
            f"The {column} is ambiguous: {example!r} may be hours and minutes, or minutes and "
            f"seconds. Pass {wording.HOURS_OR_MINUTES}."
        )
    for pattern, form in _CLOCKS.items():
        if re.fullmatch(pattern, example, re.IGNORECASE):
            return _formatted(cells, form, _cycle(form))
    if re.fullmatch(r"(\d+ days?,? )?\d+:\d\d:\d\d(\.\d+)?", example):
        time = _formatted("2000-01-01 " + cells, "ISO8601")  # ten times faster, where it works
        if cells[np.isnan(time)].notna().any():
            time = _elapsed(pd.to_timedelta(cells.where(cells.str.contains(":")), errors="coerce"))
        return _unwrapped(time, SECONDS_PER_DAY)
    if re.match(r"\d{4}[-/]\d\d[-/]\d\d($|[ T])", example) and not example.upper().endswith("M"):
        return _formatted(cells, "ISO8601")
    # Day first or month first? That only matters across midnight, where one reading runs on.
    forms = dict.fromkeys(guess_datetime_format(example, dayfirst=first) for first in (False, True))
    if short := re.fullmatch(r"\d\d?([-./])\d\d?\1\d\d \d\d?:\d\d:\d\d(\.\d+)?", example):
        dates = (short[1].join(f"%{part}" for part in order) for order in ("dmy", "mdy", "ymd"))
        forms = dict.fromkeys(f"{date} %H:%M:%S" for date in dates)
    best, least = np.full(len(cells), np.nan), (np.inf, np.inf)
    candidates = [form for form in forms if form]
    if not candidates and is_stamp(example):
        candidates = ["mixed"]  # pandas then guesses the form of each cell
    # The best form leaves the fewest cells unread, and then makes the clock jump least.
    for form in candidates:
        time = _formatted(cells, form)
        span = np.nansum(np.abs(np.diff(time)))
        if (score := (cells[np.isnan(time)].count(), span)) < least:
            best, least = time, score
        if least < (0, SECONDS_PER_DAY):
            break
    return best
