"""Gather what a page says of a design, and write it."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from ddc._design.design import Design
from ddc._design.logged import Logged
from ddc._loops.report.before_after import before_and_after
from ddc._loops.report.figures import HALF_WIDTH, Picture, picture
from ddc._loops.report.log import is_own_log, model_over_log, require_same_shape, samples_alone
from ddc._records.record import Record
from ddc._report import percent
from ddc._storage.disk import write

#: For each panel of `Design.plot`, its height in inches and how to read it.
_PANELS = {
    "step": (4.4, "The set point jumps. The measurement should follow it; the input is below."),
    "load": (4.4, "An unmeasured load strikes the input. The measurement should come back."),
    "feedforward": (4.4, "A measured disturbance jumps, with and without feedforward."),
    "loop": (4.4, "For specialists: the Bode plot of the open loop."),
    "sensitivity": (
        4.4,
        "Where this curve is low, the loop suppresses disturbances of that frequency. The higher "
        "its peak, the closer the loop is to oscillating.",
    ),
    "poles": (
        4.2,
        "The poles without the controller (open loop) and with it (closed loop). Stable poles lie "
        "inside the circle, or in continuous time to the left of the vertical line.",
    ),
    "response": (4.2, "How the loop answers an upset."),
    "region": (4.2, "The starts from which the plant is proved to return to its operating point."),
}


@dataclass(frozen=True, kw_only=True)
class Subject:
    """What a page must know of a design, beside what all designs have."""

    inputs: Sequence[str]
    measured: Sequence[str]
    #: The measured disturbances that the controller feeds forward.
    disturbances: Sequence[str] = ()
    dt: float
    unit: str | None
    #: The fingerprint of the design's own log.
    digest: str | None
    #: The panels of `Design.plot` that apply.
    panels: Sequence[str]
    #: For a plain gain, what each of its columns acts on. None for a controller that was tuned on
    #: the compact model.
    gain_columns: Sequence[str] | None = None


def write_report(
    path: str | os.PathLike[str],
    design: Design,
    subject: Subject,
    data: Logged | None,
    present: object,
) -> None:
    """Write the page, once all of it is ready."""
    target = Path(path).expanduser()
    _check_arguments(design, data, present)
    log, comparison, other_log = None, None, False
    if data is not None:
        is_gain = subject.gain_columns is not None
        other_log = not is_own_log(data, subject.digest, subject.dt, tuned=not is_gain)
        if present is not None:
            comparison = before_and_after(design, data, present)
        log = samples_alone(data._record) if is_gain else model_over_log(data)

    display, level = design._report(), design.confidence
    statement = design.certificate.statement if design.certificate and level else None
    placed = {*display.cautions, *display.notes, *display.limits, statement, display.next_step}
    page = _template().render(
        display=display,
        subject=subject,
        certified=level is not None,
        level=percent(level) if level is not None and level < 1 else None,
        statement=statement,
        pace=_pace(subject),
        gain=_gain_rows(design, subject),
        expected=[sentence for sentence in display.sentences if sentence not in placed],
        # A display has K as a bare matrix, where the page has a table with names.
        facts=[row for row in display.facts if row not in display.settings and row[0] != "K"],
        pictures=[_panel(design, name) for name in subject.panels],
        comparison=comparison,
        log=log,
        other_log=other_log,
        findings=design.findings,
        # The root package imports this one, so it cannot be imported from here.
        version=sys.modules["ddc"].__version__,
        made_by=design._made_by,
    )
    write(target, page.encode(errors="replace"))


def _check_arguments(design: Design, data: Logged | None, present: object) -> None:
    if data is None:
        if present is not None:
            raise ValueError(
                "present needs data: the two controllers are compared on the model of a log. "
                "Call design.report(path, data, present=...)."
            )
    elif isinstance(getattr(data, "_record", None), Record) and hasattr(data, "_compared"):
        require_same_shape(design, data._record)
    else:
        raise TypeError(
            f"data must be an InputOutputData or an InputStateData, not {type(data).__name__}. "
            "Their from_file reads a log."
        )


def _pace(subject: Subject) -> str:
    """Say how often the controller runs."""
    if subject.dt is True:
        return "once for each sample of the log"
    if subject.dt == 0:
        return "in continuous time"
    if subject.unit:
        return f"every {subject.dt:.6g} {subject.unit}"
    return f"with a period of {subject.dt:.6g}, in the log's unit of time"


def _gain_rows(design: Design, subject: Subject) -> list[list[str]]:
    """Return the gain with a row for each signal that it acts on, since pages are tall."""
    if not subject.gain_columns:
        return []
    return [
        [name, *(f"{value + 0:.6g}" for value in column)]
        for name, column in zip(subject.gain_columns, zip(*design.K, strict=True), strict=True)
    ]


def _panel(design: Design, name: str) -> Picture:
    height, caption = _PANELS[name]
    return picture(partial(_draw_panel, design, name), caption, width=HALF_WIDTH, height=height)


def _draw_panel(design: Design, name: str, axes: Any) -> None:
    design.plot(name, ax=axes)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ddc._loops.report"),
        undefined=jinja2.StrictUndefined,
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template("page.html.jinja")
