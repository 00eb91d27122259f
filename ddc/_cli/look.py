"""``ddc look``: a log's columns, or its diagnosis."""

import os
import re
import shlex
import subprocess
from argparse import Namespace
from dataclasses import asdict, dataclass, replace

import numpy as np

from ddc._cli.log import log_values, read_columns, read_log, require_signals
from ddc._cli.result import Exit, Result, finding_values
from ddc._errors import DataError
from ddc._logs.cells import numbers
from ddc._logs.clock_columns import holds_stamps
from ddc._logs.table import Table
from ddc._report import Report

_CLOCK_NAME = re.compile(r"(t|sec(ond)?s?|millis|zeit)\b|.*time", re.IGNORECASE)

#: The flags that a suggested command must repeat, to read the file in the same way.
_FORM_FLAGS = ("sep", "decimal", "encoding", "sheet", "variable", "time_format", "dt")

#: The most columns that a suggested command offers as the clock: a date, and a time of day.
_CLOCK_COLUMNS = 2


@dataclass(frozen=True)
class _Column:
    position: int
    name: str
    #: "numbers", "stamps" or "text".
    holds: str
    least: float | None = None
    greatest: float | None = None

    @property
    def content(self) -> str:
        if self.holds == "numbers":
            return f"{self.least:.6g} to {self.greatest:.6g}"
        return "dates or times" if self.holds == "stamps" else "no numbers"


def look(options: Namespace) -> Result:
    """List the columns or, if some are chosen, diagnose them."""
    if options.input or options.output or options.disturbance:
        return _diagnosis(options)
    return _listing(options)


def _column(table: Table, position: int) -> _Column:
    name = table.labels[position]
    try:
        if holds_stamps(table, position):
            return _Column(position, name, "stamps")
        values = numbers(table, position)
    except DataError:
        return _Column(position, name, "text")
    values = values[np.isfinite(values)]
    if not values.size:
        return _Column(position, name, "text")
    return _Column(position, name, "numbers", float(values.min()), float(values.max()))


def _clock(columns: list[_Column]) -> list[str]:
    """Guess the clock. Which signal is the input is never guessed: only the user knows."""
    stamps = [column for column in columns if column.holds == "stamps"]
    named = [c for c in columns if c.holds == "numbers" and _CLOCK_NAME.match(c.name)]
    date_and_time = len(stamps) == _CLOCK_COLUMNS and stamps[1].position == stamps[0].position + 1
    chosen = stamps if date_and_time else [*stamps, *named][:1]
    return [column.name or str(column.position) for column in chosen]


def _listing(options: Namespace) -> Result:
    table = read_columns(options)
    columns = [] if table is None else [_column(table, i) for i in range(len(table.labels))]
    clock = options.time or _clock(columns)
    if table is None:
        lines = [f"{options.log} keeps each signal apart, under its name. Give those names."]
    else:
        rows = max(map(len, table.columns), default=0)
        width = max((len(column.name) for column in columns), default=0)
        facts = [(str(c.position), f"{c.name:<{width}}  {c.content}") for c in columns]
        verdict = f"{options.log}: {len(columns)} columns, {rows} rows"
        lines = [Report(verdict, [str(note) for note in table.notes + table.doubts], facts).text()]
    suggestion = _command("look", options, clock, ["INPUT"], ["OUTPUT"])
    if not (clock or options.dt or table is None or table.clock is not None):
        suggestion += " --dt PERIOD"
    lines += [
        "Next, with the column that a controller sets as INPUT, and the one it measures as OUTPUT:",
        f"  {suggestion}",
    ]
    values = {"columns": [asdict(column) for column in columns], "next": suggestion}
    return Result(Exit.GOOD, "listed", "\n".join(lines), values)


def _diagnosis(options: Namespace) -> Result:
    require_signals(options)
    data = read_log(options)
    diagnosis = data.diagnose()
    title = f"{options.log}: {data.u.shape[1]} samples"
    lines = [replace(data._report(), verdict=title, sentences=()).text(), str(diagnosis)]
    suggestion = None
    if not diagnosis.informative:
        exit, status = Exit.REFUSED, "uninformative"
    elif diagnosis._withheld:
        exit, status = Exit.UNCERTIFIED_OR_CHANGED, "faulty"
    else:
        exit, status = Exit.GOOD, "informative"
        suggestion = _command("tune", options, options.time, options.input, options.output)
        suggestion += " --limits LOW HIGH"
        lines += ["With the input's limits as LOW and HIGH:", f"  {suggestion}"]
    values = {
        "log": log_values(data),
        "model": diagnosis._model,
        "advice": diagnosis.advice,
        "findings": finding_values(diagnosis.findings),
        "next": suggestion,
    }
    return Result(exit, status, "\n".join(lines), values)


def _command(
    name: str, options: Namespace, clock: list[str], inputs: list[str], outputs: list[str]
) -> str:
    """Spell out a command that reads the log as this one did, ready to paste into a shell."""
    repeated = {
        "time": clock,
        "input": inputs,
        "output": outputs,
        "disturbance": options.disturbance,
        "after_rest": options.after_rest or [],
    }
    pairs = [(flag, value) for flag, values in repeated.items() for value in values]
    pairs += [(flag, getattr(options, flag)) for flag in (*_FORM_FLAGS, "shift", "resample")]
    if options.header != "infer":
        pairs.append(("header", "none" if options.header is None else options.header))
    words = ["ddc", name, options.log]
    for keyword, value in pairs:
        if value is not None:
            flag, text = "--" + keyword.replace("_", "-"), "tab" if value == "\t" else str(value)
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    if options.hold:
        words.append("--hold")
    if options.crop:
        words += ["--crop", *map(str, options.crop)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
