"""The tuning of PID loops: the pairing, the gains, and then the set points' weights."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ddc._checks.table import doubt_about
from ddc._errors import DDCError, ExcitationError, InfeasibleError
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.frequency_response import Figures, LoopAnalysis, slowest_angle
from ddc._loops.pid.gains import PIDGains
from ddc._loops.pid.loops import PIDLoops
from ddc._loops.pid.pairing import pairings
from ddc._loops.pid.setpoint_weights import Response, responses
from ddc._loops.specification import (
    MET,
    Specification,
    Tuned,
    analysis_for,
    asked_limits,
    limited_by,
    out_of_reach,
    require_steady_gain,
    tuned,
)
from ddc._loops.tuning import Cost, Search
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._progress import working

#: So many pairings are tuned in full.
_MOST_PAIRINGS = 3

#: Loops whose sensitivity cannot be held below this are too fragile to offer, unless asked for.
_FRAGILE = 4.0

#: A derivative is kept only if it leaves less than this share of the error.
_WORTHWHILE = 0.98

#: A pairing's error counts this much more for its distance, which the figures of small signals do
#: not show: a weak input, or loops that fight each other, reach the limits sooner.
_AWKWARD = 0.2

#: A loop whose certified set takes up more than this share of its margin is unlikely to be proved.
_PROVABLE = 0.97

#: The set points' shares in the cost that are tried, when the loop for loads settles too late.
_STEP_SHARES = (0.5, 0.8, 1.0)

_OTHERWISE = "Tracking is not bound to a PID's form, and may do better."


class TunedPID(NamedTuple):
    """Gains, their law, and what to tell their user."""

    gains: PIDGains
    law: Law
    cautions: tuple[str, ...]
    limited_by: str


class _Candidate(NamedTuple):
    loops: PIDLoops
    search: Search
    tuning: Tuned
    steps: list[Response]
    #: The summed errors after a load at each input.
    load: float

    @property
    def rank(self) -> tuple[bool, int, bool, float]:
        """Less is better: first within the wishes, then certified, and then with little error."""
        specification, (trial, _, cautions) = self.loops.specification, self.tuning
        fragile = trial.figures.peak.max() > max(_FRAGILE, specification.peak)
        asked = specification.confidence is not None and not doubt_about(self.loops.model)
        error = self.load * (_WORTHWHILE if len(trial.x) == 2 * len(self.steps) else 1)
        error *= np.exp(_AWKWARD * self.loops.pairing.distance)
        # Where the wishes are out of reach, a tenth off the peak is worth more than half the error.
        error *= float(trial.figures.peak.max()) ** (8 * bool(cautions))
        return bool(fragile), len(cautions), asked and trial.figures.share.max() > _PROVABLE, error


def _cost(step_share: float) -> Cost:
    def cost(figures: Figures) -> float:
        return (1 - step_share) * figures.load + step_share * figures.step

    return cost


def _search(loops: PIDLoops, derivative: bool, near: Array | None) -> Search:
    """Explore from several shapes, since a gain that has shrunk to nothing never grows back."""
    groups = [*loops.starts(derivative), *([] if near is None else loops.with_derivative(near))]
    search = Search(loops.judged, [], loops.bounds(np.vstack(groups)))
    for starts in groups:
        search.explore(starts, _cost(0.0), asked_limits(loops.model, loops.specification))
    return search


def _tune(loops: PIDLoops, search: Search, step_share: float = 0.0) -> Iterator[_Candidate]:
    """Yield the best tuning, if its loop is stable."""
    if search.trials:
        tuning = tuned(search, _cost(step_share), loops.model, loops.specification, loops.matrix)
        if found := responses(loops, tuning.trial.x):
            yield _Candidate(loops, search, tuning, *found)


def _candidates(
    model: IdentifiedModel, specification: Specification, analysis: LoopAnalysis, kind: str
) -> list[_Candidate]:
    """Tune PI loops for the likeliest pairings, and PID loops from them. The best come first."""
    found: list[_Candidate] = []
    refusals: list[DDCError] = []
    slowest = slowest_angle(model.plant, model.samples)
    for group in pairings(model.plant, specification.tracked, slowest):
        for pairing in group[:_MOST_PAIRINGS]:
            loops, near = PIDLoops(model, specification, analysis, pairing), None
            for derivative in (False, True)[: 1 + (kind == "pid")]:
                try:
                    for each in _tune(loops, _search(loops, derivative, near)):
                        found.append(each)
                        near = each.tuning.trial.x
                except (ExcitationError, InfeasibleError) as refusal:
                    refusals.append(refusal)
        if usable := [each for each in found if not each.rank[0]]:
            return sorted(usable, key=lambda each: each.rank)
    advice = ('kind="pid" adds damping, which may be enough. ' if kind == "pi" else "") + _OTHERWISE
    if refusals and not found:
        if isinstance(refusals[0], ExcitationError):
            raise refusals[0]
        raise InfeasibleError(f"With a {kind.upper()}: {refusals[0]} {advice}")
    outcome = "none that was tried keeps the fitted plant stable"
    if found:
        peak = min(each.tuning.trial.figures.peak.max() for each in found)
        outcome = f"the best has a sensitivity peak of {peak:.1f}, which leaves almost no margin"
    raise InfeasibleError(f"No {kind.upper()} can do this job: {outcome}. {advice}")


def _in_time(candidates: list[_Candidate], wanted: float) -> _Candidate:
    """Return the best loops that can settle in time, giving up as little on loads as it takes."""

    def settling(each: _Candidate) -> float:
        return max(step.quickest(wanted).settling for step in each.steps)

    if settling(candidates[0]) <= wanted:
        return candidates[0]
    peers = [each for each in candidates if each.rank[:2] == candidates[0].rank[:2]]
    retuned = [_tune(each.loops, each.search, share) for each in peers for share in _STEP_SHARES]
    tried = [(settling(each), each) for each in chain(peers, *retuned)]
    fastest, best = min(tried, key=lambda pair: pair[0])
    if fastest <= MET * wanted:
        quick = [each for time, each in tried if time <= max(wanted, fastest)]
        return min(quick, key=lambda each: each.rank)
    model, (trial, limits, _) = best.loops.model, best.tuning
    reason = limited_by(trial.figures, limits, model.exact)
    raise InfeasibleError(f"{out_of_reach(wanted, fastest, reason, model)} {_OTHERWISE}")


def tune_pid(model: IdentifiedModel, specification: Specification, kind: str) -> TunedPID:
    """Tune for the least error after loads within the wishes, and then for quick steps."""
    require_steady_gain(model, specification.tracked)
    analysis = analysis_for(model, specification.tracked, specification.confidence)
    wanted = (
        None
        if specification.settling_time is None
        else specification.settling_time / model.record.dt
    )
    with working("tuning"):
        candidates = _candidates(model, specification, analysis, kind)
        best = candidates[0] if wanted is None else _in_time(candidates, wanted)
        shapes = [step.quickest(wanted) for step in best.steps]
    trial, limits, cautions = best.tuning
    reason = limited_by(trial.figures, limits, model.exact)
    if wanted is not None:
        if max(shape.settling for shape in shapes) < wanted:
            reason = "settling_time"
        shapes = [step.slowed(each, wanted) for step, each in zip(best.steps, shapes, strict=True)]
    weights, lags = np.array(shapes)[:, :2].T
    gains = best.loops.gains(trial.x, weights, lags)
    cautions = tuple(f"{caution} {_OTHERWISE}" for caution in cautions)
    return TunedPID(gains, best.loops.law(gains), cautions, reason)
