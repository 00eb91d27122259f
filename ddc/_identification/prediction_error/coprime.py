"""A fitted plant as stable equations in ``[u; y]``, and changes of it as terms in them.

Changes in A and C act on an observer's estimate of the state. The observer corrects only the modes
that are unstable or nearly so, and simulates the others. So the former may move across the unit
circle, while the latter only change the response, and nearly cancelled ones do no harm.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddc._identification.prediction_error.covariance import Spare
from ddc._identification.prediction_error.criterion import PredictionError, split
from ddc._identification.prediction_error.predictor import radius
from ddc._models.observers import observer_gain
from ddc._numerics.linalg import Array, block_diagonal
from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet

#: A plant is taken to be stable if a run spans this many of its slowest time constants. If not,
#: the observer corrects the modes of which a run spans fewer than the second number.
_CLEARLY_STABLE, _CORRECTED = 8.0, 16.0


@dataclass(frozen=True, eq=False)
class Equations:
    """Terms are matrices from ``[tapped u; state; spare lags]`` to ``[state; state; y]``.

    The tapped inputs are read a sample late and enter the first state a sample early, so that no
    part needs the future, even at a delay of -1.
    """

    fit: PredictionError
    spares: tuple[Spare, ...]

    @cached_property
    def feed(self) -> Array:
        """The observer's gain."""
        model, length, weight = self.fit.model, self.fit.samples.longest, self.fit.whitener
        if radius(model.A) < max(np.exp(-_CLEARLY_STABLE / length), 0.8):
            return np.zeros(model.C.T.shape)
        # With next to no process noise, a Kalman filter mirrors the poles outside its circle.
        circle, C = max(np.exp(-_CORRECTED / length), 0.8), weight @ model.C
        Q = np.eye(model.n) * (1e-3 * (1 - circle)) ** 2 / np.vdot(C, C)
        return circle * observer_gain(model.A / circle, C, Q) @ weight

    @property
    def stable(self) -> bool:
        """Whether the plant is assumed to be stable."""
        return not self.feed.any()

    @cached_property
    def family(self) -> UncertaintySet:
        """The fitted plant, with no blocks yet."""
        model, samples = self.fit.model, self.fit.samples
        (p, n), C, feed = model.C.shape, model.C, self.feed
        F, weight = model.A - feed @ C, self.fit.whitener
        if self.stable:
            weight = np.diag(self.fit.covariance.diagonal() ** -0.25)
        weight = weight / np.abs(weight).max()
        read = [*model.taps, *((samples.m + i, 0) for i in range(p))]
        B, D = np.hstack([model.B, feed]), np.pad(weight, ((0, 0), (len(model.taps), 0)))
        source, delay = np.array(read).T
        nominal = DelayedStateSpace(F, B, -weight @ C, D, source, delay, samples.m + p)
        through = weight @ np.hstack([C, 0 * C, np.eye(p)])
        left = DelayedStateSpace.plain(F, np.hstack([F, np.eye(n), -feed]), weight @ C, through)
        return UncertaintySet(nominal, left, self._signals(nominal), (), samples.scale)

    def _signals(self, nominal: DelayedStateSpace) -> DelayedStateSpace:
        model, spares = self.fit.model, self.spares
        n, taps, lags = model.n, len(model.taps), [k for k, s in enumerate(spares) if s.pole]
        poles = np.array([spares[k].pole for k in lags])
        late = [(j, delay + 1) for j, delay in model.taps]
        late += [(tap.input, tap.delay + (not pole)) for tap, pole in spares]
        source, delay = np.hstack([np.array(late).T, [nominal.source, nominal.delay]])
        rows, columns = taps + n + np.array(lags, int), taps + np.array(lags, int)
        B, C = np.zeros((n + len(lags), len(source))), np.zeros((len(late) + n, n + len(lags)))
        D = np.insert(np.eye(len(late), len(source)), [taps] * n, 0, axis=0)
        B[:n, len(late) :], C[taps : taps + n, :n] = nominal.B, np.eye(n)
        B[n:, columns], C[rows, n:], D[rows] = np.diag(1 - poles), np.eye(len(lags)), 0
        A = block_diagonal(nominal.A, np.diag(poles))
        return DelayedStateSpace(A, B, C, D, source, delay, nominal.width)

    def _laid_out(self, dA: Array, dB: Array, dC: Array) -> Array:
        model = self.fit.model
        (p, n), taps = model.C.shape, len(model.taps)
        terms = np.zeros((len(dA), 2 * n + p, taps + n + len(self.spares)))
        terms[:, :n, :taps], terms[:, n:, taps : taps + n] = dB, np.concatenate([dA, dC], axis=1)
        return terms

    def terms(self, steps: Array, angles: Array) -> Array:
        """Return the terms for steps in the fit's parameters, each in its best basis of states."""
        model, m = self.fit.model, self.fit.samples.m
        (p, n), (dB, L, dK, V, _, spare) = model.C.shape, split(model, steps)
        K = 0 * model.C.T if model.K is None else model.K
        terms = self._laid_out((L + K @ V + (dK if dK.size else 0)) @ model.C, dB, V @ model.C)
        terms[:, n:, -len(self.spares) :] = np.vstack([K, np.eye(p)]) @ spare.reshape(
            len(steps), p, -1
        )
        if self.stable:
            return terms
        # A change of basis leaves the plant as it is. Take that which depends least on y.
        T = np.eye(n * n).reshape(-1, n, n)
        idle = self._laid_out(T @ model.A - model.A @ T, T @ model.B, -model.C @ T)
        on_y = replace(self.family, blocks=(terms, idle)).deviations(angles)
        ours, theirs = (
            real(each[..., m:]).swapaxes(1, 2).reshape(-1, each.shape[1]) for each in on_y
        )
        return terms - np.tensordot(np.linalg.lstsq(theirs, ours, rcond=1e-7)[0].T, idle, 1)

    def gain(self, signal: int) -> Array:
        """Return the term that changes the gain of one of ``[u; y]`` by 100%."""
        model, m = self.fit.model, self.fit.samples.m
        dB = model.B * [tap.input == signal for tap in model.taps]
        dC = model.C * (np.arange(len(model.C)) == signal - m)[:, None]
        return self._laid_out(0 * model.F[None], dB, dC[None])


def real(responses: Array) -> Array:
    """Return responses, shaped (angles, terms, rows, columns), as a real vector per term."""
    flat = responses.reshape(*responses.shape[:2], -1)
    return np.concatenate([flat.real, flat.imag], axis=2)
