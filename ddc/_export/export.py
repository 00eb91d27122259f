"""A design, written out as C, with what still holds of its certificate."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ddc import _wording as wording
from ddc._errors import warn
from ddc._export.c_source import LARGEST_IN, Writer, curves_for_c, limits_in, write_together
from ddc._export.c_text import introduction, require_name
from ddc._export.disturbance_filter import filter_increments
from ddc._export.increments import Increments
from ddc._export.rounding import peak_gains, peak_pushes
from ddc._export.single_precision import Rounded, rounded
from ddc._export.terms import overflowing_term
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._report import rounded_up

#: In single precision, the inputs should stay within this share of their range.
_ACCURACY = 1e-3

#: An input without limits is taken to range over this many times its typical size in the log.
_RANGE = 4.0

_TYPES = {"double": np.float64, "float": np.float32}

_ARITHMETIC = "The proof does not cover the rounding of signals and sums as the controller runs."
_TERMS = (
    "The rounded coefficients include N. The proof takes the terms q as exact: it does not cover "
    "the rounding of their own constants, nor of the functions that compute them."
)


def _double_advice() -> str:
    return f"Use {wording.DOUBLE} if the target has it."


@dataclass(frozen=True)
class RoundedProof:
    """What was proved again of a law whose coefficients are rounded. Stability always is."""

    #: Whether the certificate's further claims, such as a norm or a pole region, are left unproved.
    stability_only: bool = False
    #: The bound on the sensitivity peak, where it exceeds the certificate's.
    higher_peak: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Exportable:
    """What a design hands over to be written as C."""

    law: Law
    #: The typical size in the log of each of ``[u; y]``.
    scale: Array
    title: str
    verdict: str
    #: The certificate's statement, if the design is certified.
    statement: str | None
    #: Check the design's proof again for a rounded law. None means that it fails.
    prove_rounded: Callable[[Increments], RoundedProof | None]


def export(design: Exportable, folder: str | os.PathLike[str], name: str, precision: str) -> None:
    """Write ``NAME.h`` and ``NAME.c``. Any error or warning comes before anything is written."""
    require_name(name)
    if not isinstance(precision, str) or precision not in LARGEST_IN:
        raise ValueError(f"precision must be 'double' or 'float', not {precision!r}.")
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(f"folder must be a path, not {type(folder).__name__}.")
    law = design.law
    _require_range(law, design.scale, precision)
    verdict = [f"{design.verdict}."]
    if design.statement is not None:
        verdict.append(design.statement)
    form, cautions = Increments.of(law, by_excess=False), []
    ahead = None
    if law.feedforward is not None:
        ahead = filter_increments(law.feedforward, design.scale, precision)
    if precision == "float":
        (form, error), proof = _best(rounded(law, design.scale), design)
        if ahead is not None:
            error += ahead.error
        cautions = list(_cautions(form, design.scale, error))
        if proof is not None:
            verdict.append(f"{_in_words(proof)} {_ARITHMETIC}")
            if law.cancellation is not None:
                verdict.append(_TERMS)
        elif design.statement is not None:
            verdict = [f"{design.title}: not certified."]
            cautions.append(
                "With its coefficients rounded to float, the controller no longer passes the "
                f"design's proof, so the C has no certificate. {_double_advice()}"
            )
    header, source = Writer(form, ahead, design.scale, name, precision).files()
    for caution in cautions:
        warn(caution)
    header = introduction(form.law, name, precision, [*verdict, *cautions]) + header
    write_together(Path(folder).expanduser(), {f"{name}.h": header, f"{name}.c": source})


def _best(candidates: list[Rounded], design: Exportable) -> tuple[Rounded, RoundedProof | None]:
    """Return the first that is accurate and keeps the proof, with what it keeps; or the first."""
    if design.statement is not None:
        for candidate in candidates:
            accurate = candidate.error <= max(_ACCURACY, candidates[0].error)
            if accurate and (proof := design.prove_rounded(candidate.form)):
                return candidate, proof
    return candidates[0], None


def _in_words(proof: RoundedProof) -> str:
    """Say what is proved of the rounded controller."""
    if proof.stability_only:
        return (
            "With the coefficients rounded to float, stability was proved again for the same "
            "plants. Any further claim above is proved for double precision only."
        )
    words = "This was checked again with the coefficients rounded to float."
    if proof.higher_peak is not None:
        peak = rounded_up(proof.higher_peak)
        words += f" The bound on the peak is then {peak}, in place of that above."
    return words


def _require_range(law: Law, scale: Array, precision: str) -> None:
    """Raise if the law's numbers do not fit this precision."""
    largest, (low, high) = LARGEST_IN[precision], limits_in(precision, law.limits)
    remedy = "Log the signals in other units."
    if precision == "float":
        remedy += f" {_double_advice()}"
    if not all(np.abs(numbers).max(initial=0) < largest for numbers in _constants(law)):
        raise ValueError(
            f"A gain or the operating point is beyond {largest:g}, and could overflow a "
            f"{precision}. {remedy}"
        )
    if (term := overflowing_term(law, scale, largest)) is not None:
        raise ValueError(f"The term {term!r} or its gain could overflow a {precision}. {remedy}")
    if ((low >= high) & (law.limits[0] < law.limits[1])).any() or (low > high).any():
        raise ValueError(f"A {precision} cannot tell an input's two limits apart. {remedy}")
    for i, curve in curves_for_c(law).items():
        points = np.array([curve.x, curve.y])
        fits = np.abs(points).max() < largest
        if not fits or (np.diff(points.astype(_TYPES[precision])) <= 0).any():
            name = (law.inputs + law.measured)[i]
            raise ValueError(f"A {precision} cannot hold the points of {name}'s curve. {remedy}")


def _constants(law: Law) -> Iterator[Array]:
    """Yield the law's gains and operating points."""
    yield from (law.matrix, law.point)
    if law.motion is not None:
        yield law.motion.matrix
    if law.feedforward is not None:
        system = law.feedforward.filter
        yield from (system.A, system.B, system.C, system.D, law.feedforward.point)


def _cautions(form: Increments, scale: Array, error: float) -> Iterator[str]:
    """Say where single precision is too coarse: in the controller, or in a signal itself."""
    if not error < _ACCURACY:
        yield (
            "This controller is sensitive to rounding: in float, its inputs may differ from the "
            f"runner's by more than {_ACCURACY:.1%} of their range. {_double_advice()} "
            "Otherwise design for a longer period."
        )
    law = form.law
    m, span = len(law.inputs), np.ptp(law.compensation.to_linear(law.limits), axis=0)
    span = np.where(np.isfinite(span), span, _RANGE * scale[:m])
    reach = (peak_gains(form, scale) / span[:, None]).max(axis=0)
    shares = np.append(1 / span, reach) * law.slopes
    names, point = law.inputs + law.measured, law.point
    if (feedforward := law.feedforward) is not None:
        names, point = names + feedforward.names, np.append(point, feedforward.point)
        pushes = peak_pushes(feedforward, m)
        shares = np.append(shares, (pushes / span[:, None]).max(axis=0))
    gaps = np.spacing(np.abs(point).astype(np.float32))
    for name, value, gap, share in zip(names, point, gaps, shares, strict=True):
        if gap / 2 * share > _ACCURACY:
            yield (
                f"Near {value:.6g}, a float holds {name} only in steps of {gap:.2g}, which can "
                f"move an input by more than {_ACCURACY:.1%} of its range. {_double_advice()} "
                "Otherwise subtract a constant from that signal, in the log and on the rig."
            )
