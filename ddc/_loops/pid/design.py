"""The design of PID loops."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ddc._arguments import listing
from ddc._loops.design.law_design import LawDesign
from ddc._loops.pid.gains import PIDGains
from ddc._models.law import Law
from ddc._report import Report


def gain_rows(gains: PIDGains, law: Law) -> Iterator[tuple[str, str]]:
    """Yield a table for each loop, and what else its user must know to enter it elsewhere."""
    time = "sample" if law.dt is True else law.unit or "time unit"
    times = time if law.unit and law.dt is not True else f"{time}s"
    for i, (y, u) in enumerate(gains.pairing):
        kp, ki, kd, gain = gains.kp[i], gains.ki[i], gains.kd[i], f"[{u}]/[{y}]"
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
            lines = (f"{name} = {value:<9.4g} {unit}".rstrip() for name, value, unit in entries)
            yield f"  {label}", "\n".join(lines)
        if kd:
            lag = gains.derivative_filter[i]
            ratio = f", which is Td / {Td / lag:.3g}" if lag else ""
            yield "  derivative filter", f"Tf = {lag:.4g} {times}{ratio}"
        weights = f"b = {gains.proportional_weight[i]:.3g} on P"
        if kd:
            weights += f", c = {gains.derivative_weight[i]:.3g} on D"
        yield "  set-point weights", weights
        if gains.setpoint_filter[i]:
            yield "  set-point filter", f"Tr = {gains.setpoint_filter[i]:.4g} {times}"
        yield "  anti-windup", f"Tt = {gains.antiwindup_time[i]:.4g} {times}"
    if spare := [name for name in law.inputs if name not in {u for _, u in gains.pairing}]:
        yield "left at rest", listing(spare)
    if gains.delayed:
        yield "measurements", "one sample old, as the log's outputs answer within the sample"


@dataclass(eq=False, repr=False, kw_only=True)
class PIDDesign(LawDesign):
    """A `LawDesign` whose law is exactly what `pid_law` makes of `gains`."""

    gains: PIDGains

    def _report(self) -> Report:
        report = super()._report()
        return replace(report, facts=[*gain_rows(self.gains, self._law), *report.facts])
