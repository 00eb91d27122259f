"""The prediction errors of a model, their gradient, and the criterion that ranks models.

The loss is the log-determinant of the errors' covariance, which gives the maximum-likelihood
estimate for Gaussian noise (Ljung 1999, chapter 7). Model structures are compared by the Bayesian
information criterion (BIC; Schwarz 1978).

Each run has nuisance parameters of its own: an offset of each output and, unless it starts at rest,
an initial state. The errors are linear in them, so they are eliminated by least squares at every
evaluation, and projected out of the gradient (variable projection).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from ddc._identification.prediction_error.paths import Path
from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.samples import Batch, Samples, lagged
from ddc._numerics.linalg import Array

#: Errors below this share of a signal are rounding errors, so all such fits count as equally good.
FLOOR = 1e-7

#: A mode counts as slow if the log spans fewer of its time constants than this. It gets half the
#: penalty here, and nearly all of it when it is much slower.
_SLOW_MODE_SPANS = 10.0

#: The fixed part of a slow mode's penalty, in units of the BIC. It matters most in short logs.
_SLOW_MODE_PENALTY = 30.0

#: The part that grows with the log. Together, both parts exceed what a slow mode gains by fitting
#: the drift in real logs, which is about 8% of the errors' variance.
_SLOW_MODE_PENALTY_PER_SAMPLE = 0.08

#: The errors of longer logs are computed again at each use, to save memory.
_MOST_CACHED_SAMPLES = 100_000

#: In a step test, at most this many readings of a disturbance from before the log are estimated.
_MOST_UNREAD = 60


@dataclass(frozen=True, eq=False)
class Errors:
    """One batch's prediction errors, after each run's offset and initial state are fitted.

    The errors are shaped (outputs, runs, time).
    """

    batch: Batch
    #: The index, within each run, of the first sample that is predicted.
    first: int
    #: The errors before the inverse noise model.
    raw: Array
    #: The errors after it, which are white noise if the model is right.
    white: Array
    #: Each run's offset of the outputs, shaped (outputs, runs).
    offset: Array
    #: A constant added to each run's state equation, shaped (states, runs). Together with the
    #: offset, it has the effect of an initial state.
    push: Array
    #: An orthonormal basis of what `offset`, `push` and the paths' initial states can explain of
    #: the weighted errors, shaped (terms, outputs, time).
    span: Array
    #: What each of the model's paths adds where it enters, shaped (runs, time).
    courses: tuple[Array, ...]
    #: What the paths add to the outputs directly.
    disturbed: Array | float

    @property
    def y(self) -> Array:
        """The outputs without their offset, and without the paths that add to them."""
        return self.batch.y[..., self.first :] - (self.offset[..., None] + self.disturbed)

    def beyond_own_terms(self, signals: Array) -> Array:
        """Project the runs' offsets and initial states out of `signals`.

        `signals` is shaped (any, outputs, runs, time). Each becomes one row of the result, ordered
        by run, then output, then time.
        """
        rows = signals.transpose(0, 2, 1, 3).reshape(-1, self.span[0].size)
        span = self.span.reshape(len(self.span), -1)
        return (rows - (rows @ span.T) @ span).reshape(len(signals), -1)


def typical_size(errors: list[Array]) -> float:
    """Return the median magnitude of errors from several batches."""
    return float(np.median(np.abs(np.concatenate(errors, axis=None))))


def _mix_outputs(weight: Array, signals: Array) -> Array:
    """Apply a matrix to the outputs of `signals`, shaped (..., outputs, runs, time)."""
    if weight.size == 1:
        return weight[0, 0] * signals
    return (weight @ signals.reshape(*signals.shape[:-2], -1)).reshape(signals.shape)


def entered(model: Predictor, path: Path, courses: Array) -> Array:
    """Return what each of `courses` takes from the raw errors, if it enters where `path` does.

    They are shaped (any, runs, time), and the result (any, outputs, runs, time).
    """
    if path.at_input:
        return model.through(model.column(path.entry), courses)
    effects = np.zeros((len(courses), len(model.C), *courses.shape[1:]))
    effects[:, path.entry] = courses
    if model.K is not None:
        effects -= model.through(model.K[:, path.entry], lagged(courses))
    return effects


def _first_predicted(model: Predictor, batch: Batch) -> int:
    """Return the first sample that needs no input or disturbance from before the log."""
    if batch.known:
        return 0
    return max([batch.first(model.taps), *(path.reach for path in model.paths)])


def _drive(model: Predictor, batch: Batch, first: int, courses: Sequence[Array]) -> Array:
    """Return the tapped inputs, with the paths that add to them."""
    drive = batch.tapped(model.taps)[..., first:]
    for path, course in zip(model.paths, courses, strict=True):
        if path.at_input:
            drive[[tap.input == path.entry for tap in model.taps]] += course
    return drive


def _added_to_outputs(model: Predictor, courses: Sequence[Array]) -> Array | float:
    if not courses:
        return 0.0
    added = np.zeros((len(model.C), *courses[0].shape))
    for path, course in zip(model.paths, courses, strict=True):
        if not path.at_input:
            added[path.entry] += course
    return added


def _batch_errors(model: Predictor, batch: Batch, weight: Array) -> Errors:
    """Run the predictor on a batch, and fit each run's offset and initial state to its errors."""
    first, p = _first_predicted(model, batch), len(model.C)
    courses = [path.course(batch, first) for path in model.paths]
    y = batch.y[..., first:] - _added_to_outputs(model, courses)
    drive, gains = _drive(model, batch, first, courses), model.B
    if model.K is not None:
        drive, gains = np.concatenate([drive, lagged(y)]), np.hstack([gains, model.K])
    length = y.shape[2]
    # The last row is a unit step, whose response gives the effect of a constant on each state.
    stages = model.stages(np.vstack([drive.reshape(-1, length), np.arange(length) > 0]))
    combined = (model.weights @ gains).transpose(1, 0, 2).reshape(p, -1)
    raw = y - (combined @ stages[:, :-1].reshape(combined.shape[1], -1)).reshape(y.shape)

    # Regress the errors on the nuisance terms. All runs of a batch share these regressors.
    pushes = model.weights.transpose(2, 1, 0) @ stages[:, -1]
    offsets = np.repeat(np.eye(p)[..., None], length, axis=2)
    if model.K is not None:
        offsets -= np.tensordot(model.K.T, pushes, 1)
    moving = [path for path in model.paths if not (batch.resting and batch.calm(path.disturbance))]
    resting = batch.resting and not any(path.at_input for path in moving)
    terms = (offsets if resting else np.concatenate([offsets, pushes]))[:, :, None]
    of_plant = len(terms)
    starts = {
        path: path.free_responses(length, min(path.reach - first, _MOST_UNREAD, length // 4))
        for path in moving
        if len(path.a) or path.reach > first
    }
    for path, responses in starts.items():
        terms = np.concatenate([terms, entered(model, path, responses)])
    white_terms, white = model.whitened(terms), model.whitened(raw)
    Q, R = np.linalg.qr(_mix_outputs(weight, white_terms).reshape(len(terms), -1).T)
    projections = _mix_outputs(weight, white).transpose(1, 0, 2).reshape(y.shape[1], -1) @ Q
    coefficients = np.linalg.lstsq(R, projections.T, rcond=1e-13)[0]

    def residual(errors: Array, terms: Array) -> Array:
        return errors - coefficients.T @ terms[:, :, 0].transpose(1, 0, 2)

    push = np.zeros((model.n, y.shape[1])) if resting else coefficients[p:of_plant]
    amounts = iter(coefficients[of_plant:])
    for path, responses in starts.items():
        for response in responses:
            courses[model.paths.index(path)] += next(amounts)[:, None] * response
    span = Q.T.reshape(-1, p, length)
    return Errors(
        batch,
        first,
        residual(raw, terms),
        residual(white, white_terms),
        coefficients[:p],
        push,
        span,
        tuple(courses),
        _added_to_outputs(model, courses),
    )


class PredictionError:
    """A predictor together with its prediction errors on the samples: a fit.

    `weight` is the matrix that whitens the errors across the outputs, as estimated from an earlier
    fit. `covariance` is the covariance of this fit's errors after the inverse noise model.
    """

    def __init__(self, model: Predictor, samples: Samples, weight: Array | None = None) -> None:
        self.model, self.samples = model, samples
        self.weight = np.eye(samples.p) if weight is None else weight
        #: The degrees of freedom per output: the samples less the runs' nuisance parameters.
        self.freedom, squares = 0.0, np.zeros((samples.p, samples.p))
        self._cached: list[Errors] = []
        for errors in self._compute_errors():
            flat = errors.white.reshape(samples.p, -1)
            squares += flat @ flat.T
            self.freedom += flat.shape[1] - errors.white.shape[1] * len(errors.span) / samples.p
            if samples.count <= _MOST_CACHED_SAMPLES:
                self._cached.append(errors)
        self.covariance = squares / max(self.freedom, 1) + FLOOR**2 * np.eye(samples.p)

    def _compute_errors(self) -> Iterator[Errors]:
        of_paths = sum(len(path.a) for path in self.model.paths)
        for batch in self.samples.batches:
            if batch.y.shape[2] > _first_predicted(self.model, batch) + 1 + of_paths:
                yield _batch_errors(self.model, batch, self.weight)

    def errors(self) -> Iterator[Errors]:
        """Yield each batch's errors."""
        return iter(self._cached) if self._cached else self._compute_errors()

    @cached_property
    def score(self) -> float:
        """The BIC, with a small-sample correction like that of the AICc. Lower is better."""
        count, parameters = self.samples.count, self.model.parameters
        residual_freedom = self.freedom * self.samples.p - parameters - 1
        if residual_freedom < 1 or not np.isfinite(self.covariance).all():
            return np.inf
        log_determinant, runs = np.linalg.slogdet(self.covariance)[1], self.samples.runs
        per_parameter = (
            np.log(count) * count / self.freedom + 2 * (parameters + 1) / residual_freedom
        )
        # Nuisance parameters are penalised too. With many short runs, a model could otherwise gain
        # by adding states, whose initial values absorb the errors.
        nuisance = (count - self.freedom) * self.samples.p * (runs - 1) / runs
        return float(count * log_determinant + parameters * per_parameter + 2 * nuisance)

    @cached_property
    def merit(self) -> float:
        """The BIC plus a penalty for each mode or dead time that spans much of the log.

        The log shows such a response only a few times, so it may just as well be fitting drift or
        nonlinearity. Lower is better.
        """
        count = self.samples.count
        # The slowest pole of each output's noise model is exempt, because it models the drift.
        noise_poles = np.sort(np.abs(self.model.noise_roots[0]))[:, :-1]
        decays = count * np.log(
            np.append(np.abs(np.linalg.eigvals(self.model.A)), noise_poles) + 1e-9
        )
        decays = np.append(decays, [count / tap.delay for tap in self.model.taps if tap.delay > 0])
        merit = self.score + _slow_modes(decays) * self.charge
        for path in self.model.paths:
            # A path that fits drift does not distort the plant, so the fixed part is enough.
            decays = count * np.append(np.log(np.abs(path.poles) + 1e-9), 1 / max(path.delay, 1))
            merit += _slow_modes(decays) * _SLOW_MODE_PENALTY
        return merit

    @property
    def charge(self) -> float:
        """The penalty, in units of the BIC, for explaining something that the log shows once."""
        return _SLOW_MODE_PENALTY + _SLOW_MODE_PENALTY_PER_SAMPLE * self.samples.count

    @property
    def whitener(self) -> Array:
        """The inverse square root of the errors' covariance: the weight for the next fit."""
        values, V = np.linalg.eigh(self.covariance)
        return (V / np.sqrt(np.maximum(values, FLOOR**2))) @ V.T

    def slopes(self, errors: Errors, extra: Array | None = None) -> tuple[Array, Array]:
        """Return the weighted errors as a vector, and minus their Jacobian, a row per parameter.

        The parameters are those of `split`. `extra` holds further regressors, shaped (any, runs,
        time). Each has one coefficient in each output, and these parameters come last.
        """
        model, y = self.model, errors.y
        predicted, p = y - errors.raw, len(y)
        signals = [_drive(model, errors.batch, errors.first, errors.courses), lagged(predicted)]
        if model.K is not None:
            signals.append(lagged(y))
        stages = model.stages(np.concatenate(signals))
        weights = model.weights.transpose(2, 1, 0)[:, None]
        inner = weights @ stages.reshape(model.n, stages.shape[1], -1).transpose(1, 0, 2)
        parts = [inner.reshape(-1, *y.shape)]
        if p > 1:
            parts.append(to_each_output(predicted, p))
        for path, course in zip(model.paths, errors.courses, strict=True):
            parts.append(entered(model, path, path.gradients(errors.batch, errors.first, course)))
        rows = [model.whitened(np.concatenate(parts)), *_noise_gradients(model, errors)]
        if extra is not None:
            rows.append(model.whitened(to_each_output(extra[..., errors.first :], p)))
        rows.append(errors.white[None])
        flat = errors.beyond_own_terms(_mix_outputs(self.weight, np.concatenate(rows)))
        return flat[-1], flat[:-1]

    def weighted(self, errors: Errors, signals: Array) -> Array:
        """Whiten, weight and project `signals` exactly as `slopes` does the errors.

        `signals` is shaped (any, outputs, runs, time).
        """
        return errors.beyond_own_terms(_mix_outputs(self.weight, self.model.whitened(signals)))

    def normal_equations(self) -> tuple[Array, Array]:
        """Return the Gauss-Newton approximation of the Hessian, and minus the gradient."""
        gram, side = np.zeros(()), np.zeros(())
        for errors in self.errors():
            white, slopes = self.slopes(errors)
            gram, side = gram + slopes @ slopes.T, side + slopes @ white
        return gram, side


def _slow_modes(decays: Array) -> float:
    """Count, softly, the modes of which the log spans few time constants."""
    return float(np.sum(1 / (1 + (decays / _SLOW_MODE_SPANS) ** 2)))


def to_each_output(signals: Array, p: int) -> Array:
    """Return each signal in each output alone, shaped (outputs * signals, outputs, runs, time)."""
    placed = np.zeros((p, len(signals), p, *signals.shape[1:]))
    for i in range(p):
        placed[i, :, i] = signals
    return placed.reshape(-1, *placed.shape[2:])


def _noise_gradients(model: Predictor, errors: Errors) -> list[Array]:
    """Return minus the derivatives of the whitened errors by the noise model's coefficients."""
    _, p, order = model.noise.shape
    if not order:
        return []
    slopes = np.zeros((2, p, order, *errors.raw.shape))
    for i, c in enumerate(model.noise[1]):
        both = lfilter([1.0], [1, *c], np.array([-errors.raw[i], errors.white[i]]))
        for j in range(order):
            slopes[:, i, j, i] = lagged(both, j + 1)
    return [slopes.reshape(-1, *errors.raw.shape)]


def plant_parameters(model: Predictor) -> int:
    """Return how many entries of a step move the plant and its observer. They come first."""
    p = len(model.C)
    return model.n * (len(model.taps) + p * (1 if model.K is None else 2)) + p * p * (p > 1)


def split(model: Predictor, step: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Split a step in the parameters, along its last axis, into ``dB, L, dK, V, noise, rest``.

    The parametrisation is local to `model`, so no canonical form is needed: F changes by ``L C``, B
    by dB, K by dK, and C by ``V C``. V is zero for a single output. `noise` is the change of the
    noise model, and `rest` holds the coefficients of any extra regressors. The paths'
    coefficients lie between V and `noise`, and are left out.
    """
    n, p, taps, lead = model.n, len(model.C), len(model.taps), step.shape[:-1]
    columns = taps + p * (1 if model.K is None else 2)
    of_paths = sum(path.size for path in model.paths)
    sizes = np.cumsum([n * columns, p * p * (p > 1), of_paths, model.noise.size])
    inner, V, _, noise, rest = np.split(step, sizes, axis=-1)
    dB, L, dK = np.split(inner.reshape(*lead, n, columns), [taps, taps + p], axis=-1)
    V = V.reshape(*lead, p, p) if p > 1 else np.zeros((*lead, 1, 1))
    return dB, L, dK, V, noise, rest


def moved(model: Predictor, step: Array) -> Predictor:
    """Return the predictor after a step in its parameters."""
    dB, L, dK, V, noise, _ = split(model, step)
    paths, start = [], plant_parameters(model)
    for path in model.paths:
        paths.append(path.moved(step[start : start + path.size]))
        start += path.size
    return replace(
        model,
        paths=tuple(paths),
        F=model.F + L @ model.C,
        B=model.B + dB,
        K=None if model.K is None else model.K + dK,
        C=model.C + V @ model.C,
        noise=model.noise + noise.reshape(model.noise.shape),
    )
