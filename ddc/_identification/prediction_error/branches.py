"""One output as a sum of low-order transfer functions, one from each input, and their fit.

This is the Box-Jenkins model with several inputs (Ljung 1999, chapter 4). In open loop the
estimates of the plant and of the noise are nearly independent. So the signals are whitened by a
fixed noise model, and the branches are fitted to them by their output error.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np
from scipy.signal import lfilter

from ddc._identification.prediction_error.criterion import FLOOR
from ddc._identification.prediction_error.samples import lagged
from ddc._numerics.linalg import Array

#: A fall in the deviance below this ends an iteration. The final model is refined again.
_CONVERGED = 1.0

#: The Levenberg-Marquardt dampings that a step tries in turn, relative to the Hessian's diagonal.
_DAMPINGS = (1e-10, 1e-6, 1e-4, 1e-2, 1.0)

#: A run spans at least this many time constants of a branch.
_SLOWEST_SPANS = 4.0

#: The time constants of the decays that stand for a run's unknown start are this factor apart.
_DECAY_RATIO = 2.0


@dataclass(frozen=True, eq=False)
class Branch:
    """The transfer function ``(b[0] + b[1] / q + ...) / (1 + a[0] / q + ...)`` from one input.

    Its `delay` counts like that of a `Tap`, and `a` is as long as `b`.
    """

    input: int
    delay: int
    b: Array
    a: Array

    @property
    def order(self) -> int:
        """The number of poles."""
        return len(self.a)

    @property
    def parameters(self) -> int:
        """The number of parameters, with the dead time."""
        return 2 * self.order + 1

    @cached_property
    def poles(self) -> Array:
        """The roots of the denominator."""
        if self.order == 1:
            return -self.a
        return np.linalg.eigvals(self.companion)

    @property
    def companion(self) -> Array:
        """The state matrix for the states that `states` returns."""
        matrix = np.eye(self.order, k=-1)
        matrix[0] = -self.a
        return matrix

    def states(self, signal: Array) -> list[Array]:
        """Return `signal` divided by the denominator, and delayed once more for each state."""
        first = lfilter([1.0], [1.0, *self.a], signal)
        return [first, *(lagged(first, k) for k in range(1, self.order))]

    def response(self, u: Array) -> Array:
        """Return the response to its own one of the inputs `u`."""
        return np.asarray(lfilter(self.b, [1.0, *self.a], lagged(u[self.input], self.delay + 1)))

    def gradients(self, u: Array, response: Array) -> list[Array]:
        """Return the derivatives of the `response` by `b`, and then by `a`."""
        return self.states(lagged(u[self.input], self.delay + 1)) + self.states(-lagged(response))

    def with_poles(self, poles: Array, delay: int) -> Self:
        """Return a branch with the same gain, these poles, and no zeros."""
        a = np.poly(poles).real[1:]
        b = np.zeros(len(a))
        b[0] = self.b.sum() * (1 + a.sum()) / (1 + self.a.sum())
        return replace(self, delay=delay, b=b, a=a)


@dataclass(frozen=True, eq=False)
class Signals:
    """The inputs, shaped (inputs, runs, time), and one output, shaped (runs, time)."""

    u: Array
    y: Array
    #: The first sample of each run that is predicted.
    first: int
    #: Orthonormal rows for each run's offset, and for the response to what came before it.
    own: Array

    @classmethod
    def of(cls, u: Array, y: Array, first: int) -> Self:
        """Allow for any start by a fixed set of decays, so that all fits share one projection."""
        time = np.arange(y.shape[1] - first)
        count = int(np.log(len(time) / _SLOWEST_SPANS) / np.log(_DECAY_RATIO))
        rates = np.append(0.0, _DECAY_RATIO ** -np.arange(count))
        decays = np.exp(-np.minimum(time[:, None] * rates, -2 * np.log(FLOOR)))
        return cls(u, y, first, np.ascontiguousarray(np.linalg.qr(decays)[0].T))

    @property
    def count(self) -> int:
        """The number of predicted samples."""
        return self.y[:, self.first :].size

    @property
    def slowest(self) -> float:
        """The largest magnitude that a pole may have."""
        return 1 - _SLOWEST_SPANS / self.y.shape[1]

    def whitened(self, noise: Array) -> Self:
        """Filter all signals by ``(1 + noise[0] / q) / (1 + noise[1] / q)``."""
        u, y = (lfilter([1, noise[0]], [1, noise[1]], each) for each in (self.u, self.y))
        return replace(self, u=u, y=y)

    def projected(self, rows: Array) -> Array:
        """Return the predicted samples of `rows`, shaped (..., runs, time), less the own terms."""
        flat = rows[..., self.first :].reshape(-1, self.own.shape[1])
        return np.asarray(flat - (flat @ self.own.T) @ self.own).reshape(*rows.shape[:-1], -1)


class BranchFit:
    """Branches, with the errors that they leave of the output."""

    def __init__(self, branches: tuple[Branch, ...], signals: Signals) -> None:
        self.branches, self.signals = branches, signals
        self.responses = [branch.response(signals.u) for branch in branches]
        #: The errors, before and after the runs' own terms are taken out.
        self.left = signals.y - sum(self.responses)
        self.errors = signals.projected(self.left)
        self.variance = float(np.vdot(self.errors, self.errors)) / signals.count + FLOOR**2
        parameters = sum(branch.parameters for branch in branches)
        #: The BIC. Lower is better.
        self.score = signals.count * np.log(self.variance) + parameters * np.log(signals.count)

    def alone(self, k: int) -> "BranchFit":
        """Return the fit of one branch to what the others leave."""
        signals = replace(self.signals, y=self.left + self.responses[k])
        return BranchFit(self.branches[k : k + 1], signals)

    def gradients(self) -> list[Array]:
        """Return the derivatives of the prediction by all coefficients."""
        pairs = zip(self.branches, self.responses, strict=True)
        return [row for branch, each in pairs for row in branch.gradients(self.signals.u, each)]

    def normal_equations(self, regressors: list[Array]) -> tuple[Array, Array, Array]:
        """Regress the errors: return the Gram matrix of unit diagonal, its right side and scale."""
        rows = np.array(regressors)[..., self.signals.first :]
        flat = rows.reshape(len(rows), -1)
        own = (rows @ self.signals.own.T).reshape(len(rows), -1)
        gram = flat @ flat.T - own @ own.T
        scale = 1 / np.sqrt(np.abs(gram.diagonal()) + FLOOR**4)
        return gram * scale * scale[:, None], flat @ self.errors.ravel() * scale, scale

    def promise(self, regressors: list[Array]) -> float:
        """Return the score test's statistic for adding `regressors` to the prediction."""
        gram, side, _ = self.normal_equations(self.gradients() + regressors)
        step = np.linalg.solve(gram + _DAMPINGS[0] * np.eye(len(gram)), side)
        return float(step @ side / self.variance)

    def with_best_numerators(self) -> "BranchFit":
        """Solve for the coefficients `b` alone, in which the errors are linear."""
        linear = np.concatenate([np.repeat([True, False], each.order) for each in self.branches])
        gram, side, scale = self.normal_equations(list(compress(self.gradients(), linear)))
        step = np.zeros(len(linear))
        step[linear] = scale * np.linalg.solve(gram + _DAMPINGS[0] * np.eye(len(gram)), side)
        return self._moved(step)

    def refined(self, steps: int, rival: float = np.inf) -> "BranchFit":
        """Take at most `steps` Levenberg-Marquardt steps, and fewer if `rival` is out of reach."""
        fit = self
        for steps_left in reversed(range(steps if self.branches else 0)):
            gram, side, scale = fit.normal_equations(fit.gradients())
            for damping in _DAMPINGS:
                step = np.linalg.solve(gram + damping * np.eye(len(gram)), side)
                if step @ side < _CONVERGED * fit.variance / 2:
                    return fit
                trial = fit._moved(scale * step)
                if trial.score < fit.score:
                    break
            else:
                return fit
            progress, fit = fit.score - trial.score, trial
            if progress < _CONVERGED or fit.score - progress * steps_left > rival:
                break
        return fit

    def _moved(self, step: Array) -> "BranchFit":
        """Return the fit after a step in the coefficients, or this one if that is unstable."""
        if not np.isfinite(step).all():
            return self
        branches = []
        for branch in self.branches:
            n = branch.order
            moved = Branch(
                branch.input, branch.delay, branch.b + step[:n], branch.a + step[n : 2 * n]
            )
            if np.abs(moved.poles).max() > self.signals.slowest:
                return self
            branches.append(moved)
            step = step[2 * n :]
        return BranchFit(tuple(branches), self.signals)


def fitted_noise(errors: Array, noise: Array, slowest: float) -> tuple[Array, float]:
    """Improve the filter of `Signals.whitened` for `errors`, and return the deviance it saves."""

    def whitened(noise: Array) -> tuple[Array, float]:
        white = lfilter([1, noise[0]], [1, noise[1]], errors)
        return white, errors.size * np.log(np.mean(white**2) + FLOOR**2)

    white, deviance = whitened(noise)
    for length in (1.0, 1.0, 1.0, 0.5, 0.5, 0.25, 0.25, 0.1):
        rows = lagged(lfilter([1], [1, noise[1]], np.array([-errors, white]))).reshape(2, -1)
        step = np.linalg.lstsq(rows @ rows.T, rows @ white.ravel(), rcond=1e-8)[0]
        trial = np.clip(noise + length * step, -slowest, slowest)
        whiter, lower = whitened(trial)
        progress = deviance - lower
        if progress > 0:
            noise, white, deviance = trial, whiter, lower
        if abs(progress) < _CONVERGED / 4:
            break
    return noise, whitened(np.zeros(2))[1] - deviance
