"""A design, written out as C, with what still holds of its certificate."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ddc._errors import warn
from ddc._export.c_files import write_together
from ddc._export.c_header import introduction
from ddc._export.c_source import LARGEST_IN, Writer, limits_in
from ddc._export.c_text import require_name
from ddc._export.increments import Increments
from ddc._export.rounding import peak_gains
from ddc._export.single_precision import Rounded, rounded
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._proof.certificate import Certificate
from ddc._proof.robust_stability import LoopGrounds, examine
from ddc._report import rounded_up
from ddc._state_feedback.analysis.realised_gain import gain_in, stabilises

#: In single precision, the inputs should stay within this share of their range.
_ACCURACY = 1e-3

#: An input without limits is taken to range over this many times its typical size in the log.
_RANGE = 4.0

#: The check's bound on the peak is only this sharp, and so varies with the state's basis.
_SLACK = 1.04

_DOUBLE = "Use precision='double' if the target has it."
_ARITHMETIC = "The proof does not cover the rounding of signals and sums as the controller runs."


class Exportable(Protocol):
    """What the export reads of every design."""

    certificate: Certificate[Any] | None
    _title: str

    @property
    def certified(self) -> bool: ...

    @property
    def _law(self) -> Law: ...

    @property
    def _verdict(self) -> str: ...


def export(design: Exportable, folder: str | os.PathLike[str], name: str, precision: str) -> None:
    """Write ``NAME.h`` and ``NAME.c``. Any error or warning comes before anything is written."""
    require_name(name)
    if not isinstance(precision, str) or precision not in LARGEST_IN:
        raise ValueError(f"precision must be 'double' or 'float', not {precision!r}.")
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(f"folder must be a path, not {type(folder).__name__}.")
    law, proof = design._law, design.certificate if design.certified else None
    _require_range(law, precision)
    verdict = [f"{design._verdict}.", *([proof.statement] if proof else [])]
    form, cautions = Increments.of(law, by_excess=False), []
    if precision == "float":
        scale = _scale(design)
        (form, error), kept = _best(rounded(law, scale), design, proof)
        cautions = list(_cautions(form, scale, error))
        if kept:
            verdict.append(f"{kept} {_ARITHMETIC}")
        elif proof:
            verdict = [f"{design._title}: not certified."]
            cautions.append(
                "With its coefficients rounded to float, the controller no longer passes the "
                f"design's proof, so the C has no certificate. {_DOUBLE}"
            )
    header, source = Writer(form, name, precision).files()
    for caution in cautions:
        warn(caution)
    header = introduction(law, name, precision, [*verdict, *cautions]) + header
    write_together(Path(folder), {f"{name}.h": header, f"{name}.c": source})


def _scale(design: Any) -> Array:
    """Return the typical size of each of ``[u; y]``."""
    return design._fitted.scale if hasattr(design, "_fitted") else design._scale


def _best(
    candidates: list[Rounded], design: Exportable, proof: Certificate[Any] | None
) -> tuple[Rounded, str | None]:
    """Return the first that is accurate and keeps the proof, with what it keeps; or the first."""
    for candidate in candidates:
        accurate = candidate.error <= max(_ACCURACY, candidates[0].error)
        if proof and accurate and (kept := _kept(design, proof, candidate.form)):
            return candidate, kept
    return candidates[0], None


def _kept(design: Any, proof: Certificate[Any], form: Increments) -> str | None:
    """Say what is proved of the rounded controller, if anything is."""
    same, grounds = "This was checked again with the coefficients rounded to float.", proof._grounds
    if isinstance(grounds, LoopGrounds):
        stable, peak = examine(grounds.family, form.as_law().matrix, grounds.memory)
        if not (stable and peak <= _SLACK * grounds.peak):
            return None
        higher = f" The bound on the peak is then {rounded_up(peak)}, in place of that above."
        return same + higher * (peak > grounds.peak)
    wiring = design._posed.wiring
    if (K := gain_in(form, wiring)) is not None and grounds.support(K, proof.P):
        return same
    if stabilises(form, wiring, grounds):
        return (
            "With the coefficients rounded to float, stability was proved again for the same "
            "plants. Any further claim above is proved for double precision only."
        )
    return None


def _require_range(law: Law, precision: str) -> None:
    """Raise if the law's numbers do not fit this precision."""
    largest, (low, high) = LARGEST_IN[precision], limits_in(precision, law.limits)
    remedy = "Log the signals in other units." + f" {_DOUBLE}" * (precision == "float")
    if not np.abs(np.append(law.matrix, law.point)).max() < largest:
        raise ValueError(
            f"A gain or the operating point is beyond {largest:g}, and could overflow a "
            f"{precision}. {remedy}"
        )
    if ((low >= high) & (law.limits[0] < law.limits[1])).any() or (low > high).any():
        raise ValueError(f"A {precision} cannot tell an input's two limits apart. {remedy}")


def _cautions(form: Increments, scale: Array, error: float) -> Iterator[str]:
    """Say where single precision is too coarse: in the controller, or in a signal itself."""
    if not error < _ACCURACY:
        yield (
            "This controller is sensitive to rounding: in float, its inputs may differ from the "
            f"runner's by more than {_ACCURACY:.1%} of their range. {_DOUBLE} Otherwise design "
            "for a longer period."
        )
    law = form.law
    m, span = len(law.inputs), np.ptp(law.limits, axis=0)
    span = np.where(np.isfinite(span), span, _RANGE * scale[:m])
    reach = (peak_gains(form, scale) / span[:, None]).max(axis=0)
    shares = np.append(1 / span, reach)
    gaps = np.spacing(np.abs(law.point).astype(np.float32))
    for name, value, gap, share in zip(
        law.inputs + law.measured, law.point, gaps, shares, strict=True
    ):
        if gap / 2 * share > _ACCURACY:
            yield (
                f"Near {value:.6g}, a float holds {name} only in steps of {gap:.2g}, which can "
                f"move an input by more than {_ACCURACY:.1%} of its range. {_DOUBLE} Otherwise "
                "subtract a constant from that signal, in the log and on the rig."
            )
