"""What a printed design says."""

from collections.abc import Callable, Iterator

import numpy as np

from ddc._numerics.linalg import Array
from ddc._records.signals import describe_period
from ddc._report import Report, percent, rounded_up
from ddc._state_feedback.design.editable import Editable
from ddc._storage.remarks import Remark

#: The display computes the noise margin only where that is instant.
_QUICK_STATES = 8
_QUICK_SAMPLES = 2000

_TOLERATED = "process noise up to {:.2g} would be tolerated"
_CHANGED = "The gain or its certificate was changed, and the check now fails."
_EDITED = (
    "The controller was changed into one that this design cannot judge. To get a verdict, edit "
    "design.K alone, and keep its shape and its columns of zeros."
)
_UNTIED = (
    "The controller was changed into one that the log says nothing about. It lacks full rank, so "
    "it shows the loop only under gains that move the unexcited inputs as they moved in the log."
)


def remarks(design: Editable) -> list[Remark]:
    """Return the designer's remarks, marked if they were about another gain."""
    if design._as_designed:
        return list(design._remarks)
    return [Remark(f"Before K was edited: {remark}") for remark in design._remarks]


def report(design: Editable, performance: float | None, margin: Callable[[], float]) -> Report:
    """Lead with the verdict, then its assumption or the reason, then the figures."""
    if not design._judged:
        tied = design._posed.coordinates.ties is not None
        return Report(design._verdict, [_UNTIED if tied else _EDITED], [], False)
    certified = design.certified
    sentences = [str(remark) for remark in remarks(design)]
    if design.certificate is not None:
        sentences.insert(0, design.certificate.statement if certified else _CHANGED)
    if certified:
        sentences.append(
            "Next: check that assumption, then use design.controller or design.runner()."
        )
    facts = [*_figures(design, performance, margin), *_settings(design)]
    return Report(design._verdict, sentences, facts, certified)


def _figures(
    design: Editable, performance: float | None, margin: Callable[[], float]
) -> Iterator[tuple[str, str]]:
    model, loops = design._model, design._loops
    poles = np.linalg.eigvals(loops.Z)
    if loops.discrete:
        yield "spectral radius", f"{np.abs(poles).max():.4g}"
    else:
        yield "slowest pole", f"real part {poles.real.max():.4g}"
    if design._norm_bound is not None:
        sure = (
            f", with {percent(level)} confidence" if (level := design.confidence or 1) < 1 else ""
        )
        yield f"{model.goal.norm} norm", f"at most {rounded_up(design._norm_bound)}{sure}"
    elif performance is not None:
        kind = "" if design.certified else "about "
        yield f"{model.goal.norm} norm", f"{kind}{performance:.5g}"
    quick = loops.n <= _QUICK_STATES and model.samples <= _QUICK_SAMPLES
    if design.evidence is not None and design.evidence is design._issued.evidence:
        yield "lag", str(getattr(model.wiring, "lag", None))
        yield from design.evidence._facts()
    elif quick or "noise_margin" in design._known:
        given = "noise" if design._allowance and design._allowance.level < 1 else "bound"
        words = f"{{:.3g}} times the {given}" if design._allowance else _TOLERATED
        yield "noise margin", words.format(margin())
    if design.alpha is not None and design._claims == design._issued.claims:
        yield "alpha", f"{design.alpha:.4g} (Theorem 5 needs gamma < {design.snr_threshold:.3g})"
    if design.region_of_attraction is not None and design.certified:
        yield "region reaches", "±" + _numbers(design.region_of_attraction._reach())


def _settings(design: Editable) -> Iterator[tuple[str, str]]:
    if any(map(np.any, design.operating_point)):
        u, y = map(_numbers, design.operating_point)
        yield "operating point", f"inputs {u}, measurements {y}"
    yield "time", describe_period(design._posed.wiring.dt, design._model.unit)
    yield "route", ", ".join(filter(None, [design.method, design._formulation]))
    m, n = np.shape(design.K)
    yield "K", _numbers(design.K) if max(m, n) <= 8 else f"{m} x {n}; see design.K"


def _numbers(values: Array) -> str:
    return np.array2string(
        np.asarray(values),
        max_line_width=76,
        threshold=60,
        formatter={"float_kind": "{:.4g}".format},
    )
