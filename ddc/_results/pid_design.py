"""The design of PID loops, and the table of their gains."""

from dataclasses import dataclass

from ddc._results.law_design import LawDesign
from ddc._runtime.pid import PIDGains


@dataclass(eq=False, repr=False, kw_only=True)
class PIDDesign(LawDesign):
    """A `LawDesign` whose law is exactly what `pid_law` makes of `gains`."""

    gains: PIDGains
