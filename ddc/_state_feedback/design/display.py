"""What a printed design says."""

from collections.abc import Callable, Iterator

import numpy as np

from ddc._numerics.linalg import Array
from ddc._records.signals import describe_period
from ddc._report import Report, percent, rounded_up
from ddc._state_feedback.analysis.fitted_terms import FittedTerms
from ddc._state_feedback.design.editable import Editable
from ddc._storage.remarks import Remark

#: The display computes the noise margin only where that is instant.
_QUICK_STATES = 8
_QUICK_SAMPLES = 2000

#: A term that adds less than this share of a signal's size in the log is shown with the factor 0.
_ROUNDING = 1e-13

_TOLERATED = "process noise up to {:.2g} would be tolerated"
_CHANGED = "The gain or its certificate was changed, and the check now fails."
_EDITED = (
    "The controller was changed into one that this design cannot judge. To get a verdict, edit "
    "design.K alone, and keep its shape and its columns of zeros."
)
_EDITED_N = (
    "design.N was changed into something that this design cannot judge. It must be finite and "
    "real, with a row for each input and a column for each term, or None if there are no terms."
)
_STILL_CANCELS = "The runner still adds -N q(x) to it. Zeros in design.N end that."
_LINEARISED = (
    "The law is u = -K x - N q(x), in deviations, where q holds the terms less their value and "
    "slope at the equilibrium. design.controller is only its linearisation. The poles, norms, "
    "margins, metrics and closed_loop() are those of the linearised loop."
)
_UNTIED = (
    "The controller was changed into one that the log says nothing about. It lacks full rank, so "
    "it shows the loop only under gains that move the unexcited inputs as they moved in the log."
)


def remarks(design: Editable) -> list[Remark]:
    """Return the designer's remarks, marked if they were about another gain."""
    if design._as_designed:
        return list(design._remarks)
    edited = "K" if design._terms is None else "the law"
    return [Remark(f"Before {edited} was edited: {remark}") for remark in design._remarks]


def report(design: Editable, performance: float | None, margin: Callable[[], float]) -> Report:
    """Lead with the verdict, then its assumption or the reason, then the figures."""
    if not design._judged:
        reasons = _why_not_judged(design)
        return Report(design._verdict, reasons, [], False, cautions=reasons)
    certified, proved = design.certified, []
    cautions = [str(remark) for remark in remarks(design)]
    if design.certificate is not None:
        if certified:
            proved.append(design.certificate.statement)
        else:
            cautions.insert(0, _CHANGED)
    notes = [] if design._terms is None else [_LINEARISED]
    next_step = f"Next: check that assumption, then {_use(design)}." if certified else None
    settings = [] if design._terms is None else [("terms", _terms_table(design, design._terms))]
    return Report(
        design._verdict,
        [*proved, *cautions, *notes, *([next_step] if next_step else [])],
        [*_figures(design, performance, margin), *_settings(design), *settings],
        certified,
        cautions=cautions,
        settings=settings,
        notes=notes,
        next_step=next_step,
    )


def _why_not_judged(design: Editable) -> list[str]:
    if not design._admits_N:
        return [_EDITED_N]
    if design._posed.coordinates.ties is not None:
        return [_UNTIED]
    return [_EDITED] if design._terms is None else [_EDITED, _STILL_CANCELS]


def _use(design: Editable) -> str:
    """Say how to apply the law. Only a discrete one has a runner."""
    discrete = design._posed.wiring.dt != 0
    if design._terms is None:
        return "use design.controller or design.runner()" if discrete else "use design.controller"
    if discrete:
        return "use design.runner(), which runs the whole law"
    return "simulate the whole law with design.closed_loop(plant), on a nonlinear plant"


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
        if design._terms is not None or design._limits is not None:
            words += " (linearised loop, not the region)"
        yield "noise margin", words.format(margin())
    if design.alpha is not None and design._claims == design._issued.claims:
        yield "alpha", f"{design.alpha:.4g} (Theorem 5 needs gamma < {design.snr_threshold:.3g})"
    if design.region_of_attraction is not None and design.certified:
        if design.region_of_attraction._whole_space:
            yield "region", "the whole space"
        else:
            yield "region reaches", "±" + _numbers(design.region_of_attraction._reach())


def _settings(design: Editable) -> Iterator[tuple[str, str]]:
    if any(map(np.any, design.operating_point)):
        u, y = map(_numbers, design.operating_point)
        yield "operating point", f"inputs {u}, measurements {y}"
    if design._limits is not None:
        low, high = map(_numbers, design._limits)
        yield "limits", f"inputs from {low} to {high}"
    yield "time", describe_period(design._posed.wiring.dt, design._model.unit)
    yield "route", ", ".join(filter(None, [design.method, design._formulation]))
    m, n = np.shape(design.K)
    yield "K", _numbers(design.K) if max(m, n) <= 8 else f"{m} x {n}; see design.K"


def _terms_table(design: Editable, terms: FittedTerms) -> str:
    """List each term with its gain for each input, and its fitted coefficient for each state."""
    wiring = design._posed.wiring
    equation = "fit in d({})/dt" if wiring.dt == 0 else "fit in next {}"
    headings = [f"N for {name}" for name in wiring.inputs]
    headings += [equation.format(name) for name in wiring.measured]
    columns = [["term", *terms.names]]
    values = np.vstack([np.asarray(design.N), terms.coefficients])
    sizes = design._model.sizes
    steps = np.diag(sizes[len(wiring.inputs) :])
    term_sizes = np.abs(terms.dictionary.values([*steps, steps.sum(axis=0)])).max(axis=0)
    negligible = np.abs(values) * term_sizes < _ROUNDING * sizes[:, None]
    values = np.where(negligible & (term_sizes > 0), 0, values)
    for heading, row in zip(headings, values, strict=True):
        columns.append([heading, *(f"{value + 0:.4g}" for value in row)])
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def _numbers(values: Array) -> str:
    return np.array2string(
        np.asarray(values),
        max_line_width=76,
        threshold=60,
        formatter={"float_kind": "{:.4g}".format},
    )
