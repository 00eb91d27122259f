"""The entries that files of every kind hold: signals, systems, confidence and findings."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ddc._finding import Finding
from ddc._numerics.linalg import Array
from ddc._runtime.gate import LARGEST
from ddc._storage.section import Section, figure, rows

#: More samples than any log has.
MOST_SAMPLES = 10**12


class Frame(NamedTuple):
    """The signals, the period and the range that a controller works in."""

    inputs: tuple[str, ...]
    measured: tuple[str, ...]
    dt: float
    unit: str | None
    #: The lowest and highest inputs, shaped (2, inputs), and the operating point as ``[u; y]``.
    limits: Array
    point: Array
    disturbances: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all signals."""
        return self.inputs + self.measured + self.disturbances

    def written(self) -> dict[str, Any]:
        """Return the file's sections."""
        u, y = np.split(self.point, [len(self.inputs)])
        signals = {"inputs": list(self.inputs), "measured": list(self.measured)}
        if self.disturbances:
            signals["disturbances"] = list(self.disturbances)
        return {
            "signals": signals,
            "period": {"dt": None if self.dt is True else float(self.dt), "unit": self.unit},
            "limits": {"low": figure(self.limits[0]), "high": figure(self.limits[1])},
            "operating_point": {"inputs": figure(u), "measured": figure(y)},
        }


def read_frame(file: Section) -> Frame:
    """Return the frame, checked as a dataset and a designer would check it."""
    signals, period, rest = file["signals"], file["period"], file["operating_point"]
    inputs, measured = signals.texts("inputs"), signals.texts("measured")
    disturbances = signals.texts("disturbances") if signals.has_optional("disturbances") else ()
    names = inputs + measured + disturbances
    if not (inputs and measured) or len(set(names)) < len(names):
        raise file.fault("signals", "some inputs and measured signals, each with its own name")
    if any("." in name or not name.strip() for name in names):
        raise file.fault("signals", "names that are not blank, and have no dots")
    dt: float = True
    if period.has("dt"):
        dt = period.number("dt", 0) or 0  # python-control writes continuous time as the integer 0
    unit = period.text("unit") if period.has("unit") else None
    low, high = (file["limits"].array(side, len(inputs), words=True) for side in ("low", "high"))
    if not ((low < high) & (low < LARGEST) & (high > -LARGEST)).all():
        raise file.fault("limits.low", "below limits.high, with room for a finite input")
    point = np.append(
        runnable(rest, "inputs", len(inputs)), runnable(rest, "measured", len(measured))
    )
    return Frame(inputs, measured, dt, unit, np.array([low, high]), point, disturbances)


def runnable(section: Section, key: str, *shape: int | None) -> Array:
    """Return numbers that a runner can multiply without overflow."""
    if not (np.abs(values := section.array(key, *shape)) < LARGEST).all():
        raise section.fault(key, f"smaller than {LARGEST:g}")
    return values


def state_space(matrices: Any) -> dict[str, Any]:
    """Return A, B, C and D for the file."""
    return {name: rows(M) for name, M in zip("ABCD", matrices, strict=True)}


def read_state_space(section: Section, outputs: int | None, inputs: int) -> tuple[Array, ...]:
    """Return A, B, C and D."""
    D = runnable(section, "D", outputs, inputs)
    n = (C := runnable(section, "C", len(D), None)).shape[1]
    return runnable(section, "A", n, n), runnable(section, "B", n, inputs), C, D


def read_level(proof: Section) -> float:
    """Return a certificate's confidence."""
    if (level := proof.number("confidence", 0, 1)) == 0:
        raise proof.fault("confidence", "positive")
    return level


def written_findings(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    """Return the entry "findings" of the section "data"."""
    return [
        {
            "code": finding.code,
            "message": finding.message,
            "signal": finding.signal,
            "size": figure(finding.size),
        }
        for finding in findings
    ]


def read_findings(data: Section) -> tuple[Finding, ...]:
    """Return the findings in the section "data", if it has any."""
    if not data.has_optional("findings"):
        return ()
    return tuple(
        Finding(
            code=entry.text("code"),
            message=entry.text("message"),
            signal=entry.text("signal") if entry.has("signal") else None,
            size=entry.figure_or_none("size"),
        )
        for entry in data.each("findings")
    )
