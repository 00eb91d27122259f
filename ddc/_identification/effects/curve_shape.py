"""The shape of a rising curve, from a log's evidence on the slope of each of its pieces.

The slope is an exponential trend, plus a smooth Gaussian process, plus a few jumps, which are the
curve's kinks. The marginal likelihood chooses the size of the smooth part and the kinks (Rasmussen
and Williams, Gaussian Processes for Machine Learning, 2006, chapter 5). So the curve bends only as
much as the log demands, and is smooth between the levels that were visited.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddc._models.curve import Curve
from ddc._numerics.linalg import Array

#: No slope is below this share of the mean slope, so that a dead band can be inverted.
LEAST_SLOPE = 0.02

#: The standard deviations of the slope's smooth part that are tried. The mean slope is 1.
_ROUGHNESSES = np.geomspace(0.003, 30, 9)

#: The correlation length of the smooth part, as a share of the range.
_CORRELATION_LENGTH = 0.5

#: The trend spans at most e to this power over the range, which is more than any valve does.
_STEEPEST_TREND = 5.0

#: A dead band in the middle and a flat stretch at each end take this many kinks.
_MOST_KINKS = 4

#: A kink must lower the deviance by this much beyond its own parameter, as it could be anywhere.
_KINK_PENALTY = 16.0

#: Kinks are sought at this many places in each piece.
_PLACES_PER_PIECE = 4

#: No combination of slopes counts as known better than this, which keeps the algebra accurate.
_LEAST_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class Shape:
    """A curve with a mean slope of 1, and how well it is known."""

    curve: Curve
    #: Where its slope jumps.
    kinks: Array
    #: The standard error of each piece's slope.
    errors: Array
    #: The effective number of parameters.
    parameters: float


class _Choice(NamedTuple):
    deviance: float
    roughness: float
    #: Indices among the places at which a kink may be.
    kinks: list[int]


def likeliest_shape(near: Curve, hessian: Array, side: Array) -> Shape:
    """Return the best curve on the knots of `near`.

    A change d in the slopes of `near` changes the deviance by ``d' hessian d - 2 side' d``.
    """
    rows, readings = _as_measurements(near, hessian, side)
    knots = (near.x - near.x[0]) / np.ptp(near.x)
    middles, widths = (knots[1:] + knots[:-1]) / 2, np.diff(knots)
    trend = _trend(middles, near.slopes)
    fixed = np.column_stack([np.ones(len(trend)), trend, trend * (middles - 0.5)])
    smooth = trend[:, None] * _matern_root(middles)
    steps = np.arange(1, _PLACES_PER_PIECE * len(widths)) / _PLACES_PER_PIECE
    places = np.interp(steps, np.arange(len(knots)), knots)
    jumps = np.clip((knots[1:, None] - places) / widths[:, None], 0, 1)

    U, sizes, _ = np.linalg.svd(rows @ smooth)
    sizes = np.pad(sizes, (0, len(U) - len(sizes)))
    choices = []
    for roughness in _ROUGHNESSES:
        variances = 1 + (roughness * sizes) ** 2
        whiten = (U / np.sqrt(variances)).T
        white = whiten @ rows
        deviance, kinks = _best_kinks(whiten @ readings, white @ fixed, white @ jumps)
        choices.append(_Choice(deviance + np.log(variances).sum(), roughness, kinks))
    _, roughness, kinks = min(choices)

    # Each column of `prior` has a coefficient of unit variance.
    prior = np.hstack([fixed, jumps[:, kinks], roughness * smooth])
    U, sizes, V = np.linalg.svd(rows @ prior)
    slopes = prior @ V[: len(sizes)].T @ (sizes / (1 + sizes**2) * (U.T @ readings)[: len(sizes)])
    remaining = 1 / np.sqrt(1 + np.pad(sizes, (0, len(V) - len(sizes))) ** 2)
    errors = np.linalg.norm(prior @ V.T * remaining, axis=1)
    slopes = np.maximum(slopes, LEAST_SLOPE)
    rise = np.append(0, np.cumsum(slopes * widths))
    curve = Curve(near.x, near.x[0] + np.ptp(near.x) * rise / rise[-1])
    # The mean slope is fixed, and each kink also has its place.
    parameters = float(np.sum(1 - remaining**2)) - 1 + len(kinks)
    return Shape(curve, np.sort(near.x[0] + np.ptp(near.x) * places[kinks]), errors, parameters)


def _as_measurements(near: Curve, hessian: Array, side: Array) -> tuple[Array, Array]:
    """Return the evidence as ``readings = rows @ slopes``, with independent errors of size 1.

    The last row fixes the mean slope, which the log cannot tell from the plant's gain.
    """
    values, V = np.linalg.eigh(hessian)
    seen = values > 1e-11 * values[-1]
    values, V = values[seen], V[:, seen]
    precisions = np.minimum(np.sqrt(values), 1 / _LEAST_ERROR)
    readings = precisions * (V.T @ near.slopes + V.T @ side / values)
    mean = np.diff(near.x) / np.ptp(near.x)
    rows = np.vstack([(V * precisions).T, mean / _LEAST_ERROR])
    return rows, np.append(readings, 1 / _LEAST_ERROR)


def _trend(at: Array, slopes: Array) -> Array:
    """Return the exponential that best follows the slopes, with a mean of 1."""
    rate = np.polyfit(at, np.log(slopes), 1, w=np.sqrt(np.minimum(slopes, 1)))[0]
    trend = np.exp(np.clip(rate, -_STEEPEST_TREND, _STEEPEST_TREND) * at)
    return trend / trend.mean()


def _matern_root(at: Array) -> Array:
    """Return a square root of the Matérn covariance of order 5/2."""
    r = np.sqrt(5) * np.abs(at[:, None] - at) / _CORRELATION_LENGTH
    values, V = np.linalg.eigh((1 + r + r * r / 3) * np.exp(-r))
    return V * np.sqrt(np.maximum(values, 0))


def _best_kinks(readings: Array, fixed: Array, jumps: Array) -> tuple[float, list[int]]:
    """Choose columns of `jumps` one at a time, and return the least deviance and its columns."""

    def with_one_more(kinks: list[int]) -> tuple[float, list[int]]:
        deviance, errors, news = _regression(readings, np.hstack([fixed, jumps[:, kinks]]), jumps)
        variances = 1 + np.sum(news**2, axis=0)
        changes = np.log(variances) - (errors @ news) ** 2 / variances
        best = int(changes.argmin())
        return deviance + changes[best] + _KINK_PENALTY * (len(kinks) + 1), [*kinks, best]

    kinks: list[int] = []
    best = _regression(readings, fixed, jumps[:, :0])[0], kinks
    # A kink may pay only together with the next one, as the edges of a dead band do.
    while len(kinks) < _MOST_KINKS and best[0] > _KINK_PENALTY * (len(kinks) + 1):
        deviance, kinks = with_one_more(kinks)
        for _ in range(2 * (len(kinks) - 1)):  # place each kink anew, given the others
            deviance, kinks = with_one_more(kinks[1:])
        best = min(best, (deviance, kinks))
    return best


def _regression(readings: Array, columns: Array, others: Array) -> tuple[float, Array, Array]:
    """Regress on `columns`, whose coefficients have a prior variance of 1.

    Return the deviance, and what is left of `readings` and of `others`.
    """
    Q, R = np.linalg.qr(np.vstack([columns, np.eye(columns.shape[1])]))
    left = np.zeros((len(Q), 1 + others.shape[1]))
    left[: len(readings), 0], left[: len(readings), 1:] = readings, others
    left -= Q @ (Q.T @ left)
    errors = left[:, 0]
    return float(errors @ errors + 2 * np.log(np.abs(R.diagonal())).sum()), errors, left[:, 1:]
