"""The C of a runner: its header and its source, from the files in ``templates``.

The templates hold all the C. This module gives them the numbers, lays out long sums, and writes
the files. Of the user's text, only the controller's name and the terms' inert text reach a
template, and as values.
"""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ddc._export.disturbance_filter import FilterIncrements
from ddc._export.increments import Increments
from ddc._export.terms import terms_in_c
from ddc._models.curve import Curve
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._runtime.disturbances import RULES as SENSOR_RULES
from ddc._runtime.gate import LARGEST, rules_for
from ddc._runtime.resting import RULES

if TYPE_CHECKING:
    import jinja2

#: A signal this large counts as infinite: its products could overflow.
LARGEST_IN = {"double": LARGEST, "float": 1e15}

#: A run of weights on past inputs is split in two where this many in a row are zero.
_ZEROS_THAT_SPLIT = 4

_LINE_WIDTH = 100
_INDENT = 4

#: The coefficients that are not zero, each after the index of the signal that it multiplies.
Gains: TypeAlias = list[tuple[int, float]]


def limits_in(precision: str, limits: Array) -> Array:
    """Return finite limits in this precision, which are rounded inwards."""
    limits = np.clip(limits, -LARGEST_IN[precision], LARGEST_IN[precision])
    if precision == "double":
        return limits
    near, inwards = limits.astype(np.float32), np.array([[1], [-1]], np.float32)
    return np.where((near - limits) * inwards < 0, np.nextafter(near, inwards * np.inf), near)


@dataclass(frozen=True)
class _Taps:
    """A run of weights on the past of one input."""

    input: int
    #: How many samples lie between the latest input and the newest one that is weighted.
    age: int
    #: Where the run starts in the table of all weights, and its length.
    first: int
    count: int


@dataclass(frozen=True)
class _Row:
    """One row of the law's matrix, by the group of signals that each part multiplies."""

    on_state: Gains
    on_measured: Gains
    on_errors: Gains
    on_rates: Gains
    on_accelerations: Gains
    on_past: list[_Taps]


@dataclass(frozen=True)
class _FilterRow:
    """One row of the disturbances' filter."""

    on_state: Gains
    on_history: Gains


@dataclass(frozen=True)
class _Sensor:
    """A disturbance that is fed forward, and the thresholds for its readings."""

    disturbance: int
    #: Where its latest change lies in the history.
    newest: int
    mean: float
    reach: float
    impossible: float


@dataclass(frozen=True)
class _Ahead:
    """The feedforward of the disturbances."""

    sensors: list[_Sensor]
    #: The length of the history.
    history: int
    pushes: list[_FilterRow]
    expected: list[_FilterRow]
    #: The increments of the filter's state.
    changes: list[_FilterRow]


@dataclass(frozen=True)
class _Table:
    """Where a curve's two lists start in the table of all points, and their length."""

    logged: int
    linear: int
    count: int


def curves_for_c(law: Law) -> dict[int, Curve]:
    """Return the law's curves, moved to give zero at the operating point.

    The law reads only differences, which so keep their digits in a float.
    """
    return {
        i: Curve(curve.x, curve.y - curve(law.point[i]))
        for i, curve in sorted(law.compensation.curves.items())
    }


class Writer:
    """Writes one controller. A coefficient that is zero leaves no trace."""

    def __init__(
        self,
        form: Increments,
        ahead: FilterIncrements | None,
        scale: Array,
        name: str,
        precision: str,
    ) -> None:
        self._scale, self._ahead = scale, _ahead(form.law, ahead, LARGEST_IN[precision])
        self._form, self._name, self._precision = form, name, precision

    def files(self) -> tuple[str, str]:
        """Return the header and the source."""
        return self._render("controller.h.jinja"), self._render("controller.c.jinja")

    def _render(self, file: str) -> str:
        form, law = self._form, self._form.law
        states, inputs = form.follow.shape
        low, high = limits_in(self._precision, law.limits)
        largest = LARGEST_IN[self._precision]
        rows, weights = _rows(form)
        curves, points = _tables(law)
        follows = [(i, _gains(row)) for i, row in enumerate(form.follow) if row.any()]
        ahead, frictions = self._ahead, law.motion.frictions if law.motion else ()
        terms, sizes = terms_in_c(law.cancellation), law.logged_scale(self._scale)[inputs:]
        template = _environment(self._precision).get_template(file)
        return template.render(
            name=self._name,
            real=self._precision,
            largest=largest,
            # The lengths of the arrays. `memory` counts the past inputs that are kept.
            inputs=inputs,
            measured=len(law.measured),
            tracked=len(law.tracked),
            disturbances=len(law.feedforward.names) if law.feedforward else 0,
            states=states,
            all_states=states + (len(ahead.changes) if ahead else 0),
            memory=law.memory,
            # For each set point, the index of its measurement.
            tracked_signals=law.tracked,
            # What a reset sets. If `from_first`, the first measurement takes the origin's place.
            low=low,
            high=high,
            rest=np.clip(law.point[:inputs], low, high),
            origin=law.point[inputs:],
            from_first=law.from_first,
            # The gate for absurd readings, and one over each measurement's size in the log.
            gate=rules_for(law, sizes),
            per_size=np.clip(1 / sizes, 1 / largest, largest),
            # The rows for the inputs and for the state's increments, and their table of weights.
            wanted=rows[:inputs],
            changes=rows[inputs:],
            weights=weights,
            # The curves by position in [u; y], and the table of their points.
            compensates=bool(law.compensation or ahead),
            curves=curves,
            input_curves=any(i < inputs for i in curves),
            points=points,
            # The positions that are brought to rest against friction.
            drives=law.compensation.drives,
            rest_rules=RULES,
            # Feedforward. `ahead` is None unless a disturbance acts.
            ahead=ahead,
            sensor_rules=SENSOR_RULES,
            motion=law.motion is not None,
            frictions=frictions,
            # The nonlinear terms. `terms` is None unless one acts.
            cancels=law.cancellation is not None,
            terms=terms,
            needs_math=law.cancellation is not None and not law.cancellation.polynomial,
            # Whether anything is added to the inputs that the law does not see.
            pushes=bool(law.compensation.drives or ahead or frictions or terms),
            # Anti-windup: each state that follows the input that acted, with its gains.
            follows=follows,
            by_excess=form.by_excess and bool(follows),
        )


def _ahead(law: Law, system: FilterIncrements | None, largest: float) -> _Ahead | None:
    """Return the numbers of the disturbances' feedforward, or None if it does nothing."""
    if law.feedforward is None or system is None or not system.starts:
        return None
    point, sizes = law.feedforward.point, law.feedforward.sizes
    sensors = [
        _Sensor(
            disturbance=i,
            newest=start,
            mean=point[i],
            reach=min(SENSOR_RULES.reach * sizes[i], largest),
            impossible=min(SENSOR_RULES.impossible * sizes[i], largest),
        )
        for i, start in system.starts.items()
    ]
    rows = [
        _FilterRow(on_state=_gains(state), on_history=_gains(history))
        for state, history in zip(system.on_state, system.on_history, strict=True)
    ]
    inputs, signals = len(law.inputs), len(law.point)
    return _Ahead(
        sensors=sensors,
        history=system.on_history.shape[1],
        pushes=rows[:inputs],
        expected=rows[inputs:signals],
        changes=rows[signals:],
    )


def _tables(law: Law) -> tuple[dict[int, _Table], list[float]]:
    """Return where each curve lies in the table of all their points, and that table."""
    tables: dict[int, _Table] = {}
    points: list[float] = []
    for i, curve in curves_for_c(law).items():
        count = len(curve.x)
        tables[i] = _Table(logged=len(points), linear=len(points) + count, count=count)
        points += curve.x.tolist() + curve.y.tolist()
    return tables, points


def _gains(coefficients: Array) -> Gains:
    return [(i, gain) for i, gain in enumerate(coefficients.tolist()) if gain]


def _rows(form: Increments) -> tuple[list[_Row], list[float]]:
    """Return the rows of the matrix, and the table of all their weights on past inputs."""
    rows: list[_Row] = []
    table: list[float] = []
    for state, measured, errors, past, motion in zip(*form.columns, form.motion, strict=True):
        taps = []
        for j, weights in enumerate(past.reshape(-1, len(form.law.inputs)).T):
            ages = np.flatnonzero(weights)
            for run in np.split(ages, np.flatnonzero(np.diff(ages) > _ZEROS_THAT_SPLIT) + 1):
                if len(run):
                    kept = weights[run[0] : run[-1] + 1].tolist()
                    taps.append(_Taps(input=j, age=int(run[0]), first=len(table), count=len(kept)))
                    table += kept
        rates, accelerations = np.split(motion, 2)
        rows.append(
            _Row(
                on_state=_gains(state),
                on_measured=_gains(measured),
                on_errors=_gains(errors),
                on_rates=_gains(rates),
                on_accelerations=_gains(accelerations),
                on_past=taps,
            )
        )
    return rows, table


@cache
def _environment(precision: str) -> jinja2.Environment:
    """Return the templates, with the filters that write numbers in this precision."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ddc._export"),
        undefined=jinja2.StrictUndefined,
        autoescape=False,  # this is C, not HTML
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        number=partial(_number, precision=precision),
        factor=partial(_factor, precision=precision),
        summed=_summed,
        packed=_packed,
    )
    return environment


def _number(value: float, precision: str) -> str:
    """Return the shortest constant that gives `value` in this precision."""
    if precision == "double":
        return repr(float(value))
    single = np.float32(value)
    plain = single == 0 or 1e-4 <= abs(single) < 1e7
    digits = np.format_float_positional if plain else np.format_float_scientific
    return f"{digits(single, trim='0')}f"


def _factor(gain: float, precision: str) -> str:
    """Return what stands before a signal in a sum: the sign, and any coefficient but 1."""
    sign = "-" if gain < 0 else "+"
    if abs(gain) == 1:
        return f"{sign} "
    return f"{sign} {_number(abs(gain), precision)} * "


def _summed(terms: str) -> str:
    """Make an expression of terms that each start with a sign and a space. None make 0."""
    terms = terms.strip()
    if not terms:
        return "0"
    sign, unsigned = terms.split(" ", 1)
    return f"-{unsigned}" if sign == "-" else unsigned


def _packed(text: str, hanging: int = _INDENT) -> str:
    """Join short lines into full ones. All but the first are indented by `hanging` more."""
    first, *others = (piece.strip() for piece in text.strip().splitlines())
    lines = [" " * _INDENT + first]
    for piece in others:
        if len(lines[-1]) + 1 + len(piece) <= _LINE_WIDTH:
            lines[-1] += f" {piece}"
        else:
            lines.append(" " * (_INDENT + hanging) + piece)
    return "\n".join(lines) + "\n"


def write_together(folder: Path, texts: Mapping[str, str]) -> None:
    """Write each text under its name. If one fails, all the files stay as they were.

    A symbolic link is written through, and a file that is replaced keeps its permissions.
    """
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, but a folder is needed to write into.")
    for name in texts:
        if (folder / name).is_dir():
            raise IsADirectoryError(f"{folder / name} is a folder, and cannot be replaced.")
    folder.mkdir(parents=True, exist_ok=True)
    targets = [Path(os.path.realpath(folder / name)) for name in texts]
    if len(set(targets)) < len(targets):
        raise ValueError(f"{' and '.join(texts)} in {folder} are links to the same file.")
    with ExitStack() as stack:
        staged: dict[Path, Path] = {}
        for target, text in zip(targets, texts.values(), strict=True):
            if target.is_symlink() or not target.parent.is_dir():
                raise FileNotFoundError(f"The link to {target} is broken.")
            if target.exists() and not target.is_file():
                raise OSError(f"{target} is not a regular file, and cannot be replaced.")
            # Beside the target, since only a move within one file system is a single step.
            scratch = tempfile.TemporaryDirectory(prefix=".ddc", dir=target.parent)
            staged[target] = Path(stack.enter_context(scratch))
            (staged[target] / "new").write_bytes(text.encode("ascii"))
            if target.exists():
                shutil.copy2(target, staged[target] / "old")
                shutil.copymode(target, staged[target] / "new")
        _move_together(staged)


def _move_together(staged: Mapping[Path, Path]) -> None:
    """Move each folder's file ``new`` to its target. If one fails, put each ``old`` back."""
    done = []
    try:
        for target, scratch in staged.items():
            (scratch / "new").replace(target)
            done.append(target)
    except BaseException:
        for target in done:
            if (staged[target] / "old").exists():
                (staged[target] / "old").replace(target)
            else:
                target.unlink()
        raise
