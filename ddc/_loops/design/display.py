"""What a printed design of a dynamic controller says."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ddc._arguments import listing
from ddc._design.metrics import Metrics
from ddc._models.law import Law
from ddc._records.signals import describe_period, describe_time
from ddc._report import Report
from ddc._runtime.resting import RULES

_UNSETTLED = "Do not run this controller: its loop does not settle, even on the fitted plant."


def _margins(peak: float) -> str:
    """Put the gain and phase margins that a sensitivity peak implies into words.

    See Skogestad and Postlethwaite, Multivariable Feedback Control, chapter 2.
    """
    peak = max(peak, 1.001)  # a peak of 1 would give an infinite gain margin
    gain, phase = peak / (peak - 1), np.degrees(2 * np.arcsin(0.5 / peak))
    low, high = np.ceil(100 * peak / (peak + 1)) / 100, np.floor(10 * gain) / 10
    return (
        f"stable with {low:g} to {high:g} times the fitted gain, or {int(phase)} degrees more lag"
    )


def _compensation(law: Law) -> Iterator[str]:
    """Say what the runner does beside the linear law."""
    names = law.inputs + law.measured
    if curves := law.compensation.curves:
        yield (
            f"The runner undoes the curve in {listing([names[i] for i in sorted(curves)])}. "
            "design.controller, the input noise and the plots are the law's linearisation at the "
            "operating point, and hold only near it."
        )
    for drive in law.compensation.drives:
        reach = RULES.waking / law.slopes[len(law.inputs) + drive.output]
        yield (
            f"Against friction, the runner pushes {law.inputs[drive.input]} towards a steady set "
            f"point, and lets {law.measured[drive.output]} rest within {reach * drive.band:.2g} of "
            f"it, or up to {reach * drive.widest_band:.2g} if it keeps slipping past. "
            "design.controller, any gains and the figures are those of the linear law alone, which "
            "may hunt."
        )


def report(
    verdict: str,
    statement: str | None,
    law: Law,
    metrics: Metrics,
    remarks: Sequence[str],
    facts: Iterable[tuple[str, str]],
) -> Report:
    """Lead with what the loop does, then with the certificate or the reason, then the figures."""
    m, time = len(law.inputs), describe_time(metrics.settling_time, law.dt, law.unit)
    lead = (
        f"Settles in {time} after a small set-point step, with {metrics.overshoot:.0%} overshoot."
    )
    start = (
        "Next: look at design.plot(). To run it, loop = design.runner(u=...) with the input that "
        "the plant rests at, and then u = loop.step(y, setpoint) once a sample."
    )
    if statement is None and not np.isfinite(metrics.settling_time):
        return Report(verdict, [_UNSETTLED, *remarks], list(facts), False)
    peak = f"{metrics.peak:.2f}"
    if statement and metrics.worst_peak is not None:
        peak += f", and at most {metrics.worst_peak:.3g} on the certified plants"
    noises = []
    for name, noise, span in zip(
        law.inputs, metrics.input_noise, np.ptp(law.limits, axis=0), strict=True
    ):
        share = f" ({noise / span:.1%} of its range)" if np.isfinite(span) else ""
        noises.append(f"{name} {noise:.2g}{share}")
    rows = [
        ("settling time", time),
        ("overshoot", f"{metrics.overshoot:.1%}"),
        ("sensitivity peak", peak),
        ("margins", _margins(metrics.peak)),
        ("input noise", listing(noises)),
        *facts,
        ("set points", listing([law.measured[i] for i in law.tracked])),
    ]
    if np.isfinite(law.limits).any():
        spans = zip(law.inputs, *law.limits, strict=True)
        rows.append(
            ("limits", listing([f"{name} {low:g} to {high:g}" for name, low, high in spans]))
        )
    point = [
        f"{name} {v:.4g}" for name, v in zip(law.inputs + law.measured, law.point, strict=True)
    ]
    rows += [
        ("operating point", listing(point, 8 + m)),
        ("time", describe_period(law.dt, law.unit)),
    ]
    proved = [statement] if statement else []
    sentences = [lead, *proved, *_compensation(law), *remarks, start]
    return Report(verdict, sentences, rows, statement is not None)
