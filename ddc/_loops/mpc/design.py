"""The design of a predictive controller."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._loops.design.law_design import LawDesign
from ddc._loops.mpc.problem import MPCProblem
from ddc._loops.mpc.runner import MPCRunner
from ddc._numerics.linalg import Array
from ddc._report import Report
from ddc._runtime.runner import Runner


def _uncovered_remark() -> str:
    return (
        f"The certificate, the figures and {wording.FEEDBACK_PART} describe the linear law, which "
        "runs while no limit binds. They do not cover the constrained motion: simulate that with "
        "the runner."
    )


@dataclass(eq=False, repr=False, kw_only=True)
class PredictiveDesign(LawDesign):
    """A `LawDesign` whose runner corrects the law's input where a limit would be passed."""

    _plan: MPCProblem

    @property
    def _rate_limits(self) -> Array:
        return self._plan.rate_limits

    def runner(self, *, u: ArrayLike | None = None, limits: Any = None) -> Runner:
        return MPCRunner(self._law, self._plan, u, limits)

    def to_c(
        self, folder: str | os.PathLike[str], *, name: str = "controller", precision: str = "double"
    ) -> None:
        raise NotImplementedError(
            "A Predictive design cannot be exported to C: it solves a quadratic programme each "
            "sample, and its linear law alone would not keep the rate and output limits. Run "
            "design.runner() in Python, or export a ddc.Tracking design, which limits only the "
            "inputs."
        )

    def _report(self) -> Report:
        report, law, plan = super()._report(), self._law, self._plan
        dense = int(np.sum(plan.knots == np.arange(len(plan.knots))))
        length = plan.knots[-1] + 1
        horizon = f"{dense} samples one by one" if dense > 1 else f"{dense} sample one by one"
        if length > dense:
            horizon += f", and then coarsely up to {length}"
        rows = [("horizon", horizon)]
        rates = [
            f"{name} {low:g} to {high:g} a sample"
            for name, low, high in zip(law.inputs, *plan.rate_limits, strict=True)
            if np.isfinite([low, high]).any()
        ]
        # The room is kept in the linear plant's signals, so it is shown where a limit lies.
        low, high = plan.output_limits
        at_limit = np.where(np.isfinite(high), high, low)
        rooms = plan.room / law.compensation.slopes(at_limit, len(law.inputs))
        outputs = [
            f"{name} {low:g} to {high:g}, less {room:.2g} for noise"
            for name, low, high, room in zip(law.measured, *plan.output_limits, rooms, strict=True)
            if np.isfinite([low, high]).any()
        ]
        if rates:
            rows.append(("rate limits", listing(rates)))
        if outputs:
            rows.append(("output limits", "; ".join(outputs)))
        *said, last = report.sentences
        sentences, facts = [*said, _uncovered_remark(), last], [*report.facts, *rows]
        return replace(report, sentences=sentences, facts=facts, limits=[_uncovered_remark()])
