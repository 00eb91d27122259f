"""Design from outputs alone, with the evidence and the concerns that noisy data call for."""

from collections.abc import Iterator
from dataclasses import replace

import control as ct
import numpy as np

from ddc._analysis.evidence import Evidence
from ddc._analysis.loop import Loop, Posed
from ddc._errors import InfeasibleError
from ddc._procedures.nominal import nominal
from ddc._procedures.pose_outputs import response_time
from ddc._regression.closed_loop import feedback_advice
from ddc._regression.faults import NO_SPARE_SAMPLES
from ddc._regression.past import Past
from ddc._regression.weak_inputs import weak_advice, weak_inputs
from ddc._results.outcome import Outcome
from ddc._synthesis.routes import Routes

#: A given lag is too small if a longer one cuts the residuals by this factor.
_BETTER = 1.5


def from_outputs(routes: Routes, posed: Posed, past: Past, best: Past | None) -> Outcome:
    """Design for `past`. `best` is the regression that noisy data would have chosen."""
    try:
        outcome = nominal(routes, posed.problem, past.trust)
    except InfeasibleError as error:
        if past.unconfirmed is None or past.unconfirmed == NO_SPARE_SAMPLES:
            raise
        raise InfeasibleError(f"{error} But the data may be to blame. {past.unconfirmed}") from None
    plant, loop = posed.problem.plant.spread.centre(), Loop(posed, outcome.K)
    horizon = round(min(response_time(past, plant, loop.gain), 50))
    evidence = Evidence(past, plant, loop.gain, loop.plausible, horizon)
    if not past.fits_exactly:
        for concern in (*_concerns(loop, past, best), *evidence._concerns()):
            outcome = outcome.cautioned(concern)
    return replace(outcome, evidence=evidence)


def _concerns(loop: Loop, past: Past, best: Past | None) -> Iterator[str]:
    if weak := weak_inputs(past):
        yield weak_advice(weak)
    if advice := feedback_advice(past):
        yield advice
    if loop.posed.problem.integrators and not past.clear_at_dc:
        yield (
            "Integral action may be impossible: the fitted steady-state gain is singular to "
            "within the noise, as with a zero at DC. Design without it, or record an "
            "experiment that holds each input until the outputs settle."
        )
    if best is None or best.lag <= past.lag:
        return
    plant = ct.ss(*best.realise(best.fit.Z), best.record.dt)
    radius = np.abs(ct.feedback(plant, loop.posed.wiring.controller(loop.K)).poles()).max()
    if (past.fit.noise[-past.p :] > _BETTER * best.fit.noise[-past.p :]).any() or radius >= 1:
        yield (
            f"lag={past.lag} is too small: lag {best.lag} explains the data better, so this "
            "controller ignores part of the plant. Leave out lag."
        )
