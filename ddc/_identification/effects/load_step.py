"""A step in an unmeasured load, which enters at an input or at an output.

A step leaves a known signature in the prediction errors. It is matched against them at every time
and at every signal, which is the generalised likelihood ratio test (Willsky and Jones, A
generalized likelihood ratio approach to the detection and estimation of jumps in linear systems,
1976). The errors are whitened first, so whatever the noise model explains, such as drift, does not
count. Nor does anything that a change of the model's parameters would explain as well.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, final

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

from ddc._finding import Finding
from ddc._identification.effects.effect import Effect, Proposal, Sketch, Stage
from ddc._identification.effects.screening import sample_numbers
from ddc._identification.effects.trial_fit import signals_of_parts, simulating, trial_fit
from ddc._identification.prediction_error.criterion import FLOOR, PredictionError
from ddc._identification.prediction_error.joined import parts_of
from ddc._identification.prediction_error.long_arx import solved
from ddc._identification.prediction_error.refine import CONVERGED
from ddc._identification.prediction_error.samples import lagged
from ddc._numerics.linalg import Array
from ddc._records.record import Record

#: A likelihood ratio that earns a joint fit. It is low, since the first model has bent its noise
#: filter to absorb the step.
_HINT = 10.0

#: The fall in the deviance that earns a proposal, beyond the step's own cost.
_LEAST_EVIDENCE = 12.0

#: The step must also explain this share of the errors' variance, for a long log has rare events.
_LEAST_VARIANCE_SHARE = 0.005

#: If more steps than this are needed, they are the noise, or a nonlinearity.
_MOST_STEPS = 4

#: The step and the model are fitted in turn, at most this often.
_MOST_TURNS = 4

#: A step needs this many samples on each side, to be told from a glitch or an initial state.
_MARGIN = 10

#: At least this share of a step's signature must be unlike anything that the model can explain.
_LEAST_DISTINCT_SHARE = 1e-4

#: If the inputs move at most this often each, a misfit that starts with one of the moves may be
#: that move's own response, with another gain. With more moves, that would recur.
_FEW_MOVES = 10

#: A load must then fit better than any such move with another gain, by this much in the deviance.
_LEAST_LEAD = 10.0

#: If the inputs' direct term cancels this share of a step at once, the output never made that step.
_CANCELLED_SHARE = 0.5

#: A step must move an output by this many of its sensor's smallest increments.
_LEAST_INCREMENTS = 2.5

#: It must also move an output by this many times the deviation of the simulation's errors.
_LEAST_DEVIATIONS = 2.0

#: A step below this share of its signal's deviation distorts nothing.
_LEAST_SHARE = 0.1


@final
@dataclass(frozen=True)
class LoadStep(Effect):
    """A constant that is added to one signal, from some time to the end of that experiment."""

    stage = Stage.LOAD
    lasting = False

    signal: int
    #: The first sample with the load, counted through all experiments.
    sample: int
    size: float

    @classmethod
    def proposals(cls, record: Record, fit: PredictionError) -> Iterator[Proposal]:
        if fit.covariance.max() < 2 * FLOOR**2:
            return
        # One step is judged with the others out of the way, so all are fitted.
        steps: list[LoadStep] = []
        cleaned, last = record, fit
        while found := _next_step(cleaned, last):
            step, last = found
            if len(steps) == _MOST_STEPS or _is_a_set_points(step, record, last):
                return
            steps.append(step)
            cleaned = step.removed_from(cleaned)
        for step in steps:
            alone = replace(step, size=-step.size).removed_from(cleaned)
            if _stands_out(step, record, last) and not _is_an_inputs_own(step, record, alone, last):
                yield Proposal(step, fit.score - last.score)
                return

    def refitted(self, record: Record, fit: PredictionError) -> "LoadStep":
        match = _best_match(record, fit, self)
        return self if match is None else match[0]

    def course(self, record: Record) -> Array:
        """Return the load at each sample."""
        samples = np.arange(record.u.shape[1])
        ends = np.cumsum([length for length, _ in record.lengths])
        end = ends[ends > self.sample].min(initial=len(samples))
        return self.size * ((self.sample <= samples) & (samples < end))

    def removed_from(self, record: Record) -> Record:
        m = len(record.u)
        if self.signal < m:
            u = record.u.copy()
            u[self.signal] += self.course(record)
            return replace(record, u=u)
        v = record.v.copy()
        v[self.signal - m] -= self.course(record)
        return replace(record, v=v)

    def restored(self, outputs: Array, record: Record) -> Array:
        if self.signal >= len(record.u):
            outputs = outputs.copy()
            outputs[self.signal - len(record.u)] += self.course(record)
        return outputs

    def cost(self, record: Record) -> float:
        # The size costs log N as usual. The time is one choice in N, which costs twice that.
        return 3 * float(np.log(record.u.shape[1]))

    def finding(self, record: Record) -> Finding:
        name = (*record.inputs, *record.measured)[self.signal]
        starts = np.cumsum([0, *(length for length, _ in record.lengths)])
        experiment = int(np.searchsorted(starts, self.sample, side="right")) - 1
        when = f"sample {self.sample - starts[experiment]}"
        if len(record.lengths) > 1:
            when += f" of experiment {experiment}"
        return Finding(
            "load_step",
            f"{name}: an unmeasured load added a step of {self.size:.3g} near {when}. "
            "It is taken out of the fit.",
            name,
            self.size,
        )

    def sketch(self, record: Record) -> Sketch:
        name = (*record.inputs, *record.measured)[self.signal]
        load = self.course(record)
        return Sketch("sample", f"load at {name}", np.arange(float(len(load))), load)


def _next_step(record: Record, fit: PredictionError) -> tuple[LoadStep, PredictionError] | None:
    """Return the step that the log supports best, if it clearly does, and the fit without it."""
    match = _best_match(record, fit, None)
    if match is None or match[1] < _HINT:
        return None
    step, best = match[0], None
    for _ in range(_MOST_TURNS):
        near = fit if best is None else best[1]
        # An observer gain cannot be held fixed like a noise filter, so the size may be too large.
        shares = (1.0,) if best or fit.model.K is None else (1.0, 0.5)
        tried = [replace(step, size=share * step.size) for share in shares]
        trials = [
            (each, trial)
            for each in tried
            if (trial := trial_fit(each.removed_from(record), near, steps=6))
        ]
        better = min(trials, key=lambda pair: pair[1].score, default=None)
        if better is None or better[1].score > near.score - CONVERGED:
            break
        best = better
        step = best[0].refitted(record, best[1])
    needed = step.cost(record) + _LEAST_EVIDENCE + _LEAST_VARIANCE_SHARE * fit.samples.count
    return best if best and best[1].score < fit.score - needed else None


def _signatures(fit: PredictionError, length: int) -> Array:
    """Return the raw errors after a unit step in each signal, shaped (signals, outputs, time)."""
    model, m, p = fit.model, fit.samples.m, fit.samples.p
    stages = model.stages(lagged(np.ones(length)))
    by_state = model.weights.transpose(2, 1, 0) @ stages
    signatures = np.zeros((m + p, p, length))
    for tap, response in zip(model.taps, np.tensordot(model.B.T, by_state, 1), strict=True):
        if tap.delay < 0:
            response = np.append(response[:, 1:], response[:, -1:], axis=1)
        signatures[tap.input] += lagged(response, max(tap.delay, 0))
    signatures[m:] = np.eye(p)[..., None]
    if model.K is not None:
        signatures[m:] -= np.tensordot(model.K.T, by_state, 1)
    return signatures


class _Matches(NamedTuple):
    """How well a step in each signal, at each sample, matches the errors of a fit."""

    #: The inner products of the step's signature with the errors.
    products: Array
    #: The signature's sum of squares, and how much of that the model cannot imitate.
    energy: Array
    distinct: Array


def _best_match(
    record: Record,
    fit: PredictionError,
    replaced: LoadStep | None,
    allowed: NDArray[np.bool_] | None = None,
) -> tuple[LoadStep, float] | None:
    """Return the likeliest step and twice its log-likelihood ratio, to first order in the model.

    If `fit` is to the log without the step `replaced`, the result takes that one's place.
    `allowed`, shaped (signals, samples), limits where the step may be.
    """
    fitted = record if replaced is None else replaced.removed_from(record)
    numbers, scale = sample_numbers(fitted, fit.samples), fit.samples.scale
    totals = np.zeros((3, len(scale), record.v.shape[1]))
    for part, signals in zip(parts_of(fit), signals_of_parts(fit), strict=True):
        own = None
        if replaced is not None and replaced.signal in signals:
            own = replace(replaced, signal=signals.index(replaced.signal))
        totals[:, signals] += _matches(part, numbers, own, record.v.shape[1])
    products, energy, distinct = totals
    distinct[~(distinct > _LEAST_DISTINCT_SHARE * energy + FLOOR**2)] = np.inf
    if allowed is not None:
        distinct[~allowed] = np.inf
    ratios = products**2 / distinct
    signal, sample = peak = np.unravel_index(np.argmax(ratios), ratios.shape)
    if not ratios[peak] > 0:
        return None
    size = float(products[peak] / distinct[peak] * scale[signal])
    return LoadStep(int(signal), int(sample), size), float(ratios[peak])


def _matches(
    fit: PredictionError, numbers_by_batch: list[Array], replaced: LoadStep | None, count: int
) -> _Matches:
    """Match a step in each signal at each of `count` samples. Too near an end, all is zero."""
    fit = PredictionError(fit.model, fit.samples, fit.whitener)
    samples, p = fit.samples, fit.samples.p
    numbering = dict(zip(samples.batches, numbers_by_batch, strict=True))
    raw = _signatures(fit, samples.longest)
    signatures = fit.weight @ fit.model.whitened(raw[:, :, None])[:, :, 0]

    batches = []
    gram, side = np.zeros(()), np.zeros(())
    for errors in fit.errors():
        numbers = numbering[errors.batch][:, errors.first :]
        runs, length = numbers.shape
        white, slopes = fit.slopes(errors)
        # The noise filter stays fixed. Its slopes contain the step, and would double its size.
        slopes = slopes[: len(slopes) - fit.model.noise.size]
        if replaced is not None:
            load = np.zeros((1, p, runs, length))
            for run, time in np.argwhere(numbers == replaced.sample):
                load[0, :, run, time:] = signatures[replaced.signal, :, : length - time]
            size = replaced.size / samples.scale[replaced.signal]
            white = white + size * errors.beyond_own_terms(load)[0]
        gram, side = gram + slopes @ slopes.T, side + slopes @ white
        if length > 2 * _MARGIN:
            batches.append((numbers, errors.span, white, slopes))
    found = _Matches(*np.zeros((3, len(signatures), count)))
    if not batches:
        return found

    inverse, inner = solved(gram, np.eye(len(gram))), np.s_[..., _MARGIN:-_MARGIN]
    for numbers, span, white, slopes in batches:
        runs, length = numbers.shape
        unexplained = (white - (inverse @ side) @ slopes).reshape(runs, p, length)
        match_errors, match_span = _matcher(unexplained), _matcher(span)
        match_slopes = _matcher(slopes.reshape(-1, runs, p, length))
        for signal, signature in enumerate(signatures[..., :length]):
            energy = np.cumsum((signature**2).sum(axis=0))[::-1]
            shared = match_slopes(signature)
            distinct = (
                energy
                - (match_span(signature) ** 2).sum(axis=0)
                - (shared * np.tensordot(inverse, shared, 1)).sum(axis=0)
            )
            found.products[signal, numbers[inner]] = match_errors(signature)[inner]
            found.energy[signal, numbers[inner]] = energy[inner]
            found.distinct[signal, numbers[inner]] = distinct[inner]
    return found


def _matcher(rows: Array) -> Callable[[Array], Array]:
    """Return what gives the inner products of `rows` with a signature that starts at each time.

    `rows` is shaped (..., outputs, time), and a signature (outputs, time).
    """
    length = rows.shape[-1]
    size = next_fast_len(2 * length, real=True)
    spectra = rfft(rows, size)

    def matched(signature: Array) -> Array:
        spectrum = (spectra * rfft(signature, size).conj()).sum(axis=-2)
        return np.asarray(irfft(spectrum, size)[..., :length])

    return matched


def _stands_out(step: LoadStep, record: Record, fit: PredictionError) -> bool:
    """Tell whether the step moves an output by more than the noise and the sensor's resolution."""
    m, scale = fit.samples.m, fit.samples.scale
    if abs(step.size) < _LEAST_SHARE * scale[step.signal]:
        return False
    fit = simulating(fit) or fit
    length = min(int(np.count_nonzero(step.course(record))), fit.samples.longest)
    signature = _signatures(fit, max(length, 2))[step.signal]
    moved = np.abs(signature).max(axis=1) * abs(step.size) / scale[step.signal]
    left = np.hstack([errors.raw.reshape(len(moved), -1) for errors in fit.errors()]).std(axis=1)
    increments = np.array([np.diff(np.unique(y)).min(initial=np.ptp(y)) for y in record.v])
    least = np.maximum(_LEAST_DEVIATIONS * left, _LEAST_INCREMENTS * increments / scale[m:])
    return bool((moved > least).any())


def _is_a_set_points(step: LoadStep, record: Record, fit: PredictionError) -> bool:
    """Tell whether the step is one of a set point, and `fit` the inverse of the controller.

    A controller's law, solved for the output, is a model with a direct term, to whose output the
    set point adds. It fits without any noise. The output does not jump as it would under a load,
    because the input's jump cancels the step.
    """
    m, scale = fit.samples.m, fit.samples.scale
    if step.signal < m:
        return False
    direct = _signatures(fit, 2)[:m, step.signal - m, 0]
    jumps = (record.u[:, step.sample] - record.u[:, step.sample - 1]) / scale[:m]
    return bool(-(direct @ jumps) * scale[step.signal] / step.size > _CANCELLED_SHARE)


def _is_an_inputs_own(step: LoadStep, record: Record, alone: Record, fit: PredictionError) -> bool:
    """Tell whether a rare move of an input, with another gain, explains the log as well.

    `alone` is `record` without the other steps, and `fit` is to the log without any.
    """
    moves = np.diff(record.u, prepend=record.u[:, :1]) != 0
    moves[moves.sum(axis=1) > _FEW_MOVES * len(record.lengths)] = False
    if not moves.any():
        return False
    allowed = np.vstack([moves, np.zeros(record.v.shape, bool)])
    own, load = _best_match(alone, fit, step, allowed), _best_match(alone, fit, step)
    return own is not None and load is not None and own[1] > load[1] - _LEAST_LEAD
