"""The tuning of PID loops: the pairing, the gains, and then the set points' weights.

The gains give the least integrated absolute error after loads, within limits on the sensitivity
peak and the noise. That is the aim of Åström and Hägglund (2006), "Advanced PID Control".
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._checks.table import doubt_about
from ddc._errors import DDCError, ExcitationError, InfeasibleError
from ddc._identification.effects.backlash import Backlash
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.frequency_response import LoopAnalysis, LoopFigures, slowest_angle
from ddc._loops.analysis.step_response import measure
from ddc._loops.analysis.step_sums import StepSums
from ddc._loops.pid.exploration import Explored, best_starts, explore_pairing
from ddc._loops.pid.gains import PIDGains
from ddc._loops.pid.loops import PIDLoops
from ddc._loops.pid.pairing import pairings
from ddc._loops.pid.setpoint_weights import (
    SetpointResponse,
    SetpointShape,
    first_supported,
    responses,
)
from ddc._loops.search import Cost, Search, StableLoop
from ddc._loops.setpoint_shaping import setpoint_steps, shaped_for_the_log
from ddc._loops.specification import Specification, analysis_for, require_steady_gain
from ddc._loops.tuning import (
    SETTLING_TOLERANCE,
    Tuning,
    best_tuning,
    limited_by,
    out_of_reach,
)
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._progress import working

#: So many pairings are looked at.
_MOST_PAIRINGS = 3

#: Of those, one is tuned if its best start has at most this many times the least error of any.
_CLOSE_PAIRING = 2.0

#: Loops whose sensitivity cannot be held below this are too fragile to offer, unless asked for.
_FRAGILE_PEAK = 4.0

#: A derivative is kept only if it leaves less than this share of the error.
_DERIVATIVE_WORTH = 0.98

#: A notch has to be built beside the PID block, so it must leave less than this share of the error.
_NOTCH_WORTH = 0.8

#: A notch's period is at least this many samples. At two, its poles would not be stable.
_SHORTEST_NOTCH = 2.02

#: A pairing's error counts this much more for its distance, which the figures of small signals do
#: not show: a weak input, or loops that fight each other, reach the limits sooner.
_PAIRING_PENALTY = 0.2

#: A loop whose uncertainty set takes up more than this share of its margin is seldom proved.
_PROVABLE_SHARE = 0.97

#: Where the specification is out of reach, errors are weighed by this power of the peak. A tenth
#: off the peak is then worth more than half the error.
_PEAK_POWER = 8

#: The set points' shares in the cost that are tried, when the loop for loads settles too late.
_STEP_SHARES = (0.5, 0.8, 1.0)

#: Play adds phase lag at small amplitudes, on which integral action cycles. So the integral time
#: is made longer, by the first of these factors that leaves a step with little overshoot.
_STRETCHES_BEHIND_PLAY = (1.6, 2.2, 3.0)

#: That overshoot, with the set point's full weight. Each reversal has to cross the play.
_OVERSHOOT_BEHIND_PLAY = 0.05

#: The factors hold in full from this share of the logged input's range on, and less below it.
_LARGE_PLAY = 0.1


def _try_tracking_remark() -> str:
    return f"{wording.TRACKING} not bound to a PID's form, and may do better."


class TunedPID(NamedTuple):
    """Gains, their law, and what to tell their user."""

    gains: PIDGains
    law: Law
    cautions: tuple[str, ...]
    limited_by: str


class _Rank(NamedTuple):
    """Less is better: first within the specification, then certified, also with one more sample
    of delay, and then with little error.
    """

    fragile: bool
    cautions: int
    unprovable: bool
    no_spare_sample: bool
    error: float

    @property
    def flawless(self) -> bool:
        """Whether only less error could be better."""
        return not (self.fragile or self.cautions or self.unprovable or self.no_spare_sample)


class _Candidate(NamedTuple):
    loops: PIDLoops
    search: Search
    tuning: Tuning
    steps: list[SetpointResponse]
    #: The summed errors after a load at each input.
    load: float

    @property
    def rank(self) -> _Rank:
        """The order of preference among candidates."""
        specification, (loop, limits, cautions) = self.loops.specification, self.tuning
        fragile = loop.figures.peak.max() > max(_FRAGILE_PEAK, specification.peak)
        asked = specification.confidence is not None and not doubt_about(self.loops.model)
        error = self.load * _handicap(self.loops, loop.x)
        if cautions:  # the specification is out of reach
            error *= float(loop.figures.peak.max()) ** _PEAK_POWER
        unprovable = asked and loop.figures.share.max() > _PROVABLE_SHARE
        no_spare_sample = specification.spare_sample and limits.late_peak is None
        return _Rank(bool(fragile), len(cautions), unprovable, no_spare_sample, error)


def _handicap(loops: PIDLoops, x: Array) -> float:
    """Return the factor on the error that stands for a pairing's distance and for extra parts."""
    factor = float(np.exp(_PAIRING_PENALTY * loops.pairing.distance))
    if len(x) == 2 * len(loops.notches):  # no derivative
        factor *= _DERIVATIVE_WORTH
    return factor / _NOTCH_WORTH if any(loops.notches) else factor


def _promise(loops: PIDLoops, loop: StableLoop) -> float:
    """Return the logarithm of the load error, with its handicap."""
    return float(loop.figures.load_error + np.log(_handicap(loops, loop.x)))


def _cost(step_share: float) -> Cost:
    def cost(figures: LoopFigures) -> float:
        return (1 - step_share) * figures.load_error + step_share * figures.setpoint_error

    return cost


def _tune(loops: PIDLoops, search: Search, step_share: float = 0.0) -> Iterator[_Candidate]:
    """Yield the best tuning, if its loop is stable."""
    if search.stable_loops:
        tune = partial(
            best_tuning, search, _cost(step_share), loops.model, loops.specification, loops.matrix
        )
        try:
            tuning = tune()
        except ExcitationError:
            # Only a loop of high gain shows which way a slow plant moves, and few were tried.
            derivative = len(search.stable_loops[0].x) > 2 * len(loops.notches)
            search.sample(np.vstack(list(loops.starts(derivative))))
            tuning = tune()
        if found := responses(loops, tuning.loop.x):
            yield _Candidate(loops, search, tuning, *found)


def _notch_choices(analysis: LoopAnalysis) -> list[tuple[float, ...]]:
    """Return the loops' notches to try: none, and one on each measurement's strongest hum."""
    periods = []
    for output in analysis.tracked:
        angles = [line.angle for line in analysis.hum if line.output == output and line.steady]
        periods.append(max(2 * np.pi / angles[0], _SHORTEST_NOTCH) if angles else 0.0)
    none = (0.0,) * len(periods)
    return [none, tuple(periods)] if any(periods) else [none]


def _notch_caution(loops: PIDLoops, gains: PIDGains) -> str:
    """Say what the gains would do if they were entered without their notches."""
    model = loops.model
    names = [y for (y, _), period in zip(gains.pairing, gains.notch_period, strict=True) if period]
    bare = loops.law(replace(gains, notch_period=0 * gains.notch_period))
    analysis = analysis_for(model, bare.tracked, None, final=True)
    metrics = measure(bare, analysis, model.scale)
    outcome = "the loop is unstable"
    if np.isfinite(metrics.peak):
        noise = listing([f"{value:.2g}" for value in metrics.input_noise])
        outcome = (
            f"nothing is certified, the sensitivity peak is {metrics.peak:.2f}, and the input "
            f"noise is {noise}"
        )
    return (
        f"These gains need a notch filter against the hum in {listing(names)}: see "
        f"{wording.NOTCH}. The runner and the C code have it. Without it, {outcome}."
    )


def _explorations(choices: list[PIDLoops], kind: str) -> Iterator[list[Explored]]:
    """Yield the searches of the pairings whose starts are close to the best, then the others'."""
    starts = [best_starts(loops, list(loops.starts(derivative=False))) for loops in choices]
    merits = [
        each[0].merit + _PAIRING_PENALTY * loops.pairing.distance if each else np.inf
        for loops, each in zip(choices, starts, strict=True)
    ]
    close = min(merits, default=np.inf) + np.log(_CLOSE_PAIRING)
    # A start's merit does not show what a notch gains, so a pairing is judged as a whole.
    likely = {loops.pairing for loops, merit in zip(choices, merits, strict=True) if merit <= close}
    likely.update(loops.pairing for loops in choices[:1])
    for wanted in (True, False):
        yield [
            explored
            for loops, each in zip(choices, starts, strict=True)
            if (loops.pairing in likely) == wanted
            for explored in explore_pairing(loops, each, kind)
        ]


def _tune_likeliest(
    choices: list[PIDLoops], kind: str, refusals: list[DDCError]
) -> list[_Candidate]:
    """Finish the tunings that could be the best, and add to `refusals` why any has failed.

    Finishing seldom lowers an error. So a search that promises more error than a flawless candidate
    has is left, unless a settling time is wanted, for which any might serve.
    """
    found: list[_Candidate] = []
    to_beat = np.inf
    for searches in _explorations(choices, kind):
        for loops, search, loop in sorted(searches, key=lambda e: _promise(e.loops, e.loop)):
            if _promise(loops, loop) > to_beat:
                break
            try:
                for each in _tune(loops, search):
                    found.append(each)
                    if each.rank.flawless and loops.specification.settling_time is None:
                        to_beat = min(to_beat, _promise(loops, each.tuning.loop))
            except (ExcitationError, InfeasibleError) as refusal:
                refusals.append(refusal)
        if np.isfinite(to_beat):
            break
    return found


def _candidates(
    model: IdentifiedModel, specification: Specification, analysis: LoopAnalysis, kind: str
) -> list[_Candidate]:
    """Tune PI loops for the likeliest pairings, and PID loops from them. The best come first."""
    found: list[_Candidate] = []
    refusals: list[DDCError] = []
    slowest, step_sums = slowest_angle(model.plant, model.samples), StepSums(analysis.angles)
    for group in pairings(model.plant, specification.tracked, slowest):
        choices = [
            PIDLoops(model, specification, analysis, step_sums, pairing, notches)
            for pairing, notches in product(group[:_MOST_PAIRINGS], _notch_choices(analysis))
        ]
        found += _tune_likeliest(choices, kind, refusals)
        if usable := [each for each in found if not each.rank.fragile]:
            return sorted(usable, key=lambda each: each.rank)
    advice = (
        f"{wording.WITH_DERIVATIVE} adds damping, which may be enough. " if kind == "pi" else ""
    ) + _try_tracking_remark()
    if refusals and not found:
        if isinstance(refusals[0], ExcitationError):
            raise refusals[0]
        raise InfeasibleError(f"With a {kind.upper()}: {refusals[0]} {advice}")
    outcome = "none that was tried keeps the fitted plant stable"
    if found:
        peak = min(each.tuning.loop.figures.peak.max() for each in found)
        outcome = f"the best has a sensitivity peak of {peak:.1f}, which leaves almost no margin"
    raise InfeasibleError(f"No {kind.upper()} can do this job: {outcome}. {advice}")


def _in_time(candidates: list[_Candidate], wanted: float) -> _Candidate:
    """Return the best loops that can settle in time, giving up as little on loads as it takes."""

    def settling(each: _Candidate) -> float:
        return max(step.quickest(wanted).settling for step in each.steps)

    if settling(candidates[0]) <= wanted:
        return candidates[0]
    first = candidates[0].rank
    peers = [
        each
        for each in candidates
        if (each.rank.fragile, each.rank.cautions) == (first.fragile, first.cautions)
    ]
    retuned = [_tune(each.loops, each.search, share) for each in peers for share in _STEP_SHARES]
    tried = [(settling(each), each) for each in chain(peers, *retuned)]
    fastest, best = min(tried, key=lambda pair: pair[0])
    if fastest <= SETTLING_TOLERANCE * wanted:
        quick = [each for time, each in tried if time <= max(wanted, fastest)]
        return min(quick, key=lambda each: each.rank)
    model = best.loops.model
    reason = limited_by(best.tuning, model.exact)
    raise InfeasibleError(
        f"{out_of_reach(wanted, fastest, reason, model)} {_try_tracking_remark()}"
    )


def _stretched(best: _Candidate, factors: Array) -> _Candidate | None:
    """Multiply each loop's integral time by its factor. None if that would cost margin."""
    loops, loop = best.loops, best.tuning.loop
    x = loop.x.reshape(-1, len(factors)).copy()
    integral_time = np.exp(x[0] - x[1])
    x[1] -= np.log(factors)
    # The derivative's times are shares of the integral time, and are to stay as they are.
    x[2:3] += np.log((integral_time + 1) / (factors * integral_time + 1))
    figures, found = loops.analyse(x.ravel()), responses(loops, x.ravel())
    if figures is None or found is None:
        return None
    if figures.peak.max() > max(loop.figures.peak.max(), loops.specification.peak):
        return None
    tuning = best.tuning._replace(loop=StableLoop(x.ravel(), figures))
    return _Candidate(loops, best.search, tuning, *found)


def _eased_for_play(best: _Candidate) -> _Candidate:
    """Lengthen the integral time of each loop whose actuator has play."""
    model = best.loops.model
    plays = np.zeros(model.m)
    for effect in model.effects:
        if isinstance(effect, Backlash):
            plays[effect.signal] = effect.play / np.ptp(model.logged.u[effect.signal])
    severity = np.minimum(plays / _LARGE_PLAY, 1)[list(best.loops.pairing.inputs)]
    if not severity.any():
        return best
    tried = (_stretched(best, stretch**severity) for stretch in _STRETCHES_BEHIND_PLAY)
    eased = [each for each in tried if each is not None]
    for each in eased:
        highest = max(each.steps[i].weighted.max() for i in np.flatnonzero(severity))
        if highest < 1 + _OVERSHOOT_BEHIND_PLAY:
            return each
    # An integrating plant overshoots with any integral time, and more would only slow it.
    return eased[0] if eased else best


def _supported_shapes(best: _Candidate) -> tuple[list[SetpointShape], bool]:
    """Return each set point's weight and lag, and whether any is slowed for the log's sake."""
    loops = best.loops
    laws = [loops.law(loops.gains(best.tuning.loop.x, weight)) for weight in (0.0, 1.0)]
    unweighted, weighted = setpoint_steps(loops.model, loops.specification, laws)
    found = [
        first_supported(step.ranked(), unweighted[i], weighted[i])
        for i, step in enumerate(best.steps)
    ]
    return [shape for shape, _ in found], any(slowed for _, slowed in found)


def tune_pid(model: IdentifiedModel, specification: Specification, kind: str) -> TunedPID:
    """Tune for the least error after loads within the specification, and then for quick steps."""
    require_steady_gain(model, specification.tracked)
    analysis = analysis_for(model, specification.tracked, specification.confidence)
    wanted = specification.settling_samples(model.record.dt)
    with working("tuning"):
        candidates = _candidates(model, specification, analysis, kind)
        try:
            best = (
                _eased_for_play(candidates[0]) if wanted is None else _in_time(candidates, wanted)
            )
        except InfeasibleError:  # the speed that was asked for comes before a spare sample
            hurried = replace(specification, spare_sample=False)
            assert wanted is not None
            best = _in_time(_candidates(model, hurried, analysis, kind), wanted)
    loop, _, cautions = best.tuning
    reason = limited_by(best.tuning, model.exact)
    if wanted is None:
        shapes, slowed = _supported_shapes(best)
        if slowed:
            reason = f"{reason}; {shaped_for_the_log()}"
    else:
        shapes = [step.quickest(wanted) for step in best.steps]
        if max(shape.settling for shape in shapes) < wanted:
            reason = "settling_time"
        shapes = [step.slowed(each, wanted) for step, each in zip(best.steps, shapes, strict=True)]
    weights = np.array([shape.weight for shape in shapes])
    lags = np.array([shape.lag for shape in shapes], float)
    gains = best.loops.gains(loop.x, weights, lags)
    cautions = tuple(f"{caution} {_try_tracking_remark()}" for caution in cautions)
    if gains.notch_period.any():
        cautions += (_notch_caution(best.loops, gains),)
    return TunedPID(gains, best.loops.law(gains), cautions, reason)
