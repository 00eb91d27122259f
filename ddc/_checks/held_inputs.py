"""Whether the inputs were held between samples, as a controller holds them, or ramped.

With logged states, the next input then explains the residuals. With outputs alone, the mark is
another.

A ramp reaches the next sample's value before that sample is taken, so a plant without a direct
term appears to have one. Its size follows from the rest of the fit. If each period had r steps,

    D = sinc(1/r) * (integral over t > 0 of  C (A + t I)^-1 B  t^(1/r) / (1 + t)^2),

and a continuous plant is the limit of large r.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ddc import _wording as wording
from ddc._checks.between_samples import not_convertible
from ddc._errors import silenced
from ddc._finding import Finding
from ddc._identification.added_regressors import levelled, nested_fits, regress
from ddc._identification.excitation import changed_between_samples
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._identification.least_squares.continuous import ContinuousTransitions
from ddc._identification.least_squares.prediction import minimal
from ddc._identification.least_squares.transitions import Transitions, steps_of
from ddc._identification.model import IdentifiedModel
from ddc._numerics.linalg import Array, positive, row_norms
from ddc._numerics.tolerances import EXACT
from ddc._records.record import Record

#: The residuals must shrink by this factor. Sensor noise, which two transitions share, gives 1.4.
_SHRINKS = 5.0

#: Transitions looked at, besides eight per signal. An effect this large needs no more.
_SAMPLE = 200

#: Noise alone may shrink them that much this rarely. It is strict, as a bound refuses ramped data.
_CHANCE_RAMPED = 1e-7

#: Next inputs that are new by this share would leave far more than rounding, had they an effect.
_NEWS = 1e-4

#: 1/r for each ramp that is tried, ending with the continuous one.
_FRACTIONS = np.append(1 / np.arange(2, 101), 0.0)[:, None]

#: The integral's nodes are this far apart in log t: enough for modes at 90% of the Nyquist rate.
_SPACING = 0.1

#: Below the first node, a pole cannot be told from zero. Beyond the last, nothing is left to add.
_NODES = np.exp(np.arange(-22, 14, _SPACING))

#: Each ramp's weight at each node.
_WEIGHTS = _SPACING * np.sinc(_FRACTIONS) * _NODES**_FRACTIONS / (1 + _NODES) ** 2

#: A mode that dies out within a period is allowed for up to this many time constants a period.
_STIFFEST = 1e3

#: On exact data, a direct term matches a ramp's to within this share. It is small, so that a true
#: direct term hardly ever matches by chance.
_EXACT_MATCH = 1e-4

#: The same share on noisy data.
_NOISY_MATCH = 0.1

#: A coefficient may be off by this many standard errors.
_ERRORS = 3.0

#: A noisy fit is reduced from this many samples of its pulse response.
_PULSES = 24

#: The reduced plant has at most this order.
_MOST_MODES = 8

#: The poles of a sampled continuous plant stay this far from zero.
_LEAST_POLE = 1e-6

#: They also stay within this angle of the positive real axis.
_WIDEST_ANGLE = 0.9 * np.pi

#: Data without a period are often a discrete plant's. They are suspected of a ramp only if each
#: mode moves by less than this many radians a step.
_FINE = 1.0

#: Each mode must also grow by less than this share a step.
_GROWTH = 0.02

_Plant = tuple[Array, Array, Array]


def not_held_finding() -> Finding:
    return Finding(
        "not_held",
        "The inputs were not held between samples, as a controller holds them: each sample "
        f"depends on the next input too. {wording.RAMPING_SIMULATOR} the input of a continuous "
        "plant, and of a discrete one on a grid coarser than its dt. Sample the plant "
        f"first{wording.WITH_SAMPLE} and simulate every step. On a rig, log as u(k) what is "
        f"applied from sample k to k + 1.{wording.OR_CONTINUOUS}",
    )


def known_not_held(subject: ARXFit | IdentifiedModel) -> Finding | None:
    """Say so if the simulation that the log came from showed ramped inputs."""
    return not_held_finding() if changed_between_samples(subject.record) else None


def ramped_steps(steps: Transitions) -> Finding | None:
    """Say so if the logged states show that the inputs did not move between samples as assumed."""
    record = steps.record
    if isinstance(steps, ContinuousTransitions):
        return not_convertible(steps)
    if not steps.discrete:
        return None
    if not record.held:
        return not_held_finding() if changed_between_samples(record) else None
    return not_held_finding() if not steps.balanced.exact and ramped(record, steps.terms) else None


def ramped_direct_term(past: ARXRegression) -> Finding | None:
    """Say so if the direct term of the fit may be the mark of a ramp."""
    if not looks_ramped(past):
        return None
    return Finding(
        "ramped_input",
        "The outputs follow the present input just as if it was ramped between samples, "
        f"{wording.AS_FORCED_RESPONSE} to a continuous plant, but a controller holds its input. "
        f"Hold it in the experiment too: {wording.SAMPLED_PLANT}. If it was held, the plant has a "
        f"direct term{wording.TRUST_DIRECT_TERM}.",
    )


def _both_ends(record: Record, terms: int = 0) -> tuple[Array, int] | None:
    """Return ``[u; x; next u; next x]`` for some transitions, as `levelled` does, if enough.

    The last `terms` inputs are functions of the state. Their next values would explain the next
    state by themselves, and are left out.
    """
    m, n = len(record.u) - terms, len(record.v)
    i, j, run, _ = steps_of(record, 1)
    if len(i) > (most := _SAMPLE + 8 * (m + n)):
        moves = np.flatnonzero((record.u[:m, i + 1] != record.u[:m, i]).any(axis=0))[: most // 4]
        near = np.clip(moves[:, None] + np.arange(-1, 3), 0, len(i) - 1)
        keep = np.union1d(near, np.arange(most // 2))
        i, j, run = i[keep], j[keep], run[keep]
    if len(i) <= m + 1:
        return None
    u, x = record.u, record.v
    D = np.vstack([u[:, i], x[:, j], u[:m, i + 1], x[:, j + 1]])
    return levelled(D, run if record.offset else None)


def seen_held(record: Record) -> bool:
    """Tell whether the states follow exactly without the next inputs, which would have shown."""
    m, n, ends = len(record.u), len(record.v), _both_ends(record)
    if ends is None:
        return False
    D, columns = ends
    Z, left, rank = regress(D[: m + n], D[m + n :])
    news = np.linalg.svd(D[m + n : -n] - Z[:m] @ D[: m + n], compute_uv=False)
    return bool(columns > rank + m and left[m:].max() <= EXACT and news.min() > _NEWS)


def ramped(record: Record, terms: int = 0) -> bool:
    """Tell whether the state depends on the input at the end of each step."""
    m, n, ends = len(record.u), len(record.v), _both_ends(record, terms)
    if ends is None:
        return False
    D, columns = ends
    fits = nested_fits(D, m + n, n, columns)
    if fits.spare < 1:
        return False
    # A ramp shares an input's effect between both ends of the step. The inverse of a controller,
    # which also fits the next input, gives the two ends opposite signs.
    start, end = fits.coefficients[:, : m - terms], fits.coefficients[:, m + n :]
    shared = ((start + 0.1 * end) * end).sum(axis=1) > 0
    return bool((shared & fits.explained(_CHANCE_RAMPED, _SHRINKS)).any())


def looks_ramped(past: ARXRegression) -> bool:
    """Tell whether the fit has just the direct term that ramped inputs would give it."""
    if past.trusted or past.record.seen_held or not past.feedthrough or not past.order:
        return False
    fit, m, p = past.fit, past.m, past.p
    (B, A), (D, C) = (np.hsplit(rows, [m]) for rows in np.vsplit(past.system, [-p]))
    noise = (row_norms(fit.deviation) + fit.rounding)[-p:]
    error = float(np.linalg.norm(noise) * np.linalg.norm(fit.whitener[:, :m]))
    size = float(np.linalg.norm(D))
    if past.fits_exactly and size <= _ERRORS * error:
        return False
    if past.fits_exactly:
        share, plants = _EXACT_MATCH, [_observable((A, B, C), past)]
    else:
        share, plants = _NOISY_MATCH, list(_reduced((A, B, C), error))
    return any(_mismatch(plant, D) <= share * size + _ERRORS * error for plant in plants)


def held_twin(past: ARXRegression) -> tuple[Array, Array, Array, Array] | None:
    """Return the plant that a held input would meet, if the fit is of a ramped continuous one.

    No data tell the two apart once the plant has a direct term of its own. With ``L = log A``,
    ``F = (A - I) / L`` and ``G = (F - I) / L``, a ramp turns B into F B, and adds C G B / F to D.
    """
    A, B, C, D = minimal(past)
    poles, n = np.linalg.eigvals(A), len(A)
    if not n or np.abs(poles).min() < _LEAST_POLE or np.abs(np.angle(poles)).max() > _WIDEST_ANGLE:
        return None
    rates = np.log(poles + 0j)
    if past.record.dt is True and (np.abs(rates).max() > _FINE or rates.real.max() > _GROWTH):
        return None
    chain = np.eye(3 * n, k=n)
    with silenced(RuntimeWarning, "scipy|ddc"):  # logm warns of errors in the thirteenth digit
        chain[:n, :n] = scipy.linalg.logm(A).real
    _, F, G = np.hsplit(scipy.linalg.expm(chain)[:n], 3)
    B = np.linalg.solve(F, B)
    return A, B, C, D - C @ G @ np.linalg.solve(F, B)


def _observable(plant: _Plant, past: ARXRegression) -> _Plant:
    """Drop the modes of the stored past, which the outputs do not show."""
    A, B, C = plant
    eye = np.eye(len(A))
    advance, shown = np.linalg.solve(eye - past.pole * A, A - past.pole * eye), [C]
    for _ in range(past.lag - 1):
        shown.append(shown[-1] @ advance)
    V = np.linalg.svd(np.vstack(shown), full_matrices=False)[2][: past.order]
    return V @ A @ V.T, V @ B, C @ V.T


def _reduced(plant: _Plant, error: float) -> Iterator[_Plant]:
    """Yield plants with only the strongest modes (Ho and Kalman, 1966). The rest are noise."""
    A, B, C = plant
    (p, _), m, half = C.shape, B.shape[1], _PULSES // 2
    pulses, state = [], B
    for _ in range(_PULSES):
        pulses.append(C @ state)
        state = A @ state
    ages = np.add.outer(np.arange(half), np.arange(half))
    H, later = (np.array(pulses)[ages + k].swapaxes(1, 2).reshape(half * p, -1) for k in (0, 1))
    U, values, V = np.linalg.svd(H, full_matrices=False)
    clear = np.count_nonzero(values > error * np.sqrt(half))
    for n in range(1, min(max(int(clear), 1), _MOST_MODES) + 1):
        A = U[:, :n].T @ later @ V[:n].T / positive(values[:n])
        yield A, values[:n, None] * V[:n, :m], U[:p, :n]


def _mismatch(plant: _Plant, D: Array) -> float:
    """Return the distance from `D` to the nearest direct term that a ramp gives this plant."""
    A, B, C = plant
    t = _NODES
    responses = C @ np.linalg.solve(A + t[:, None, None] * np.eye(len(A)), B[None])
    terms = t[:, None] * responses.reshape(len(t), -1)
    gaps = D.ravel() - _WEIGHTS @ terms
    # The first term is the residue of any pole at zero, of which the integral lacks a multiple.
    missing = np.clip(gaps[-1] @ terms[0] / (terms[0] @ terms[0] or 1.0), 0, _STIFFEST)
    gaps[-1] -= missing * terms[0]
    # Ramps of over 100 steps lie between the last two.
    between = gaps[-1] - gaps[-2]
    gaps[-1] -= np.clip(gaps[-1] @ between / (between @ between or 1.0), 0, 1) * between
    return float(row_norms(gaps).min())
