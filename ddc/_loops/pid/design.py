"""The design of PID loops."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._loops.analysis.hum import NOTCH_QUALITY
from ddc._loops.design.law_design import LawDesign
from ddc._loops.feedforward.lead_lag import LeadLag
from ddc._loops.pid.gains import PIDGains
from ddc._loops.pid.plc_forms import Form, band_row, minutes_row, series_row
from ddc._models.curve import Curve
from ddc._models.law import Law
from ddc._report import Report

#: A curve is printed to within this share of each piece's slope, if the table has room for that.
_TABLE_SLOPE_ERROR = 0.1

#: The most points in that table, which is about what a PLC's characteriser block takes.
_TABLE_POINTS = 12

#: Entries share a line of the display up to this many characters.
_LINE_WIDTH = 76


def _gains_after_curves_remark() -> str:
    return (
        "Do not enter the gains alone in a PLC: they act on the linear signals below. Along "
        "straight lines between a curve's points, turn a measurement and its set point into "
        "linear ones, and the PID's linear output back. For gains that need no curve, design "
        f"with {wording.LINEAR}."
    )


def _packed(entries: Iterable[str]) -> str:
    """Put entries side by side, on as few lines as they fit."""
    lines: list[str] = []
    for entry in entries:
        if lines and len(joined := f"{lines[-1]}   {entry}") <= _LINE_WIDTH:
            lines[-1] = joined
        else:
            lines.append(entry)
    return "\n".join(lines)


def _table(curve: Curve, name: str) -> str:
    """Return a few of a curve's points, between which straight lines follow its slope closely."""
    kept = [0, len(curve.x) - 1]
    while len(kept) < _TABLE_POINTS:
        coarse = Curve(curve.x[kept], curve.y[kept])
        piece = np.searchsorted(kept, np.arange(len(curve.slopes)), side="right") - 1
        errors = np.abs(np.log(coarse.slopes[piece] / curve.slopes))
        if errors.max() <= _TABLE_SLOPE_ERROR:
            break
        worst = piece[errors.argmax()]
        inside = np.arange(kept[worst] + 1, kept[worst + 1])
        furthest = np.abs(coarse(curve.x[inside]) - curve.y[inside]).argmax()
        kept.insert(worst + 1, int(inside[furthest]))
    points = [f"({curve.x[i]:.6g}, {curve.y[i]:.6g})" for i in kept]
    return _packed([f"({name}, linear {name}) =", *points])


def _time_units(law: Law) -> tuple[str, str]:
    """Return the name of one unit of time, and of several."""
    time = "sample" if law.dt is True else law.unit or "time unit"
    return time, time if law.unit and law.dt is not True else f"{time}s"


def gain_rows(gains: PIDGains, law: Law) -> Iterator[tuple[str, str]]:
    """Yield a table for each loop, and what else its user must know to enter it elsewhere."""
    time, times = _time_units(law)
    names, curves = law.inputs + law.measured, law.compensation.curves
    shown = {name: f"linear {name}" if i in curves else name for i, name in enumerate(names)}
    for i, (y, u) in enumerate(gains.pairing):
        kp, ki, kd, gain = gains.kp[i], gains.ki[i], gains.kd[i], f"[{shown[u]}]/[{shown[y]}]"
        Ti, Td = kp / ki if ki else float("inf"), abs(kd / kp) if kp else float("inf")
        action = "rises" if ki > 0 else "falls"
        yield f"loop {i + 1}", f"{u} holds {y}, and {action} when that is too low"
        parallel = [("kp", kp, gain), ("ki", ki, f"{gain} per {time}")]
        standard = [("Kc", kp, gain), ("Ti", Ti, times)]
        if kd:
            parallel.append(("kd", kd, f"{gain} * {time}"))
            standard.append(("Td", Td, times))
        else:
            parallel.append(("kd", 0, ""))
            standard.append(("Td", 0, ""))
        for label, entries in (("parallel form", parallel), ("standard form", standard)):
            terms = (f"{name} = {value:.4g} {unit}".rstrip() for name, value, unit in entries)
            yield f"  {label}", _packed(terms)
        if kp and ki:
            form = Form(float(kp), float(Ti), float(Td))
            if law.dt is not True:
                yield "    in minutes", minutes_row(form, law.unit)
            j = law.inputs.index(u)
            span = np.inf if j in curves else np.ptp(law.limits[:, j])
            yield "    proportional band", band_row(form.Kc, shown[u], shown[y], float(span))
            if kd:
                yield "  series form", series_row(form, gains.derivative_filter[i], gain, times)
        if kd:
            lag = gains.derivative_filter[i]
            ratio = f", which is Td / {Td / lag:.3g}" if lag else ""
            yield "  derivative filter", f"Tf = {lag:.4g} {times}{ratio}"
        if period := gains.notch_period[i]:
            yield (
                "  notch filter",
                f"on {y}: period Tn = {period:.5g} {times}, Q = {NOTCH_QUALITY:g}\n"
                "the gains and the certificate hold only with it",
            )
        weights = f"b = {gains.proportional_weight[i]:.3g} on P"
        if kd:
            weights += f", c = {gains.derivative_weight[i]:.3g} on D"
        if gains.setpoint_filter[i]:
            weights += f"; filter Tr = {gains.setpoint_filter[i]:.4g} {times}"
        yield "  set-point weights", weights
        yield "  anti-windup", f"Tt = {gains.antiwindup_time[i]:.4g} {times}"
    for i, curve in sorted(curves.items()):
        yield f"{names[i]} curve", _table(curve, names[i])
    if spare := [name for name in law.inputs if name not in {u for _, u in gains.pairing}]:
        yield "left at rest", listing(spare)
    if gains.delayed:
        yield "measurements", "one sample old, as the log's outputs answer within the sample"


def feedforward_rows(paths: Iterable[LeadLag], law: Law) -> Iterator[tuple[str, str]]:
    """Yield the settings of each lead-lag block."""
    times = _time_units(law)[1]
    for path in paths:
        curved = law.inputs.index(path.input) in law.compensation.curves
        moved = f"linear {path.input}" if curved else path.input
        entries = [
            f"gain = {path.gain:.4g} [{moved}]/[{path.disturbance}]",
            f"lead = {path.lead:.4g} {times}",
            f"lag = {path.lag:.4g} {times}",
            f"dead time = {path.dead_time:.6g} {times}",
        ]
        yield "lead-lag block", f"adds to {moved} as {path.disturbance} changes\n{_packed(entries)}"


@dataclass(eq=False, repr=False, kw_only=True)
class PIDDesign(LawDesign):
    """A `LawDesign` whose law is exactly what `pid_law` makes of `gains`."""

    gains: PIDGains
    #: What the filter of the law's feedforward is made of, by `lead_lag_filter`.
    _paths: tuple[LeadLag, ...] = ()

    def _report(self) -> Report:
        report = super()._report()
        if self._law.compensation.curves:
            *said, last = report.sentences
            report = replace(report, sentences=[*said, _gains_after_curves_remark(), last])
            report = replace(report, notes=[_gains_after_curves_remark(), *report.notes])
        rows = [*gain_rows(self.gains, self._law), *feedforward_rows(self._paths, self._law)]
        return replace(report, facts=[*rows, *report.facts], settings=rows)
