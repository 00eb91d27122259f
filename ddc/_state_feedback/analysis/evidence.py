"""What speaks for an output-feedback design that has no proof."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ddc._arguments import listing
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._identification.least_squares.prediction import held_out_fit
from ddc._numerics.linalg import Array
from ddc._records.laguerre import bank
from ddc._state_feedback.analysis.plausible import Plausible

#: A fit below this many percent gets a warning.
_POOR_FIT = 20.0

#: So does a phase margin below this many degrees.
_POOR_PHASE = 5.0

#: A few frequencies that show this disk margin (22 degrees) spare the design the full sweep.
_AMPLE_DISK = 0.4


class Evidence:
    """Checks of an output-feedback design against its own data. None of them is a proof.

    Each is computed when it is first read. Designers make these.
    """

    def __init__(
        self, _past: ARXFit, _plant: PlantSet, _K: Array, _plausible: Plausible, _horizon: int
    ) -> None:
        self._past, self._plant, self._K = _past, _plant, _K
        self._plausible, self._horizon = _plausible, _horizon
        self._outputs, self._pole = _past.record.measured, _past.pole

    @cached_property
    def _held_out(self) -> tuple[Array, int] | None:
        return held_out_fit(self._past, self._horizon)

    @property
    def fit(self) -> Array | None:
        """How well a fit to the first three quarters predicts the rest, per output, in percent.

        100 is perfect, and 0 is an error as large as the output's spread. The prediction looks
        about one closed-loop response time ahead. None if the record is too short to split.
        """
        return None if self._held_out is None else self._held_out[0]

    @cached_property
    def stable_share(self) -> float:
        """The share that it stabilises of plants drawn from the fit's own uncertainty."""
        return self._plausible.stable_share()

    @cached_property
    def _disk(self) -> float:
        return self._disk_margin(100, None)

    def _disk_margin(self, grid: int, resonances: int | None) -> float:
        """Return the disk margin at the plant's input, ``1 / max |S - I/2|``.

        The loop is broken between the controller and the plant, so the controller's memory holds
        the inputs that it sent. `control.disk_margins` needs slycot for several inputs.
        """
        past, plant, K = self._past, self._plant, self._K
        m, loop = past.m, plant.A - plant.B @ K
        remembered = np.flatnonzero(past.signal[past.state] < m)
        poles = np.linalg.eigvals(loop)
        poles = poles[poles.imag > 0]
        slowest = poles[np.argsort(-np.abs(poles))[:resonances]]
        angles = np.append(np.geomspace(1e-4, np.pi, grid), np.angle(slowest))
        peak, filters = 0.5, bank(past.lag, past.pole)
        for z in np.exp(1j * angles):
            # A disturbance at the input is in the plant's past inputs, and not in the controller's.
            memory = np.linalg.solve(z * np.eye(past.lag) - filters[:, :-1], filters[:, -1:])
            unseen = K[:, remembered] @ np.kron(memory, np.eye(m))
            T = np.eye(m) - K @ np.linalg.solve(z * np.eye(plant.n) - loop, plant.B)
            S = T @ (np.eye(m) + unseen)
            peak = max(peak, float(np.linalg.norm(S - np.eye(m) / 2, 2)))
        return 1 / peak

    @property
    def gain_margin(self) -> float:
        """The factor by which all inputs' gains may rise or fall at once, on the fitted plant."""
        return (2 + self._disk) / (2 - self._disk) if self._disk < 2 else np.inf

    @property
    def phase_margin(self) -> float:
        """The degrees by which all inputs' phases may shift at once, on the fitted plant."""
        return float(np.degrees(2 * np.arctan(self._disk / 2)))

    def _concerns(self) -> Iterator[str]:
        """Yield a sentence for each figure that is poor."""
        if self.fit is not None and self.fit.min() < _POOR_FIT:
            worst = self._outputs[int(np.argmin(self.fit))]
            yield (
                f"The fit to held-out samples of {worst} is only {self.fit.min():.0f}%, so the "
                "data show mostly noise, disturbances or nonlinearity. Record a longer experiment "
                "near one operating point, with an input such as ddc.excitation(..., hold=...)."
            )
        if self._disk_margin(8, 4) < _AMPLE_DISK and self.phase_margin < _POOR_PHASE:
            yield (
                f"The loop's phase margin is only {self.phase_margin:.1f} degrees, so small model "
                "errors can make it unstable. Try a larger R, or record a richer experiment."
            )

    def _facts(self) -> list[tuple[str, str]]:
        fit = "too few samples to hold any out"
        if self._held_out is not None:
            pairs = zip(self._outputs, self._held_out[0], strict=True)
            each = listing([f"{name}: {value:.0f}%" for name, value in pairs])
            fit = f"{each} ({self._held_out[1]} steps ahead)"
        pole = self._pole
        filtered = [("past", f"filtered, with pole {pole!r}: K does not act on plain samples")]
        return [
            *filtered[: pole > 0],
            ("held-out fit", fit),
            ("disk margins", f"gain {self.gain_margin:.3g}, phase {self.phase_margin:.0f} degrees"),
            ("plausible plants", f"{self.stable_share:.0%} stabilised"),
        ]

    def __repr__(self) -> str:
        return "Evidence(" + "; ".join(f"{label}: {value}" for label, value in self._facts()) + ")"


class RecordedEvidence(Evidence):
    """Evidence whose figures were computed while the log was there."""

    def __init__(
        self,
        outputs: tuple[str, ...],
        pole: float,
        held_out: tuple[Array, int] | None,
        stable_share: float,
        disk: float,
    ) -> None:
        self._outputs, self._pole = outputs, pole
        self._held_out, self.stable_share, self._disk = held_out, stable_share, disk
