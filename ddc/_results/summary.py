"""A design, put into words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ddc._data.signals import describe_period
from ddc._linalg import Array
from ddc._report import Report
from ddc._uncertainty.bound import rounded_up

if TYPE_CHECKING:
    from ddc._results.design import Design

#: The display computes the noise margin only where that is instant.
_QUICK_STATES, _QUICK_SAMPLES = 8, 2000


def summary(design: Design) -> Report:
    """Lead with the verdict, then its assumption or the reason, then the figures."""
    certified, sentences = design.certified, list(design._remarks)
    if design.certificate is not None:
        changed = "The gain or its certificate was changed, and the check now fails."
        sentences.insert(0, design.certificate.statement if certified else changed)
    if certified:
        sentences.append("Next: check that assumption, then use design.controller.")
    return Report(design._verdict, sentences, list(_facts(design)), certified)


def _facts(design: Design) -> Iterator[tuple[str, str]]:
    setting, loops = design._setting, design._plausible.loops
    poles = np.linalg.eigvals(loops.Z)
    if setting.discrete:
        yield "spectral radius", f"{np.abs(poles).max():.4g}"
    else:
        yield "slowest pole", f"real part {poles.real.max():.4g}"
    if design.certified and design._norm_bound is not None:
        yield f"{setting.goal.norm} norm", f"at most {rounded_up(design._norm_bound)}"
    elif design.performance is not None:
        kind = "" if design.certified else "about "
        yield f"{setting.goal.norm} norm", f"{kind}{design.performance:.5g}"
    if design.evidence is None:
        yield from _margin(design)
    else:
        yield "lag", str(design.lag)
        yield from design.evidence._facts()
    if design.alpha is not None:
        yield "alpha", f"{design.alpha:.4g} (Theorem 5 needs gamma < {design.snr_threshold:.3g})"
    if design.region_of_attraction is not None:
        yield "region reaches", "±" + _numbers(design.region_of_attraction._reach())
    if design.operating_point.u.any() or design.operating_point.y.any():
        u, y = map(_numbers, design.operating_point)
        yield "operating point", f"inputs {u}, measurements {y}"
    yield "time", describe_period(setting.data.dt)
    yield "route", ", ".join(filter(None, [design.method, design._formulation]))
    rows, columns = design.K.shape
    yield (
        "K",
        _numbers(design.K) if max(rows, columns) <= 8 else f"{rows} x {columns}; see design.K",
    )


def _margin(design: Design) -> Iterator[tuple[str, str]]:
    setting = design._setting
    quick = len(setting.states) <= _QUICK_STATES and setting.data.u.shape[1] <= _QUICK_SAMPLES
    if not (quick or "noise_margin" in vars(design)):
        return
    if design._bounded:
        yield "noise margin", f"{design.noise_margin:.3g} times the bound"
    else:
        yield "noise margin", f"process noise up to {design.noise_margin:.2g} would be tolerated"


def _numbers(values: Array) -> str:
    return np.array2string(
        values, max_line_width=76, threshold=60, formatter={"float_kind": "{:.4g}".format}
    )
