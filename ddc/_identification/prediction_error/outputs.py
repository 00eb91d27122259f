"""The choice between one fit to each output and one fit to all of them.

The outputs of a stable plant in open loop are fitted one by one, and joined. They then share their
modes only if the BIC asks for it. A log with feedback or measured disturbances, and a plant that is
not clearly stable, get the general search on all outputs at once.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddc._identification.prediction_error.branch_search import Outcome, quick_fit
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.input_origin import origin
from ddc._identification.prediction_error.joined import JoinedFit, parts_of
from ddc._identification.prediction_error.long_arx import balancing_projections
from ddc._identification.prediction_error.paths import Path
from ddc._identification.prediction_error.predictor import Predictor, radius
from ddc._identification.prediction_error.refine import (
    evaluate_predictor,
    improved,
    refined,
    retimed,
)
from ddc._identification.prediction_error.samples import Samples, Tap
from ddc._identification.prediction_error.search import MOST_STATES, best_fit, least_gain
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array
from ddc._progress import working

#: An output is fitted alone only if a run spans this many of its slowest time constants.
_STABLE_SPANS = 8.0

#: A dead time beyond this share of a run may be a weak path's accident.
_DOUBTFUL_DELAY_SHARE = 0.05

#: The general search on all outputs is quick enough to be a second opinion up to this many paths.
_FEW_PATHS = 8

#: For one loop, the quick search is trusted up to this many states.
_LAG_STATES = 2

#: Outputs can share modes only if each input's dead times to them differ by at most this much.
_DELAY_SPREAD = 2

#: A model with shared modes is refined only if its errors' variances start below this many times
#: those of the separate fits.
_WORTH_REFINING = 3.0


def best_model(
    samples: Samples, paths: tuple[Path, ...] = (), near: PredictionError | None = None
) -> PredictionError | None:
    """Return the best predictor found, or None if the samples are too few for any.

    An output keeps its part of the earlier fit `near` if its samples are the same.
    """
    source = origin(samples)
    earliest = -int(source.direct)
    if samples.m * samples.p == 1 and not source.feedback and not paths:
        return _one_loop(samples, earliest)
    if source.feedback or len(samples.d_scale):
        return _jointly(samples, earliest, source.feedback, paths)
    outcomes = []
    for i in range(samples.p):
        own = samples.of_output(i)
        if isinstance(near, JoinedFit) and _same(near.parts[i].samples, own):
            outcomes.append(Outcome(near.parts[i], complete=True))
            continue
        with working(f"fitting output {i + 1} of {samples.p}"):
            outcome = _alone(own, earliest)
        if samples.p == 1 and outcome and not unread_inputs(outcome.fit):
            return outcome.fit
        if outcome is None or not _stands_alone(outcome.fit):
            return _jointly(samples, earliest, False, paths)
        outcomes.append(outcome)
    joined = JoinedFit([each.fit for each in outcomes], samples)
    if samples.p == 1 or idle_inputs(joined):
        return joined
    few, allowance = samples.m * samples.p <= _FEW_PATHS, 0.0
    longest = max(tap.delay for tap in joined.model.taps)
    if few and not _DELAY_SPREAD < longest < _DOUBTFUL_DELAY_SHARE * samples.longest:
        # With no sure dead times to tell the paths apart, one model of all outputs is the safer.
        shared, allowance = _jointly(samples, earliest, False, paths), joined.charge
    elif few and not all(each.complete for each in outcomes):
        shared = _jointly(samples, earliest, False, paths)
    else:
        shared = _with_shared_modes(joined, earliest)
    return shared if shared and shared.merit < joined.merit + allowance else joined


def refitted(near: PredictionError, samples: Samples, *, retime: bool) -> PredictionError | None:
    """Fit the structure of `near` to slightly different samples. None if it diverges."""
    if isinstance(near, JoinedFit):
        parts = []
        for i, earlier in enumerate(near.parts):
            own = samples.of_output(i)
            part = earlier if _same(earlier.samples, own) else refitted(earlier, own, retime=retime)
            if part is None:
                return None
            parts.append(part)
        return JoinedFit(parts, samples)
    fit = evaluate_predictor(near.model, samples, near)
    if fit is None:
        return None
    fit = refined(fit)
    if retime:
        fit = retimed(fit, earliest=min(0, *(tap.delay for tap in fit.model.taps)))
    return fit


def idle_inputs(fit: PredictionError) -> list[int]:
    """Return the inputs that the log shows to have no effect on any output."""
    if isinstance(fit, JoinedFit):
        return sorted(set.intersection(*(set(unread_inputs(part)) for part in parts_of(fit))))
    model, idle = fit.model, []
    if fit.samples.m == 1:
        return []
    for j in range(fit.samples.m):
        own = np.array([tap.input == j for tap in model.taps])
        without = PredictionError(replace(model, B=model.B * ~own), fit.samples, fit.weight)
        if without.score - fit.score < (model.n + 1) * np.log(fit.samples.count):
            idle.append(j)
    return idle


def unread_inputs(part: PredictionError) -> list[int]:
    """Return the inputs that one output's model does not read."""
    return sorted(set(range(part.samples.m)) - {tap.input for tap in part.model.taps})


def _same(one: Samples, other: Samples) -> bool:
    return len(one.batches) == len(other.batches) and all(
        a.resting == b.resting
        and np.array_equal(a.start, b.start)
        and np.array_equal(a.u, b.u)
        and np.array_equal(a.y, b.y)
        for a, b in zip(one.batches, other.batches, strict=True)
    )


def _one_loop(samples: Samples, earliest: int) -> PredictionError | None:
    """Fit one input and one output. Here the general search is cheap enough for all but a lag."""
    quick = quick_fit(samples, earliest)
    if quick and quick.complete and _stands_alone(quick.fit) and quick.fit.model.n <= _LAG_STATES:
        return quick.fit
    return best_fit(samples, earliest, feedback=False)


def _alone(samples: Samples, earliest: int) -> Outcome | None:
    """Fit a single output. The general search runs only if the quick one leaves a doubt."""
    quick = quick_fit(samples, earliest)
    if quick and quick.complete and _stands_alone(quick.fit):
        return quick
    fit = _searched(samples, earliest, False, ())
    if fit is not None:
        for j in range(samples.m):
            kept = [k for k, tap in enumerate(fit.model.taps) if tap.input != j]
            if kept:
                taps = tuple(fit.model.taps[k] for k in kept)
                fit = improved(fit, replace(fit.model, B=fit.model.B[:, kept], taps=taps))
    if quick and (fit is None or quick.fit.merit < fit.merit):
        fit = quick.fit
    return None if fit is None else Outcome(fit, complete=False)


def _stands_alone(part: PredictionError) -> bool:
    """Tell whether an output's model is clearly stable. Other modes must not be counted twice."""
    slowest = max(np.exp(-_STABLE_SPANS / part.samples.longest), 0.8)
    return part.model.K is None and radius(part.model.A) < slowest


def _jointly(
    samples: Samples, earliest: int, feedback: bool, paths: tuple[Path, ...]
) -> PredictionError | None:
    """Run the general search on all outputs.

    The dead time of an input without effect is an accident of the noise, and would cost the
    controller a state for each sample. So that input gets none.
    """
    fit = _searched(samples, earliest, feedback, paths)
    if fit is None:
        return None
    loaded = {path.entry for path in paths if path.at_input}
    for j in idle_inputs(fit):
        model = fit.model
        kept = [k for k, tap in enumerate(model.taps) if tap.input != j]
        if j not in loaded and any(tap.delay > 0 for tap in model.taps if tap.input == j):
            taps = (*(model.taps[k] for k in kept), Tap(j, 0))
            B = np.pad(model.B[:, kept], ((0, 0), (0, 1)))
            trial = evaluate_predictor(_in_order(replace(model, B=B, taps=taps)), samples, fit)
            fit = refined(trial) if trial else fit
    return fit


def _searched(
    samples: Samples, earliest: int, feedback: bool, paths: tuple[Path, ...]
) -> PredictionError | None:
    """Run the general search with the inputs in an order that their values alone decide.

    It takes the inputs in turn, so the order of the log's columns would change what it finds.
    """
    inputs = _ranked(np.concatenate([b.u.reshape(samples.m, -1) for b in samples.batches], axis=1))
    if paths or inputs == sorted(inputs):
        return best_fit(samples, earliest, feedback, paths)
    fit = best_fit(samples.of_inputs(inputs), earliest, feedback)
    if fit is None:
        return None
    if samples.presumed and not fit.samples.presumed:
        samples = samples.restless()
    taps = tuple(Tap(inputs[tap.input], tap.delay) for tap in fit.model.taps)
    return PredictionError(_in_order(replace(fit.model, taps=taps)), samples, fit.weight)


def _ranked(signals: Array) -> list[int]:
    """Order signals by when they move, and then by how far. Units and signs do not count."""
    keys = [((np.diff(each) == 0).tobytes(), (-np.abs(each).round(6)).tolist()) for each in signals]
    return sorted(range(len(signals)), key=lambda j: keys[j])


def _in_order(model: Predictor) -> Predictor:
    """Sort the taps by their input."""
    order = sorted(range(len(model.taps)), key=lambda k: model.taps[k])
    return replace(model, B=model.B[:, order], taps=tuple(model.taps[k] for k in order))


def _with_shared_modes(joined: JoinedFit, earliest: int) -> PredictionError | None:
    """Return the best reduction to fewer states and one dead time for each input, if any fits."""
    samples = joined.samples
    starts = [
        fit
        for model in _reductions(joined)
        if (fit := evaluate_predictor(model, samples, joined))
        and (fit.covariance.diagonal() < _WORTH_REFINING * joined.covariance.diagonal()).all()
    ]
    best = None
    for start in starts[:2]:
        rival = best or joined
        trial = refined(start, 12, rival.merit)
        if trial.merit < rival.merit - least_gain(samples):
            best = trial
    return best and retimed(best, earliest)


def _reductions(joined: JoinedFit) -> Iterator[Predictor]:
    """Yield balanced truncations of rising order, while they have fewer parameters."""
    model, m = joined.model, joined.samples.m
    delays = [[tap.delay for tap in model.taps if tap.input == j] for j in range(m)]
    if any(max(each) - min(each) > _DELAY_SPREAD for each in delays):
        return
    taps = tuple(Tap(j, min(each)) for j, each in enumerate(delays))
    B, C = np.column_stack([model.column(j) for j in range(m)]), joined.whitener @ model.C
    reached, seen = doubling(model.F.T, None, B @ B.T, True), doubling(model.F, None, C.T @ C, True)
    if reached is None or seen is None:
        return
    separate = sum(part.model.parameters for part in joined.parts)
    for left, right in balancing_projections(reached, seen):
        reduced = Predictor(
            left @ model.F @ right, left @ B, None, model.C @ right, taps, model.noise
        )
        if reduced.n > min(model.n - 1, MOST_STATES) or reduced.parameters >= separate:
            return
        yield reduced
