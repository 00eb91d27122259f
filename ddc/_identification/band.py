"""The plants that a noisy log allows: a band around the fitted response, at a confidence level."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, fdtri, gammaln

from ddc._identification.misfit import Misfit, split
from ddc._identification.predictor import Predictor, radius
from ddc._identification.spread import Spare, Spread
from ddc._linalg import Array, block_diagonal
from ddc._proof.filters import Family, Filter
from ddc._synthesis.observers import observer_gain

#: A plant is taken to be stable if it was logged for this many of its slowest time constants.
_CLEARLY_STABLE = 8.0


@dataclass(frozen=True, eq=False)
class Band:
    """A family whose first block is one standard error. Its other blocks hold at any level."""

    unit: Family
    #: The real numbers in a response at one frequency, and in the parameters.
    dimension: int
    parameters: int
    #: The total angle by which the response's directions among the parameters turn.
    turning: float
    freedom: float
    #: Whether the plant is assumed to be stable, so that only its response is uncertain.
    stable: bool

    @classmethod
    def of(cls, fit: Misfit, spread: Spread, variation: Array) -> Self:
        """Return the band of a fit. `variation` is the share by which each signal's gain varies."""
        model, samples = fit.model, fit.samples
        stable = model.K is None and radius(model.F) < np.exp(-_CLEARLY_STABLE / samples.longest)
        weight = fit.whitener if not stable else np.diag(fit.covariance.diagonal() ** -0.25)
        nominal, left = _factors(model, samples.m, weight / np.abs(weight).max(), samples.longest)
        right = _signals(model, spread.spares, samples.m, stable)
        steps = _terms(model, np.vstack([spread.errors, spread.centre, spread.idle]))
        family = Family(nominal, left, right, (steps,), samples.scale)
        slow = np.geomspace(0.03 / samples.count, np.pi, 250)
        delays = [tap.delay for tap in model.taps]
        angles = np.union1d(slow, np.linspace(0, np.pi, min(8 * np.ptp(delays), 2000) + 2)[1:])
        values, count = family.deviations(angles)[0], len(spread.errors)
        flat = _real(values)
        if len(spread.idle) and not stable:  # of the equal descriptions, take the least changed
            rows = flat.transpose(1, 0, 2).reshape(len(steps), -1)
            mix = np.linalg.lstsq(rows[count + 1 :].T, rows.T, rcond=None)[0].T
            steps, flat = (
                steps - np.tensordot(mix, steps[count + 1 :], 1),
                flat - mix @ flat[:, count + 1 :],
            )
        # Drop the directions that only concern the noise model.
        _, sizes, V = np.linalg.svd(flat[::4, :count].transpose(0, 2, 1).reshape(-1, count), False)
        V = V[sizes > 1e-8 * sizes[0]]
        blocks = [np.tensordot(V, steps[:count], 1), steps[count : count + 1]]
        blocks += [
            _gain(model, samples.m, i, steps.shape[1:]) * v for i, v in enumerate(variation) if v
        ]
        dimension = min(2 * samples.p * (samples.m + samples.p * (not stable)), len(V))
        spans = np.linalg.svd(V @ flat[:, :count], full_matrices=False)[0][..., :dimension]
        cosines = np.linalg.svd(spans[1:-1].swapaxes(1, 2) @ spans[:-2], compute_uv=False)[:, -1]
        turning = float(np.arccos(np.minimum(cosines, 1)).sum())
        family = replace(family, blocks=tuple(blocks))
        return cls(family, dimension, len(V), turning, spread.freedom, bool(stable))

    def radius(self, level: float) -> float:
        """Return the standard errors within which the response lies at all frequencies at once.

        The chance of a miss is at most that of a miss at the first frequency, plus the expected
        number of times that the error leaves the band (Rice's formula).
        """
        d, risk = self.dimension, 1 - level

        def excess(r: float) -> float:
            density = (d - 1) * np.log(r) - r * r / 2 - (d / 2 - 1) * np.log(2) - gammaln(d / 2)
            return chdtrc(d, r * r) + self.turning * np.exp(density) / np.sqrt(2 * np.pi) - risk

        low = np.sqrt(max(d - 1, 1e-6))
        r = brentq(excess, low, low + 40) if excess(low) > 0 else low
        # The noise's size is itself an estimate. The whole ellipsoid is the other valid choice.
        freedom, k = max(self.freedom, 1e-2), self.parameters
        band = d * fdtri(d, freedom, 1 - chdtrc(d, r * r))
        return float(np.sqrt(min(band, k * fdtri(k, freedom, level), 1e12)))

    def family(self, level: float) -> Family:
        """Return the plants among which the true one is, with this confidence."""
        first, *others = self.unit.blocks
        return replace(self.unit, blocks=(self.radius(level) * first, *others))


def _real(values: Array) -> Array:
    flat = values.reshape(*values.shape[:2], -1)
    return np.concatenate([flat.real, flat.imag], axis=2)


def _factors(model: Predictor, m: int, weight: Array, length: int) -> tuple[Filter, Filter]:
    """Return the plant's stable equations, and the way by which parameters enter them."""
    F, C, p = model.F, model.C, len(model.C)
    feed = np.zeros((model.n, p))
    if radius(F) > np.exp(-_CLEARLY_STABLE / length):  # feeding y back changes only the description
        feed = observer_gain(F, C, np.eye(model.n) * min(30 / length, 0.1) ** 2 / np.vdot(C, C))
    F, K = F - feed @ C, feed if model.K is None else feed + model.K
    source, delay = np.array([*model.taps, *((m + i, 0) for i in range(p))]).T
    D = np.hstack([np.zeros((p, len(model.taps))), weight])
    nominal = Filter(F, np.hstack([model.B, K]), -weight @ C, D, source, delay, m + p)
    # The inputs enter a sample early and are read a sample late, so that no part needs the future.
    entries = np.hstack([F, np.eye(model.n), -feed])
    return nominal, Filter.plain(F, entries, weight @ C, weight @ np.hstack([C, 0 * C, np.eye(p)]))


def _signals(model: Predictor, spares: tuple[Spare, ...], m: int, simulated: bool) -> Filter:
    """Return the filter that gives the tapped inputs, y or its simulation, and the spare lags."""
    p, taps, n = len(model.C), len(model.taps), model.n * simulated
    lags = [k for k, spare in enumerate(spares) if spare.pole]
    poles = np.array([spares[k].pole for k in lags])
    late = [(tap.input, tap.delay + (not pole)) for tap, pole in spares]
    shown = [*((j, delay + 1) for j, delay in model.taps), *((m + i, 0) for i in range(p)), *late]
    source, delay = np.array([*shown, *model.taps]).T
    size, rows, states = len(shown), taps + p + np.array(lags, int), n + len(lags)
    B, C, D = np.zeros((states, len(source))), np.zeros((size, states)), np.eye(size, len(source))
    B[n:, rows], C[rows, n:], D[rows, rows] = np.diag(1 - poles), np.eye(len(lags)), 0
    if simulated:
        B[:n, size:], C[taps : taps + p, :n], D[taps : taps + p] = model.B, model.C, 0
    return Filter(block_diagonal(model.F[:n, :n], np.diag(poles)), B, C, D, source, delay, m + p)


def _terms(model: Predictor, steps: Array) -> Array:
    """Lay each step in the parameters out as a matrix between `_factors` and `_signals`."""
    dB, L, dK, V, _, spare = split(model, steps)
    n, p, taps = model.n, len(model.C), len(model.taps)
    spare = spare.reshape(len(steps), p, -1)
    terms = np.zeros((len(steps), 2 * n + p, taps + p + spare.shape[2]))
    terms[:, :n, :taps] = dB
    terms[:, n : 2 * n, taps : taps + p] = L if model.K is None else L + dK
    terms[:, 2 * n :, taps:] = np.concatenate([V, spare], axis=2)
    return terms


def _gain(model: Predictor, m: int, signal: int, shape: tuple[int, ...]) -> Array:
    """Return the term that changes the gain of one of ``[u; y]`` by 100%."""
    term, n, taps = np.zeros(shape), model.n, len(model.taps)
    if signal < m:
        term[:n, :taps] = model.B * [tap.input == signal for tap in model.taps]
    else:
        term[2 * n + signal - m, taps + signal - m] = 1
        if model.K is not None:
            term[n : 2 * n, taps + signal - m] = -model.K[:, signal - m]
    return term[None]
