"""The C of a runner: its header and its source."""

import re
import textwrap
from collections.abc import Iterable, Iterator
from string import Template

import numpy as np

from ddc._export import c_templates
from ddc._export.increments import Increments
from ddc._numerics.linalg import Array
from ddc._runtime.runner import LARGEST

#: A signal this large counts as infinite: its products could overflow.
LARGEST_IN = {"double": LARGEST, "float": 1e15}

#: A run of weights on past inputs is split in two where this many in a row are zero.
_GAP = 4


def limits_in(precision: str, limits: Array) -> Array:
    """Return finite limits in this precision, which are rounded inwards."""
    limits = np.clip(limits, -LARGEST_IN[precision], LARGEST_IN[precision])
    if precision == "double":
        return limits
    near, inwards = limits.astype(np.float32), np.array([[1], [-1]], np.float32)
    return np.where((near - limits) * inwards < 0, np.nextafter(near, inwards * np.inf), near)


class Writer:
    """Writes one controller. A coefficient that is zero leaves no trace."""

    def __init__(self, form: Increments, name: str, precision: str) -> None:
        self._form, self._name, self._precision = form, name, precision
        #: The weights on past inputs, which `_sums` collects.
        self._weights: list[float] = []

    def files(self) -> tuple[str, str]:
        """Return the header and the source."""
        form, law = self._form, self._form.law
        (n, m), p, t = form.follow.shape, len(law.measured), len(law.tracked)
        low, high = limits_in(self._precision, law.limits)
        rest = np.clip(law.point[:m], low, high)
        self._weights = []
        sums = list(self._sums())
        pattern = "state->excess[{0}]" if form.by_excess else "(state->u[{0}] - state->rest[{0}])"
        acted = [pattern.format(j) for j in range(m)]
        carries = [f"state->carry[{i}]" for i in range(n)]
        follows = [
            self._line(f"{self._name}_add(state, {i}, ", self._terms(row, acted), ");")
            for i, row in enumerate(form.follow)
            if row.any()
        ]
        starts = [
            *self._assigned("low", low),
            *self._assigned("high", high),
            *self._assigned("rest", rest),
            *([] if law.from_first else self._assigned("origin", law.point[m:])),
        ]
        aims = [f"state->setpoint[{i}] = state->origin[{j}];" for i, j in enumerate(law.tracked)]
        words = {
            **{"name": self._name, "real": self._precision, "memory": law.memory},
            **{"inputs": m, "measured": p, "tracked": t, "states": n},
            "largest": self._number(LARGEST_IN[self._precision]),
            "weights": self._line("", [f"{self._number(w)}," for w in self._weights], ""),
            "starts": _indented(starts),
            "aims": _indented(aims),
            "follows": "\n".join(follows),
            "wanted": self._statements("wanted", sums[:m]),
            "fine": self._statements(
                "state->fine", [self._terms(row, carries) for row in form.matrix[:m, :n]]
            ),
            "changes": self._statements("change", sums[m:]),
        }
        flags = {
            "float": self._precision == "float",
            "double": self._precision == "double",
            "states": n > 0,
            "ring": bool(self._weights),
            "excess": form.by_excess and bool(follows),
            "follows": bool(follows),
            "first": law.from_first,
            "point": not law.from_first,
        }
        header, source = (
            Template(_chosen(text, flags)).substitute(words)
            for text in (c_templates.HEADER, c_templates.SOURCE)
        )
        return header, source

    def _sums(self) -> Iterator[list[str]]:
        """Yield the terms of each row of the matrix."""
        law, n = self._form.law, len(self._form.follow)
        signals = [
            *(f"state->s[{i}]" for i in range(n)),
            *(f"(y[{j}] - state->origin[{j}])" for j in range(len(law.measured))),
            *(f"(state->setpoint[{i}] - y[{j}])" for i, j in enumerate(law.tracked)),
        ]
        for row in self._form.matrix:
            now, past = np.split(row, [len(signals)])
            yield [*self._terms(now, signals), *self._delayed(past)]

    def _delayed(self, past: Array) -> Iterator[str]:
        """Yield a term for each run of weights on an input's past."""
        for j, weights in enumerate(past.reshape(-1, len(self._form.law.inputs)).T):
            ages = np.flatnonzero(weights)
            for run in np.split(ages, np.flatnonzero(np.diff(ages) > _GAP) + 1):
                if len(run):
                    kept, start = weights[run[0] : run[-1] + 1], len(self._weights)
                    self._weights += kept.tolist()
                    yield f"+ {self._name}_delayed(state, {j}, {run[0]}, {start}, {len(kept)})"

    def _terms(self, row: Array, signals: list[str]) -> list[str]:
        return [
            ("- " if c < 0 else "+ ") + (f"{self._number(abs(c))} * " * (abs(c) != 1)) + signal
            for c, signal in zip(row.tolist(), signals, strict=True)
            if c
        ]

    def _statements(self, array: str, sums: list[list[str]]) -> str:
        return "\n".join(self._line(f"{array}[{i}] = ", terms, ";") for i, terms in enumerate(sums))

    def _assigned(self, field: str, values: Array) -> list[str]:
        return [f"state->{field}[{i}] = {self._number(v)};" for i, v in enumerate(values)]

    def _number(self, value: float) -> str:
        """Return the shortest constant that gives `value` in this precision."""
        if self._precision == "double":
            return repr(float(value))
        single = np.float32(value)
        plain = single == 0 or 1e-4 <= abs(single) < 1e7
        digits = np.format_float_positional if plain else np.format_float_scientific
        return f"{digits(single, trim='0')}f"

    @staticmethod
    def _line(start: str, terms: list[str], end: str) -> str:
        """Lay out a statement, which breaks only between its terms."""
        first, *others = terms or ["0"]
        parts = [start + first.removeprefix("+ ").replace("- ", "-", first[0] == "-"), *others]
        joined = " ".join(part.replace(" ", "~") for part in parts) + end
        lines = textwrap.fill(
            joined,
            100,
            initial_indent=" " * 4,
            subsequent_indent=" " * (8 if start else 4),
            break_long_words=False,
            break_on_hyphens=False,
        )
        return lines.replace("~", " ")


def _indented(lines: Iterable[str]) -> str:
    return "\n".join(f"    {line}" for line in lines)


def _chosen(template: str, flags: dict[str, bool]) -> str:
    """Keep the lines whose marks, as in ``code @float @states``, all hold."""
    lines = []
    for line in template.splitlines():
        code, *marks = re.split(r" *@", line)
        if all(flags[mark] for mark in marks):
            lines.append(code + "\n")
    return "".join(lines)
