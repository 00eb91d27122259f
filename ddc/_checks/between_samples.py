"""Whether samples can stand for a continuous-time plant: wrong inputs between them, and aliases."""

import numpy as np

from ddc._finding import Finding
from ddc._identification.added_regressors import levelled, regress
from ddc._identification.least_squares.continuous import ContinuousTransitions
from ddc._identification.least_squares.logarithm import phi_functions
from ddc._identification.least_squares.transitions import steps_of
from ddc._numerics.linalg import row_norms
from ddc._numerics.tolerances import EXACT
from ddc._records.integrals import SMOOTH_WINDOW

#: Another account of the samples is the right one if its residuals are this many times smaller.
_SHRINKS = 5.0

#: With fewer spare samples, noise alone could shrink them that much.
_FEWEST_SPARE = 10

#: With linear inputs, which expose an alias, a mode may turn by this angle in a period.
_WIDEST_LINEAR = 0.9 * np.pi

#: With held inputs it needs six samples a cycle. Aliases fall at any angle, and two in three of
#: them beyond this one, where the modes of a well-sampled plant do not.
_WIDEST_HELD = np.pi / 3

#: Noise scatters the poles of fast modes around zero, so only larger ones show their angle.
_CLEAR_POLE = 0.5

#: At this many radians or time constants a period, the rule for smooth signals errs by 0.1%.
_FASTEST_SMOOTH = 1.0

#: The two input matrices of a simulation agree to this share, as its own exponential is rounded.
_SIMULATION_ERROR = 1e-10

#: Another course of the inputs must have left this many times the residuals of exact data.
_MARGIN = 1e3

#: The two input matrices must be known to this share, for their agreement to mean something.
_RESOLVED = 1e-2

_SAMPLE_FASTER = "Sample faster, or design in discrete time, without continuous()."

_TOO_FAST = Finding(
    "fast_mode",
    "A mode is too fast for the sampling period: it comes near the Nyquist frequency, or all but "
    f"dies out within a period. The samples do not fix the continuous plant. {_SAMPLE_FASTER}",
)

_ALIASED = Finding(
    "aliased",
    "No plant below the Nyquist frequency answers linear inputs as these samples do. Either a "
    "faster mode is aliased, or the inputs were not linear between samples, as under continuous "
    'feedback. Sample faster, or use continuous("smooth") if they followed a curve.',
)

_UNTESTED = Finding(
    "untested_between",
    "The samples cannot confirm how the inputs moved between them: there are too few, or each "
    "input follows from the samples before, as a sine does. Record more, with an input such as "
    "ddc.excitation(...).",
)

_ILL_CONDITIONED = Finding(
    "ill_conditioned_logarithm",
    "The data are exact, but their rounding errors leave the continuous plant open: a mode dies "
    "out within a period, or some direction is barely excited. Sample faster, or combine runs "
    "from different initial states.",
)


def not_convertible(steps: ContinuousTransitions) -> Finding | None:
    """Say why these samples may not describe the continuous plant, under any noise model."""
    if steps.rank_fault:
        return None
    sampled = steps.sampled
    exact = sampled is not None and sampled.steps.fits_exactly and sampled.steps.has_spare
    if not (exact and _agrees(steps)) and (wrong := _wrong_between(steps)):
        return wrong
    if _too_fast(steps):
        return _TOO_FAST
    if not exact:
        return _ALIASED if _free_fit_is_better(steps) else None
    if not steps.by_logarithm:
        return _ILL_CONDITIONED
    if not _agrees(steps):
        return _ALIASED
    return None if _course_is_tested(steps) else _UNTESTED


def by_quadrature(steps: ContinuousTransitions) -> Finding | None:
    """Say so if the fit rests on means whose error has no bound, however small it looks."""
    if steps.between == "smooth":
        return Finding(
            "quadrature",
            "The samples do not bound what smooth inputs did between them, so the fit is an "
            "approximation. For a certificate, record with held or linear inputs.",
        )
    if steps.by_logarithm and steps.sampled and steps.sampled.steps.has_spare:
        return None
    return _UNTESTED if steps.fits_exactly or steps.sampled is None else None


def possible_alias(steps: ContinuousTransitions) -> Finding | None:
    """Say so if the plant has a mode that a faster one could pass for."""
    if not steps.may_be_aliased or not_convertible(steps):
        return None
    return Finding(
        "possible_alias",
        "Under held inputs, a mode above the Nyquist frequency gives the same samples as a slow "
        "one, and a continuous-time gain for the one can destabilise the other. If the plant may "
        "be that fast, record with linear inputs, which show it.",
    )


def _residual(steps: ContinuousTransitions) -> float:
    """Return the size of the errors in the states' change over a window, as a share of them."""
    span = SMOOTH_WINDOW if steps.between == "smooth" else 1
    return float(np.linalg.norm(steps.fit.deviation)) * span * steps.period


def _wrong_between(steps: ContinuousTransitions) -> Finding | None:
    """Name the course of the inputs that explains the samples far better, if there is one."""
    better = {}
    for between in ("held", "linear", "smooth"):
        if between == steps.between:
            continue
        other = steps.assuming(between)
        if other.rank_fault:
            continue
        if other.by_logarithm and _agrees(other) and _course_is_tested(other):
            better[between] = 0.0
        elif other.spare >= _FEWEST_SPARE and not steps.fits_exactly:
            # A smooth fit with small residuals is no evidence against an exact sampled one.
            shrinks = _SHRINKS * _residual(other) < _residual(steps)
            if shrinks and not (between == "smooth" and _too_fast(other)):
                better[between] = _residual(other)
    if not better:
        return None
    right = min(better, key=better.__getitem__)
    return Finding(
        "wrong_between",
        f"The inputs were not {steps.between} between samples: {right} ones explain the data far "
        f'better. Use data.continuous("{right}").',
    )


def _too_fast(steps: ContinuousTransitions) -> bool:
    if steps.sampled is None:
        rates = np.linalg.eigvals(steps.fit.Z[:, steps.m :])
        return bool(np.abs(rates).max() * steps.period > _FASTEST_SMOOTH)
    poles = steps.sampled.poles
    if not steps.sampled.steps.fits_exactly:
        poles = poles[np.abs(poles) > _CLEAR_POLE]
    widest = _WIDEST_HELD if steps.between == "held" else _WIDEST_LINEAR
    return bool((np.abs(np.angle(poles)) > widest).any())


def _allowed_mismatch(steps: ContinuousTransitions) -> float:
    """Return how far rounding may part the fitted Lambda from that of the fitted plant."""
    sampled = steps.sampled
    assert sampled is not None
    errors = sampled.error + steps.logarithm_error * np.linalg.norm(sampled.M, 2)
    return float(errors + _SIMULATION_ERROR * np.linalg.norm(sampled.Lambda, 2))


def _agrees(steps: ContinuousTransitions) -> bool:
    """Tell whether the plant from an exact Phi and Gamma also has the Lambda that was fitted."""
    sampled, m = steps.sampled, steps.m
    if sampled is None or sampled.logarithm is None or not steps.by_logarithm:
        return False
    if steps.between == "held":
        return True
    B, A = np.hsplit(sampled.logarithm[m:], [m])
    mismatch = np.linalg.norm(phi_functions(A, 2)[2] @ B - sampled.Lambda, 2)
    return bool(mismatch <= _allowed_mismatch(steps))


def _free_fit_is_better(steps: ContinuousTransitions) -> bool:
    """Tell whether inexact data need two input matrices that no slow plant has together."""
    sampled = steps.sampled
    if sampled is None or steps.between != "linear" or sampled.steps.spare < _FEWEST_SPARE:
        return False
    first = phi_functions(steps.fit.Z[:, steps.m :] * steps.period, 1)[1]
    tied = row_norms(first @ steps.fit.deviation) * steps.period * steps.scale[steps.m :]
    units = sampled.scale[steps.m :]
    free = np.linalg.norm(sampled.steps.fit.noise / units)
    return bool(np.linalg.norm(tied / units) > _SHRINKS * free)


def _course_is_tested(steps: ContinuousTransitions) -> bool:
    """Tell whether inputs that moved in another way would have spoilt the exact fit.

    They would not if the regressors foretell the next input: its whole course is then a linear
    function of them, and passes for a different B.
    """
    sampled, record, m = steps.sampled, steps.logged, steps.m
    assert sampled is not None
    effect = row_norms(sampled.M[m:, :m].T)
    ahead = 1 if steps.between == "held" else 2
    if ahead == 2 and _allowed_mismatch(steps) > _RESOLVED * effect.max():
        return False
    i, j, run, _ = steps_of(record, ahead)
    if len(i) <= steps.n + (ahead + 1) * m:
        return False
    D = np.vstack([record.v[:, j], *(record.u[:, i + k] for k in range(ahead + 1))])
    D, _ = levelled(D, run if record.offset else None)
    news = D[-m:] - regress(D[:-m], D[-m:])[0] @ D[:-m]
    felt = effect > sampled.error
    if not felt.any():
        return False
    least = np.linalg.svd(news[felt] * effect[felt, None], compute_uv=False)[-1]
    return bool(least > _MARGIN * EXACT)
