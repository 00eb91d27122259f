"""A linear regression that spans whatever the inputs and disturbances may have done to an output.

It is made of the fitted model's modes, their derivatives, and Laguerre filters (Wahlberg 1991,
"System identification using Laguerre models"). So it fits even where a disturbance has distorted
that model. No output is among the regressors, so a disturbance stays whole in what is left.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import convolve1d
from scipy.signal import lfilter

from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.samples import lagged
from ddc._numerics.linalg import Array
from ddc._records.record import Group, Record

#: The number of Laguerre filters on each input.
_LAGUERRE_FILTERS = 7

#: The number of their free responses in each experiment.
_LAGUERRE_TRANSIENTS = 3

#: The longest experiment spans this many of their time constants.
_LAGUERRE_SPANS = 70

#: A mode that decays by less than this many e-folds in an experiment may be a disturbance.
_LEAST_DECAY = 10.0

#: The order of the autoregression that stands for the noise.
_NOISE_ORDER = 4

#: So many samples are whitened at a time, which bounds the memory.
_PIECE = 8192

#: Added to normal equations of unit diagonal, since the regressors are far from independent.
_RIDGE = 1e-11


class Regression(NamedTuple):
    """A fit by generalised least squares."""

    #: The coefficients of the regressors that were added to the basis.
    coefficients: Array
    #: What is left of the output, not whitened.
    residual: Array
    #: The polynomial in 1 / z that whitens it.
    whitener: Array
    #: Minus twice the log-likelihood, with the BIC's penalty for all regressors.
    criterion: float


@dataclass(frozen=True, eq=False)
class ResponseBasis:
    """Regressors, shaped (any, samples), for all the experiments laid end to end."""

    rows: Array
    #: How many of the first rows are responses to inputs. The rest are offsets and transients.
    forced: int
    runs: tuple[slice, ...]
    #: The samples that depend on no input from before their experiment.
    usable: Array
    #: The inputs with their dead times, for each experiment.
    drives: tuple[Array, ...]

    @classmethod
    def choices(cls, record: Record, fit: PredictionError, poles: Array) -> list[Self]:
        """Return a basis without those of `poles` that last, and then bases with them, if any do.

        One pole stands for each complex pair.
        """
        longest = max(length for length, _ in record.lengths)
        lasting = np.abs(np.log(np.abs(poles) + 1e-9)) * longest < _LEAST_DECAY
        bases = [cls._of(record, fit, poles[~lasting], poles[:0])]
        swinging = lasting & (np.angle(poles) * longest > np.pi)
        if (lasting & ~swinging).any():
            bases.append(cls._of(record, fit, poles[~swinging], poles[:0]))
        if swinging.any():
            # The free response of a lasting oscillation is the very sine that is looked for.
            bases.append(cls._of(record, fit, poles[~swinging], poles[swinging]))
        return bases

    @classmethod
    def _of(cls, record: Record, fit: PredictionError, poles: Array, forced_only: Array) -> Self:
        taps, lengths = fit.model.taps, [length for length, _ in record.lengths]
        laguerre_pole = np.exp(-_LAGUERRE_SPANS / max(lengths))
        delays = [tap.delay for tap in taps] + [path.delay for path in fit.model.paths]
        unknown = max(delays) + 1 + _NOISE_ORDER
        forced, free, drives = [], [], []
        for run in record.runs():
            u = run[Group.INPUTS]
            moves, pulse = u - u[:, :1], np.eye(1, u.shape[1])
            drive = np.array([lagged(moves[tap.input], tap.delay + 1) for tap in taps])
            rows = [drive, lagged(drive), *_laguerre(moves, laguerre_pole, _LAGUERRE_FILTERS)]
            own = [np.ones_like(pulse), *_laguerre(pulse, laguerre_pole, _LAGUERRE_TRANSIENTS)]
            for path in fit.model.paths:
                d = run[Group.DISTURBANCES][[path.disturbance]]
                late = lagged(d - d[:, :1], path.delay + 1)
                course = lfilter(path.b, [1, *path.a], late)
                rows += [late, course, lagged(course), lfilter([1], [1, *path.a], course)]
                own += list(path.free_responses(u.shape[1]))
                if path.at_input:
                    for pole in (*poles, *forced_only):
                        rows += _parts(_mode(course, pole), pole)
            for pole in (*poles, *forced_only):
                once = _mode(drive, pole)
                rows += _parts(once, pole) + _parts(_mode(once, pole), pole)
            for pole in poles:
                own += _parts(_mode(pulse if abs(pole) <= 1 else pulse[:, ::-1], pole), pole)
            forced.append([row for block in rows for row in np.atleast_2d(block)])
            free.append(np.vstack(own))
            drives.append(drive)
        ends = np.cumsum(lengths)
        runs = tuple(slice(end - length, end) for end, length in zip(ends, lengths, strict=True))
        # Filled in place, as these rows are the largest array that a long log needs.
        first_free = len(forced[0])
        whole = np.zeros((first_free + sum(map(len, free)), ends[-1]))
        for span, responses, transients in zip(runs, forced, free, strict=True):
            for k, response in enumerate(responses):
                whole[k, span] = response
            whole[first_free : first_free + len(transients), span] = transients
            first_free += len(transients)
        return cls(
            rows=whole,
            forced=len(forced[0]),
            runs=runs,
            usable=np.concatenate([np.arange(length) >= unknown for length in lengths]),
            drives=tuple(drives),
        )

    @cached_property
    def count(self) -> int:
        """The number of usable samples."""
        return int(self.usable.sum())

    def in_each_run(self, rows: Array) -> Array:
        """Repeat regressors for each experiment, so that each has coefficients of its own."""
        return np.asarray(block_diag(*(rows[:, run] for run in self.runs)))

    def ringing(self, pole: complex) -> Array:
        """Return the regressors of one more resonance, which the inputs drive."""
        return np.hstack([np.vstack(_parts(_mode(drive, pole), pole)) for drive in self.drives])

    def whitened(self, rows: Array, whitener: Array) -> Array:
        """Filter signals by a polynomial in 1 / z, and keep their usable samples."""
        # The first samples of each experiment are not usable, so the filter never spans two.
        if rows.ndim > 1 and rows.shape[1] > _PIECE:
            white = np.empty((len(rows), self.count))
            for k, row in enumerate(rows):
                white[k] = self.whitened(row, whitener)
            return white
        return _filtered(rows, whitener).compress(self.usable, axis=-1)

    def regress(self, y: Array, added: Array | None = None) -> Regression:
        """Fit the basis, `added` and the noise in turn (Cochrane and Orcutt, 1949)."""
        added = self.rows[:0] if added is None else added
        whitener, kept, own = np.ones(1), np.flatnonzero(self.usable), len(self.rows)
        for _ in range(2):
            products = self._white_products([added, y[None]], whitener)
            coefficients = np.linalg.solve(_ridged(products[:-1, :-1]), products[:-1, -1])
            residual = y - coefficients[:own] @ self.rows - coefficients[own:] @ added
            past = np.array([residual[kept - lag] for lag in range(1, _NOISE_ORDER + 1)])
            whitener = np.append(1, -solve(past, residual[kept]))
        squares = np.sum(self.whitened(residual, whitener) ** 2) + 1e-300
        criterion = self.count * np.log(squares / self.count) + len(coefficients) * np.log(
            self.count
        )
        return Regression(coefficients[own:], residual, whitener, float(criterion))

    def _white_products(self, further: list[Array], whitener: Array) -> Array:
        """Return the inner products of the whitened basis and `further` rows, piece by piece."""
        products = np.zeros(())
        for start in range(0, len(self.usable), _PIECE):
            first, stop = max(start - _NOISE_ORDER, 0), start + _PIECE
            rows = np.vstack([each[:, first:stop] for each in (self.rows, *further)])
            white = _filtered(rows, whitener)[:, start - first :]
            white = white.compress(self.usable[start:stop], axis=1)
            products = products + white @ white.T
        return products


def _filtered(rows: Array, polynomial: Array) -> Array:
    """Filter by a polynomial in 1 / z, from rest."""
    if len(polynomial) == 1:
        return rows if polynomial[0] == 1 else polynomial[0] * rows
    return np.asarray(convolve1d(rows, polynomial, mode="constant", origin=-(len(polynomial) // 2)))


def gram(rows: Array) -> Array:
    """Return the matrix of the normal equations, kept invertible."""
    return _ridged(rows @ rows.T)


def _ridged(products: Array) -> Array:
    diagonal = np.diag(products)
    return np.asarray(products + np.diag(_RIDGE * diagonal + (diagonal == 0)))


def solve(rows: Array, target: Array) -> Array:
    """Return the least-squares coefficients of `rows`."""
    return np.asarray(np.linalg.solve(gram(rows), rows @ target))


def _mode(signals: Array, pole: complex) -> Array:
    """Filter by one mode. An unstable one runs backwards in time, where it decays."""
    if abs(pole) <= 1:
        return np.asarray(lfilter([1], [1, -pole], signals))
    return np.asarray(lfilter([1], [1, -1 / pole], signals[:, ::-1])[:, ::-1])


def _parts(signals: Array, pole: complex) -> list[Array]:
    return [signals.real, signals.imag] if pole.imag else [signals.real]


def _laguerre(signals: Array, pole: float, count: int) -> list[Array]:
    stages = [lfilter([0, 1 - pole], [1, -pole], signals)]
    while len(stages) < count:
        stages.append(lfilter([-pole, 1], [1, -pole], stages[-1]))
    return stages
