"""The identified model as left coprime factors, and its parameter errors as their perturbation.

An observer turns the plant into the equation ``M y - N u = 0`` with stable M and N, even if the
plant is unstable (Zhou, Doyle and Glover, Robust and Optimal Control, 1996). To first order, an
error in the parameters adds a stable term to that equation, in which the errors of A and C act on
the observer's estimate of the state.

The observer corrects only the modes that are unstable or nearly so, and simulates the others. The
uncertainty may therefore move the former across the unit circle. The latter only change the
frequency response, so a pole that nearly cancels a zero does no harm.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddc._identification.prediction_error.criterion import PredictionError, split
from ddc._identification.prediction_error.model_error import Spare
from ddc._identification.prediction_error.predictor import radius
from ddc._models.observers import observer_gain
from ddc._numerics.linalg import Array, block_diagonal
from ddc._proof.joined_set import RowSet
from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet

#: A plant is taken to be stable if a run spans this many of its slowest time constants.
_STABLE_SPANS = 8.0

#: Otherwise, the observer corrects each mode of which a run spans fewer time constants than this.
_CORRECTED_SPANS = 16.0

#: The observer's process noise is the least of these for which its Riccati equation can be solved.
_PROCESS_NOISES = (1e-3, 1e-1, 10.0)


@dataclass(frozen=True, eq=False)
class CoprimeFactors:
    """The left coprime factors of a fit, and the terms by which they may be perturbed.

    A term is a matrix from ``[delayed u; state; spare lags]`` to ``[state; state; y]``. The delayed
    inputs are read a sample late and enter the first of the two states a sample early, so that
    every factor is causal, even at a delay of -1.
    """

    fit: PredictionError
    spares: tuple[Spare, ...]

    @cached_property
    def observer(self) -> Array:
        """The observer's gain, which is zero for a plant that is clearly stable."""
        model, length, weight = self.fit.model, self.fit.samples.longest, self.fit.whitener
        if self.stable:
            return np.zeros(model.C.T.shape)
        # With next to no process noise, a Kalman filter mirrors the poles outside its circle.
        circle, C = max(np.exp(-_CORRECTED_SPANS / length), 0.8), weight @ model.C
        for noise in _PROCESS_NOISES:
            Q = np.eye(model.n) * (noise * (1 - circle)) ** 2 / np.vdot(C, C)
            gain = observer_gain(model.A / circle, C, Q)
            if gain.any():
                break
        return circle * gain @ weight

    @property
    def stable(self) -> bool:
        """Whether the plant is assumed to be stable."""
        return bool(
            radius(self.fit.model.A) < max(np.exp(-_STABLE_SPANS / self.fit.samples.longest), 0.8)
        )

    @cached_property
    def _weight(self) -> Array:
        """The matrix that multiplies the equations."""
        weight = np.diag(output_weights(self.fit.covariance.diagonal()))
        if not self.stable:
            weight = self.fit.whitener
        return np.asarray(weight / np.abs(weight).max())

    @cached_property
    def nominal(self) -> DelayedStateSpace:
        """The fitted plant's equations."""
        model, m, L, weight = self.fit.model, self.fit.samples.m, self.observer, self._weight
        C, p = model.C, len(model.C)
        read = [*model.taps, *((m + i, 0) for i in range(p))]
        B, D = np.hstack([model.B, L]), np.pad(weight, ((0, 0), (len(model.taps), 0)))
        source, delay = np.array(read).T
        return DelayedStateSpace(model.A - L @ C, B, -weight @ C, D, source, delay, m + p)

    @cached_property
    def uncertainty_set(self) -> UncertaintySet:
        """The nominal factors and the weights around a perturbation, with no perturbation yet."""
        samples, nominal, C = self.fit.samples, self.nominal, self.fit.model.C
        (p, n), F, L, weight = C.shape, nominal.A, self.observer, self._weight
        through = weight @ np.hstack([C, 0 * C, np.eye(p)])
        left = DelayedStateSpace.plain(F, np.hstack([F, np.eye(n), -L]), weight @ C, through)
        return UncertaintySet(nominal, left, self._regressors(nominal), (), samples.scale)

    def row_set(self, blocks: Sequence[Array], weight: float = 1.0) -> RowSet:
        """Return the set with these blocks of terms, for one output and no gain K.

        Its equation is multiplied by `weight`.
        """
        n, taps, compact = self.fit.model.n, len(self.fit.model.taps), []
        for terms in blocks:
            of_B = np.pad(terms[:, :n, :taps], ((0, 0), (0, 0), (0, 1)))
            parts = of_B, terms[:, n:, taps : taps + n], terms[:, -1, taps + n :]
            compact.append(np.hstack([part.reshape(len(terms), -1) for part in parts]))
        source, delay = np.array([spare.tap for spare in self.spares]).T
        equation = self.nominal.scaled(np.array([weight]), np.ones(self.nominal.width))
        poles = np.array([spare.pole for spare in self.spares])
        return RowSet(equation, source, delay, poles, tuple(compact))

    def responses(self, terms: Array, angles: Array) -> Array:
        """Return the responses of some terms, shaped (angles, terms, outputs, signals)."""
        if len(self.fit.model.C) == 1 and self.fit.model.K is None:
            return self.row_set([terms]).at(angles)[0][:, :, None]
        return replace(self.uncertainty_set, blocks=(terms,)).deviations(angles)[0]

    def _regressors(self, nominal: DelayedStateSpace) -> DelayedStateSpace:
        """Return the system from ``[u; y]`` to the signals on which a term acts."""
        model, spares = self.fit.model, self.spares
        n, taps, lags = model.n, len(model.taps), [k for k, s in enumerate(spares) if s.pole]
        poles = np.array([spares[k].pole for k in lags])
        late = [(j, delay + 1) for j, delay in model.taps]
        late += [(tap.input, tap.delay if pole else tap.delay + 1) for tap, pole in spares]
        source, delay = np.hstack([np.array(late).T, [nominal.source, nominal.delay]])
        rows, columns = taps + n + np.array(lags, int), taps + np.array(lags, int)
        B, C = np.zeros((n + len(lags), len(source))), np.zeros((len(late) + n, n + len(lags)))
        D = np.insert(np.eye(len(late), len(source)), [taps] * n, 0, axis=0)
        B[:n, len(late) :], C[taps : taps + n, :n] = nominal.B, np.eye(n)
        B[n:, columns], C[rows, n:], D[rows] = np.diag(1 - poles), np.eye(len(lags)), 0
        A = block_diagonal(nominal.A, np.diag(poles))
        return DelayedStateSpace(A, B, C, D, source, delay, nominal.width)

    def _as_terms(self, dA: Array, dB: Array, dC: Array) -> Array:
        """Return the terms for a stack of changes in A, B and C."""
        model = self.fit.model
        (p, n), taps = model.C.shape, len(model.taps)
        terms = np.zeros((len(dA), 2 * n + p, taps + n + len(self.spares)))
        terms[:, :n, :taps], terms[:, n:, taps : taps + n] = dB, np.concatenate([dA, dC], axis=1)
        return terms

    def terms(self, steps: Array, angles: Array) -> Array:
        """Return the perturbation term for each row of `steps`, a step in the parameters."""
        model, m = self.fit.model, self.fit.samples.m
        (p, n), (dB, L, dK, V, _, spare) = model.C.shape, split(model, steps)
        K = 0 * model.C.T if model.K is None else model.K
        terms = self._as_terms((L + K @ V + (dK if dK.size else 0)) @ model.C, dB, V @ model.C)
        terms[:, n:, -len(self.spares) :] = np.vstack([K, np.eye(p)]) @ spare.reshape(
            len(steps), p, -1
        )
        if self.stable:
            return terms
        # A change of the state's basis leaves the plant as it is, but not its factors. Subtract the
        # one that minimises the perturbation of the factor on y, at the frequencies `angles`.
        T = np.eye(n * n).reshape(-1, n, n)
        basis_changes = self._as_terms(T @ model.A - model.A @ T, T @ model.B, -model.C @ T)
        on_y = [self.responses(each, angles) for each in (terms, basis_changes)]
        of_terms, of_basis = (
            real(each[..., m:]).swapaxes(1, 2).reshape(-1, each.shape[1]) for each in on_y
        )
        return terms - np.tensordot(
            np.linalg.lstsq(of_basis, of_terms, rcond=1e-7)[0].T, basis_changes, 1
        )

    def gain(self, signal: int) -> Array:
        """Return the term that changes the gain of one of ``[u; y]`` by 100%."""
        model, m = self.fit.model, self.fit.samples.m
        if signal >= m and len(model.C) == 1:
            # A change of B is exact at any size, even where the observer corrects the state.
            return self._as_terms(0 * model.F[None], model.B[None], 0 * model.C[None])
        dB = model.B * [tap.input == signal for tap in model.taps]
        dC = model.C * (np.arange(len(model.C)) == signal - m)[:, None]
        return self._as_terms(0 * model.F[None], dB, dC[None])

    def rate_feedback(self, feedback: Array) -> Array:
        """Return the term that adds `feedback` times the outputs' change to the state equation."""
        model = self.fit.model
        dA, dB = feedback @ model.C @ (model.A - np.eye(model.n)), feedback @ model.C @ model.B
        return self._as_terms(dA[None], dB[None], 0 * model.C[None])


def output_weights(variances: Array) -> Array:
    """Return the weights of a stable plant's equations, from the variances of their errors."""
    return np.asarray((variances.min() / variances) ** 0.25)


def real(responses: Array) -> Array:
    """Return responses, shaped (angles, terms, rows, columns), as a real vector per term."""
    flat = responses.reshape(*responses.shape[:2], -1)
    return np.concatenate([flat.real, flat.imag], axis=2)
