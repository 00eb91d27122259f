"""What the comment at the top of an exported header says."""

from collections.abc import Iterator, Sequence

import numpy as np

from ddc._export.c_text import comment
from ddc._models.law import Law


def introduction(law: Law, name: str, precision: str, verdict: Sequence[str]) -> str:
    """Return the comment. `verdict` has the paragraphs about the certificate."""
    return comment(
        [
            f"{name}: a controller in C99, with {precision} arithmetic. Written by ddc.",
            "",
            *verdict,
            "",
            f"Period: {_period(law)}.",
            f"Call {name}_reset once, and then {name}_step once a period. It keeps no clock.",
            "",
            "Signals are absolute, and in the units of the log that the design was made from:",
            *_signals(law),
        ]
    )


def _period(law: Law) -> str:
    if law.dt is True:
        return "one sample of the log, which gave no period"
    return f"{law.dt:.12g} {law.unit or '(in the unit of time of the log)'}"


def _signals(law: Law) -> Iterator[str]:
    u, y = np.split(law.point, [len(law.inputs)])
    for i, name in enumerate(law.measured):
        yield f'  y[{i}]: "{name}", operating point {y[i]:.9g}'
    for i, j in enumerate(law.tracked):
        yield f'  setpoint[{i}]: for "{law.measured[j]}"'
    for i, (name, (low, high)) in enumerate(zip(law.inputs, law.limits.T, strict=True)):
        limits = (
            f"limits {low:.9g} to {high:.9g}" if np.isfinite([low, high]).any() else "no limits"
        )
        yield f'  u[{i}]: "{name}", operating point {u[i]:.9g}, {limits}'
