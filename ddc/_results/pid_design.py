"""The design of PID loops."""

from dataclasses import dataclass, replace

from ddc._report import Report
from ddc._results.law_design import LawDesign
from ddc._results.pid_display import gain_rows
from ddc._runtime.pid import PIDGains


@dataclass(eq=False, repr=False, kw_only=True)
class PIDDesign(LawDesign):
    """A `LawDesign` whose law is exactly what `pid_law` makes of `gains`."""

    gains: PIDGains

    def _report(self) -> Report:
        report = super()._report()
        return replace(report, facts=[*gain_rows(self.gains, self._runs), *report.facts])
