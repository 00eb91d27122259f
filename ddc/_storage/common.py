"""The parts that every saved design has, whatever its kind."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ddc._design.design import Design
from ddc._loops.analysis.step_response import Metrics
from ddc._numerics.linalg import Array
from ddc._proof.certificate import Certificate
from ddc._runtime.runner import LARGEST
from ddc._storage.section import Section, figure, rows

#: More samples than any log has.
MOST_SAMPLES = 10**12

_EDITED = "The controller or a signal's name was edited in the file"
_STALE = "Before the file was edited: "


class Frame(NamedTuple):
    """The signals, the period and the range that a controller works in."""

    inputs: tuple[str, ...]
    measured: tuple[str, ...]
    dt: float
    unit: str | None
    #: The lowest and highest inputs, shaped (2, inputs), and the operating point as ``[u; y]``.
    limits: Array
    point: Array

    def written(self) -> dict[str, Any]:
        """Return the file's sections."""
        u, y = np.split(self.point, [len(self.inputs)])
        return {
            "signals": {"inputs": list(self.inputs), "measured": list(self.measured)},
            "period": {"dt": None if self.dt is True else float(self.dt), "unit": self.unit},
            "limits": {"low": figure(self.limits[0]), "high": figure(self.limits[1])},
            "operating_point": {"inputs": figure(u), "measured": figure(y)},
        }


def read_frame(file: Section) -> Frame:
    """Return the frame, checked as a dataset and a designer would check it."""
    signals, period, rest = file["signals"], file["period"], file["operating_point"]
    inputs, measured = signals.texts("inputs"), signals.texts("measured")
    names = inputs + measured
    if not (inputs and measured) or len(set(names)) < len(names):
        raise file.fault("signals", "some inputs and measured signals, each with its own name")
    if any("." in name or not name.strip() for name in names):
        raise file.fault("signals", "names that are not blank, and have no dots")
    dt = (period.number("dt", 0) or 0) if period.has("dt") else True
    unit = period.text("unit") if period.has("unit") else None
    low, high = (file["limits"].array(side, len(inputs), words=True) for side in ("low", "high"))
    if not ((low < high) & (low < LARGEST) & (high > -LARGEST)).all():
        raise file.fault("limits.low", "below limits.high, with room for a finite input")
    point = np.append(
        runnable(rest, "inputs", len(inputs)), runnable(rest, "measured", len(measured))
    )
    return Frame(inputs, measured, dt, unit, np.array([low, high]), point)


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


def written_metrics(metrics: Metrics, certified: bool) -> dict[str, Any]:
    """Return the file's section."""
    names = "settling_time", "overshoot", "peak", "input_noise"
    proved = {"worst_peak": figure(metrics.worst_peak) if certified else None}
    return {name: figure(getattr(metrics, name)) for name in names} | proved


def read_metrics(section: Section, inputs: int) -> Metrics:
    """Return the metrics on the fitted plant. Only the proof gives `worst_peak`."""
    section.skip("worst_peak")
    time, overshoot, peak = map(section.figure, ("settling_time", "overshoot", "peak"))
    return Metrics(time, overshoot, peak, section.array("input_noise", inputs, words=True))


def read_level(proof: Section) -> float:
    """Return a certificate's confidence."""
    if (level := proof.number("confidence", 0, 1)) == 0:
        raise proof.fault("confidence", "positive")
    return level


@dataclass(eq=False)
class Opened:
    """A file that is being loaded, with what its digests say, and what the user must be told."""

    file: Section
    frame: Frame
    #: The groups of `digests` that have changed since the file was saved.
    changed: set[str]
    #: What `verdict` found. The display repeats it.
    warnings: list[str] = field(default_factory=list)

    @property
    def edited(self) -> bool:
        """Whether the controller may differ from the one that was saved."""
        return "controller" in self.changed

    @property
    def stale(self) -> bool:
        """Whether the recorded figures are to be ignored."""
        return bool(self.changed & {"controller", "figures"})

    def verdict(
        self, equilibrium: Array, prove: Callable[[Section], Certificate[Any] | None]
    ) -> Certificate[Any] | None:
        """Return the certificate if the controller earns it, and note why if it does not."""
        proof = prove(self.file["proof"]) if self.file.has("proof") else None
        moved, reason = not np.array_equal(self.frame.point, equilibrium), None
        if not self.file.has("proof"):
            if self.edited:
                reason = f"{_EDITED}, which holds no proof to judge it by"
            elif "proof" in self.changed:
                reason = "The proof was removed from the file"
        elif moved:
            reason = "The operating point was edited in the file, and the proof is about another"
        elif proof is None and self.edited:
            reason = f"{_EDITED}, and the proof does not hold for this controller"
        elif proof is None:
            reason = "The file's proof fails its check"
        if reason is not None:
            self.warnings.append(f"{reason}, so the design is not certified.")
        elif self.edited:
            self.warnings.append(f"{_EDITED}. The certificate and the figures are about the edit.")
        return None if reason else proof

    def fields(self) -> dict[str, Any]:
        """Return the fields that all designs share. This comes after `verdict`."""
        designer, remarks = self.file["designer"], self.file.texts("remarks")
        if not isinstance(settings := designer.raw("settings"), dict):
            raise designer.fault("settings", "an object")
        if self.edited:
            kept = (remark for remark in remarks if not remark.startswith(_EDITED))
            remarks = tuple(_STALE + remark.removeprefix(_STALE) for remark in kept)
        return {
            "method": designer.text("method"),
            "_title": designer.text("name"),
            "_settings": settings,
            "_made_by": self.file.text("library_version"),
            "_remarks": (*self.warnings, *remarks),
        }


class Kind(NamedTuple):
    """One kind of controller, as the file names it."""

    name: str
    #: Whether a design is of this kind.
    matches: Callable[[Any], bool]
    #: Return the design's frame, and its sections from "controller" on.
    write: Callable[[Any], tuple[Frame, dict[str, Any]]]
    read: Callable[[Opened], Design]
    #: The keys of "controller" that cannot be edited.
    fixed: tuple[str, ...] = ()
