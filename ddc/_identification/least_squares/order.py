"""The lag and the order of the plant behind input/output data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ddc._errors import ExcitationError
from ddc._identification.excitation import may_be_fed_back
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.arx_regression import MOST_ROWS
from ddc._identification.least_squares.prediction import prediction_errors
from ddc._identification.least_squares.resolved_states import VISIBLE
from ddc._numerics.linalg import Array, positive, row_norms, triangular
from ddc._numerics.tolerances import EXACT
from ddc._progress import working
from ddc._records.record import Record
from ddc._records.windows import Windows

#: The filters' speeds to try, as multiples of the rate at which the outputs change.
_SPEEDS = (1.0, 3.0, 0.3, 10.0, 30.0)

#: Filters with a smaller pole hardly differ from delays.
_LEAST_POLE = 0.3

#: Plain samples may lose a state in rounding, and so miss an exact fit by up to this factor.
_DROPPED = 4.0


def _poles(record: Record) -> Iterator[float]:
    size = positive(np.abs(record.v).max(axis=1))[:, None]
    change = sum((np.diff(v / size) ** 2).sum(axis=1) for _, v in record.experiments())
    spread = positive((record.v / size).var(axis=1) * record.v.shape[1])
    rates = np.sqrt(change / spread)
    rate = float(np.exp(np.log(positive(rates)).mean()))
    poles = (float(np.exp(-speed * rate)) for speed in _SPEEDS)
    return (pole for pole in poles if _LEAST_POLE < pole < 1)


def clearest(plain: ARXFit, filtered: Callable[[float], ARXFit | None]) -> ARXFit:
    """Return the regression that shows the plant's states best.

    `plain` is on plain samples, and ``filtered(pole)`` makes its rival, if there is one. Noisy
    data keep the plain samples, which a longer lag suits better.
    """
    if plain.fault or plain.relative_error > _DROPPED * EXACT:
        return plain
    best = plain
    for pole in _poles(plain.record):
        if best.fits_exactly and best.weakest > VISIBLE:
            break
        rival = filtered(pole)
        if rival is None or rival.fault or not rival.fits_exactly:
            continue
        # Filters also smooth faint noise away. Only a further state explains an inexact fit.
        if plain.fits_exactly or rival.order > plain.order:
            best = max(best, rival, key=_merit)
    return best


def _merit(past: ARXFit) -> tuple[int, float]:
    """A state that one basis shows is there, however clearly another shows fewer."""
    return past.order, past.weakest


#: The longest lag that is searched. A longer one can be given by hand.
MOST_LAG = 30

#: At fast sampling, plain samples can fit exactly at a lag this many times too short.
_HIDDEN = 3

#: A noisy fit wants at least this many samples per coefficient.
_SAMPLES_PER_COEFFICIENT = 3

#: A noisy unstable plant gets this many times the lag that predicts best. On 400 samples of plants
#: with a pole at 1.01, that raised the share stabilised from 87% to 97%.
_LONGER = 5

#: The lags of a noisy stable plant are compared by their error this many steps ahead.
_HORIZON = 40

#: The shortest lag wins whose error is within this factor of the longest lag's.
_NEARLY_AS_GOOD = 1.1


@dataclass(frozen=True)
class OrderEstimate:
    """What `InputOutputData.estimate_order` found.

    Attributes
    ----------
    order : int
        The number of states that the outputs show. On noisy data, those that stand out from the
        noise.
    lag : int
        The number of past samples that determine the next output. On noisy data it is the one
        that predicts best, which is often well above the order.
    exact : bool
        Whether spare samples confirm both to rounding error.
    """

    order: int
    lag: int
    exact: bool


@working("searching for the lag")
def best_arx_fit(record: Record, past: Callable[..., ARXFit]) -> ARXFit:
    """Return the shortest exact regression, or else the one that predicts best.

    ``past(lag, pole=0.0)`` makes the regression for a lag.
    """
    signals = len(record.u) + len(record.v)
    limit = max(min(MOST_LAG, MOST_ROWS // signals), 1)
    exact, low = _shortest_exact(past, limit)
    if exact is not None:
        limit = min(limit, _HIDDEN * exact.lag + 2)
        return clearest(exact, lambda pole: _shortest_exact(partial(past, pole=pole), limit)[0])
    if low == 0:
        raise ExcitationError(str(past(1).fault))
    while low > 1 and past(low).columns < _SAMPLES_PER_COEFFICIENT * signals * low:
        low -= 1
    lag, _ = _least_criterion(past(low), range(1, low + 1), not may_be_fed_back(record))
    if _needs_long_memory(past(lag)):
        affordable = past(low).columns // (2 * _SAMPLES_PER_COEFFICIENT * signals)
        return settled(past(max(lag, min(_LONGER * lag, affordable, low))))
    affordable = past(low).columns // ((_SAMPLES_PER_COEFFICIENT + 1) * signals)
    return _far_sighted(past, lag, max(lag, min(affordable, low)))


def _shortest_exact(past: Callable[[int], ARXFit], limit: int) -> tuple[ARXFit | None, int]:
    """Return the shortest exact regression, if any, and the longest lag that leaves residuals."""
    # Short lags leave residuals, and long ones run out of samples or excitation. Any exact lag
    # lies at the border.
    low, high = 0, limit + 1
    while high - low > 1:
        lag = min(2 * low + 1, limit) if high > limit else (low + high) // 2
        inexact = not past(lag).fault and not past(lag).fits_exactly
        low, high = (lag, high) if inexact else (low, lag)
    found = high <= limit and not past(high).fault and (low == 0 or _has_spare(past(high)))
    return past(high) if found else None, low


def _has_spare(past: ARXFit) -> bool:
    """Tell whether samples could contradict the fit. A run's unmeasured rest fits anything."""
    unmeasured = len(past.record.lengths) if past.record.noted("assumed_rest") else 0
    return past.fit.spare > unmeasured


def _far_sighted(past: Callable[[int], ARXFit], shortest: int, longest: int) -> ARXFit:
    """Lengthen the lag while that clearly improves predictions far ahead.

    Sensor noise biases a short regression's slow modes and its steady-state gain, which hardly
    shows one step ahead. A controller with integral action depends on just those.
    """
    lags = sorted({min(shortest * 2**k, longest) for k in range(5)} | {longest})
    first = past(shortest)
    horizon = min(_HORIZON, (max(first.record.lengths)[0] - longest) // 4)
    if len(lags) == 1 or horizon < 2:
        return settled(first)
    windows = Windows(past(longest).record, range(longest + horizon), range(longest + horizon))
    candidates = [settled(past(lag)) for lag in lags if not past(lag).fault]
    with np.errstate(all="ignore"):
        errors = np.array(
            [row_norms(prediction_errors(each, windows, horizon)[0]) for each in candidates]
        )
        good = (errors <= _NEARLY_AS_GOOD * errors[-1]).all(axis=1)
    return candidates[int(np.argmax(good))]


def _needs_long_memory(past: ARXFit) -> bool:
    """Tell whether the plant is unstable, or nearly, and its outputs are appreciably noisy.

    The best predictor then forgets only slowly. Cutting it short costs little in prediction, so
    the criterion does, but it biases the very mode that the controller has to move.
    """
    noisy = row_norms(past.fit.deviation).max() > 0.01
    return noisy and np.abs(np.linalg.eigvals(past.system[: -past.p, past.m :])).max() > 0.999


def settled(past: ARXFit, *, trusted: bool = False) -> ARXFit:
    """Drop the direct term from a noisy regression, unless the data show one.

    Under feedback they show the controller's. So unless the term is `trusted`, the input must
    look like a test signal.
    """
    if past.fault:
        return past
    allowed = trusted or not may_be_fed_back(past.record)
    direct = past.fits_exactly or _least_criterion(past, [past.lag], allowed)[1]
    return past if direct and not trusted else past.variant(feedthrough=direct, trusted=trusted)


def _least_criterion(longest: ARXFit, lags: range | list[int], allowed: bool) -> tuple[int, bool]:
    """Return the lag and the choice of a direct term, if `allowed`, by the BIC (Schwarz, 1978)."""
    m, p, factor = longest.m, longest.p, longest.fit.factor
    by_age = np.hstack([longest.past_u.reshape(-1, m), longest.past_y.reshape(-1, p)])[::-1]
    rows = np.concatenate([by_age.ravel(), longest.now_u, longest.now_y])
    # With the newest samples first, one factorisation holds the residuals of every shorter lag.
    R = triangular((factor.F[rows] / positive(factor.magnitude[rows])[:, None]).T)
    samples, scores = longest.columns, {}
    for lag in lags:
        rest = R[(m + p) * lag :, -(m + p) :]
        for direct in (False, True) if allowed else (False,):
            residual = triangular(rest)[m:, m:] if direct else rest[:, m:]
            misfit = np.linalg.slogdet(residual.T @ residual + 1e-26 * np.eye(p))[1]
            coefficients = p * ((m + p) * lag + m * direct)
            scores[lag, direct] = samples * misfit + coefficients * np.log(samples)
    return min(scores, key=scores.__getitem__)


def noisy_order(chosen: ARXFit, past: Callable[[int], ARXFit]) -> int:
    """Count the canonical correlations between past and future that noise does not explain."""
    m, p, depth = chosen.m, chosen.p, chosen.lag + 1
    while depth > 1 and (
        2 * depth * (m + p) > MOST_ROWS or past(2 * depth - 1).columns < 4 * depth * (m + p)
    ):
        depth -= 1
    windows = past(2 * depth - 1)
    F = windows.windows.compress(np.inf if windows.windows.growth < 1e4 else 1.0).F
    u, y = np.split(F / positive(row_norms(F))[:, None], [2 * depth * m])
    (old_u, new_u), (old_y, new_y) = np.split(u, 2), np.split(y, 2)
    R = triangular(np.vstack([new_u, old_u, old_y, new_y]).T)[depth * m :, -depth * p :]
    correlations: Array = np.linalg.svd(np.linalg.qr(R)[0][: depth * (m + p)], compute_uv=False)
    # Each further state must pay for its coefficients, as in the Bayesian criterion.
    samples = max(windows.columns, 2)
    gains = -samples * np.log(np.maximum(1 - correlations**2, 1e-300))
    chance = (np.sqrt(depth * p) + np.sqrt(depth * (m + p))) ** 2
    count = np.count_nonzero(gains > chance + (2 * p + m) * np.log(samples))
    return min(int(count), chosen.order)
