"""What a printed design of a dynamic controller says."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._design.metrics import Metrics
from ddc._identification.score import Grade, ModelFit
from ddc._loops.analysis.disturbance_steps import DisturbanceSteps, FittedDisturbances
from ddc._loops.analysis.setpoint_steps import Kick, StepOutlook
from ddc._loops.design.feedforward_display import disturbance_rows, disturbance_sentences
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._records.signals import describe_period, describe_time
from ddc._report import Report
from ddc._runtime.resting import RULES

#: Below this share of the usual step, one that keeps within the limits is not worth naming.
_LEAST_STEP_SHARE = 1e-3

_UNSETTLED = "Do not run this controller: its loop does not settle, even on the fitted plant."


def _next(law: Law) -> str:
    """Say how to go on."""
    further = f", {wording.option('disturbances', 'd')}" if law.feedforward else ""
    step = wording.Phrase(
        f"design.plot(). To run it: loop = design.runner(u=...), then "
        f"loop.step(y, setpoint{further})",
        "see the plots in the page from --report, and keep the design with --save",
    )
    return f"Next: {step}."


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
            f"{wording.FEEDBACK_PART_FIRST}, the input noise and the plots are a linearisation, "
            "and hold only near the operating point."
        )
    for drive in law.compensation.drives:
        reach = RULES.waking / law.slopes[len(law.inputs) + drive.output]
        yield (
            f"Against friction, the runner pushes {law.inputs[drive.input]} towards a steady set "
            f"point, and lets {law.measured[drive.output]} rest within {reach * drive.band:.2g} "
            f"of it, or up to {reach * drive.widest_band:.2g} if it keeps slipping past. "
            f"{wording.FEEDBACK_PART_FIRST}, any gains and the figures are those of the linear "
            "law alone, which may hunt."
        )


def _distrust(fit: ModelFit | None, law: Law) -> Iterator[str]:
    """Say so if `validate` would call the model's fit rough or poor."""
    if fit is None or fit.grade not in (Grade.ROUGH, Grade.POOR):
        return
    share = f"{fit.percent[fit.worst]:.1f}% for {law.measured[fit.worst]}"
    if fit.grade is Grade.POOR:
        yield (
            f"Do not rely on this design: its model fits the log poorly ({share}), and all that "
            f"follows rests on that model. Look at {wording.LOOK_AT_FIT} for disturbances, drift "
            "or nonlinearity."
        )
    else:
        yield (
            f"Start this controller with care: its model fits the log only roughly ({share}). "
            f"Look at {wording.LOOK_AT_FIT} for the cause."
        )


def plot_title(verdict: str, fit: ModelFit | None) -> str:
    """Return the verdict, with any doubt about the model that the plots are drawn from."""
    if fit is None or fit.grade not in (Grade.ROUGH, Grade.POOR):
        return verdict
    how = "poorly" if fit.grade is Grade.POOR else "only roughly"
    return f"{verdict}. Its model fits the log {how}"


def _instability(outlook: StepOutlook, certified: bool) -> Iterator[str]:
    """Say how many plausible plants the controller fails on."""
    if outlook.unstable:
        where = ", outside the certified set" if certified else ""
        yield (
            f"The loop is unstable on {outlook.unstable} of {outlook.drawn} plausible plants"
            f"{where}. The ranges below leave those out."
        )


def _steps(sizes: Array, law: Law) -> str:
    """Name a step in each set point."""
    return " or ".join(
        f"{size:g} in {law.measured[i]}" for size, i in zip(sizes, law.tracked, strict=True)
    )


def _response(law: Law, metrics: Metrics, outlook: StepOutlook) -> str:
    """Put the settling time and the overshoot into words: as fitted, and then their ranges."""
    spread, time = outlook.spread, describe_time(metrics.settling_time, law.dt, law.unit)
    sentence = (
        f"Settles in {time} after a set-point step of {_steps(outlook.kick.steps, law)}, with "
        f"{metrics.overshoot:.0%} overshoot."
    )
    if outlook.unstable == outlook.drawn:
        return f"{sentence} That is on the fitted plant alone."
    shortest, longest = spread.settling_time
    times = describe_time(longest, law.dt, law.unit)
    if times != describe_time(shortest, law.dt, law.unit):
        times = f"{float(f'{shortest:.3g}'):g} to {times}"
    if not spread.settled:
        times += " or more"
    least, most = (round(100 * share) for share in spread.overshoot)
    overshoots = f"{most}%" if least == most else f"{least} to {most}%"
    if (times, overshoots) == (time, f"{metrics.overshoot:.0%}"):
        return f"{sentence} The same holds on plausible plants."
    return f"{sentence} On plausible plants: {times}, with {overshoots} overshoot."


def _saturation(kick: Kick, law: Law) -> Iterator[str]:
    """Say so if the step asks for more than an input can give."""
    if not kick.limited.any():
        return
    names = listing([law.inputs[j] for j in np.flatnonzero(kick.limited)])
    sentence = f"That step can drive {names} to a limit, where these figures do not hold."
    if (kick.unlimited_steps > _LEAST_STEP_SHARE * kick.steps).all():
        digit = 10 ** (np.floor(np.log10(kick.unlimited_steps)) - 1)
        sizes = np.floor(np.round(kick.unlimited_steps / digit, 6)) * digit
        sentence += f" They do for a step of up to {_steps(sizes, law)}."
    yield sentence


def _per_input(values: Array, law: Law, digits: int, share_format: str) -> str:
    """List a figure of each input, and what share that is of the range between its limits."""
    entries = []
    for name, value, span in zip(law.inputs, values, np.ptp(law.limits, axis=0), strict=True):
        share = f" ({value / span:{share_format}} of its range)" if np.isfinite(span) else ""
        entries.append(f"{name} {float(f'{value:.{digits}g}'):g}{share}")
    return listing(entries)


def _figures(law: Law, metrics: Metrics, outlook: StepOutlook | None) -> Iterator[tuple[str, str]]:
    """Yield the rows on what the loop does with the fitted plant."""
    if outlook:
        yield "input kick", _per_input(outlook.kick.moves, law, 3, ".0%") + " for that step"
    if np.isfinite(metrics.recovery_time):
        time = describe_time(metrics.recovery_time, law.dt, law.unit)
        yield "recovery time", f"{time} after a load step"
    else:
        yield "recovery time", "never: a load leaves a lasting error"
    yield "sensitivity peak", f"{metrics.peak:.2f}: {_margins(metrics.peak)}"
    yield "input noise", _per_input(metrics.input_noise, law, 2, ".1%")


def _fit(fit: ModelFit, law: Law) -> str:
    """Put the model's fit into words."""
    entries = [
        f"{name} {share:.1f}%" if np.isfinite(share) else f"{name} never moves"
        for name, share in zip(law.measured, fit.percent, strict=True)
    ]
    text = f"{listing(entries)} on its own log"
    if fit.ahead:
        text += f", predicting {fit.ahead} samples ahead"
    if fit.grade is Grade.NOISY:
        text += ", which is all that the noise allows"
    return text


def _setting(law: Law) -> Iterator[tuple[str, str]]:
    """Yield the rows on where the loop runs."""
    if len(law.measured) > 1:
        yield "set points", listing([law.measured[i] for i in law.tracked])
    if np.isfinite(law.limits).any():
        spans = zip(law.inputs, *law.limits, strict=True)
        yield "limits", listing([f"{name} {low:g} to {high:g}" for name, low, high in spans])
    point = [
        f"{name} {v:.4g}" for name, v in zip(law.inputs + law.measured, law.point, strict=True)
    ]
    yield "operating point", listing(point, 8 + len(law.inputs))
    yield "time", describe_period(law.dt, law.unit)


def report(
    *,
    verdict: str,
    statement: str | None,
    law: Law,
    metrics: Metrics,
    outlook: StepOutlook | None,
    fit: ModelFit | None,
    remarks: Sequence[str],
    facts: Iterable[tuple[str, str]],
    disturbances: FittedDisturbances | None,
    upsets: DisturbanceSteps | None,
) -> Report:
    """Lead with the bad news. Then come the set-point step, the certificate and the figures."""
    doubts, facts = list(_distrust(fit, law)), list(facts)
    if fit:
        facts.append(("model fit", _fit(fit, law)))
    if outlook is None and statement is None:
        bad_news = [_UNSETTLED, *doubts, *remarks]
        return Report(verdict, bad_news, facts, False, cautions=bad_news)
    step = []
    if outlook:
        doubts += _instability(outlook, certified=statement is not None)
        step = [_response(law, metrics, outlook), *_saturation(outlook.kick, law)]
    proved = [statement] if statement else []
    sentences = [*doubts, *remarks, *step, *disturbance_sentences(upsets), *proved]
    notes, next_step = list(_compensation(law)), _next(law)
    sentences += [*notes, next_step]
    rows = [*_figures(law, metrics, outlook), *disturbance_rows(law, disturbances, upsets)]
    rows += [*facts, *_setting(law)]
    return Report(
        verdict,
        sentences,
        rows,
        good=statement is not None and not doubts,
        cautions=[*doubts, *remarks],
        notes=notes,
        next_step=next_step,
    )
