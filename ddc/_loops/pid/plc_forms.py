"""One loop's gains in the other forms that PLCs ask for.

See Åström and Hägglund, Advanced PID Control, 2006, chapter 3.
"""

import math
from typing import NamedTuple

from ddc._records.time_axis import SECONDS


class Form(NamedTuple):
    """A gain, an integral time and a derivative time."""

    Kc: float
    Ti: float
    Td: float


def series_form(standard: Form, Tf: float) -> Form | None:
    """Return the same feedback as ``Kc (1 + 1 / (Ti s)) (1 + Td s) / (1 + Tf s)``.

    `Tf` is the standard form's derivative filter. There is no such form if the zeros are complex.
    """
    Kc, Ti, Td = standard
    total, product = Ti + Tf, Ti * (Td + Tf)
    if total**2 < 4 * product:
        return None
    longer = (total + math.sqrt(total**2 - 4 * product)) / 2
    return Form(Kc * longer / Ti, longer, product / longer)


def series_row(standard: Form, Tf: float, gain_unit: str, times: str) -> str:
    """Describe the series form, or say that there is none."""
    series = series_form(standard, Tf)
    if series is None:
        return "none exists, as Ti is too short beside Td: tune a PI for such a block"
    return (
        f"Kc = {series.Kc:.4g} {gain_unit}   Ti = {series.Ti:.4g} {times}   "
        f"Td = {series.Td:.4g} {times}\n"
        "in Kc (1 + 1 / (Ti s)) (1 + Td s) / (1 + Tf s)"
    )


def minutes_row(standard: Form, unit: str | None) -> str:
    """Give the standard form's times in minutes. An unnamed unit is taken for the second."""
    minutes = SECONDS.get(unit or "", 1.0) / SECONDS["min"]
    Ti, Td = standard.Ti * minutes, standard.Td * minutes
    text = f"Ti = {Ti:.4g} min, or {1 / Ti:.4g} repeats per minute   Td = {Td:.4g} min"
    return text if unit in SECONDS else f"{text}\nif the log's time is in seconds"


def band_row(Kc: float, input_name: str, output_name: str, input_span: float) -> str:
    """Give the standard form's proportional band, and say how the signals' spans scale it."""
    spans = f"span of {input_name} / span of {output_name}"
    lines = [
        f"{100 / abs(Kc):.4g}% × {spans}",
        "a block that works in percent of span takes Kc over that ratio of spans",
    ]
    if math.isfinite(input_span):
        lines.append(
            f"an error of {input_span / abs(Kc):.4g} moves {input_name} from limit to limit"
        )
    return "\n".join(lines)
