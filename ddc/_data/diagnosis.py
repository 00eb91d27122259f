"""The report on how well an experiment determines its plant."""

from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np

from ddc._arguments import listing
from ddc._finding import Finding
from ddc._numerics.linalg import Array
from ddc._records.record import Record
from ddc._report import Displayed, Report


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Displayed):
    """What `Dataset.diagnose` found. Print it, or read its attributes.

    Attributes
    ----------
    informative : bool
        Whether the data determine a plant, so that every designer will take them.
    exact : bool
        Whether spare samples confirm that a linear plant explains the data to rounding error.
    rank, required_rank : int
        The rank of ``[U0; X0]``, and the rank that the theorems need.
    singular_values : ndarray
        Those of ``[U0; X0]``, with each row normalised.
    excitation_order, required_order : int
        The input's order of persistent excitation, searched up to twice the order that
        guarantees the rank, or less far if the inputs are many. The rank is what counts: short runs
        can reach it with less.
    spare_samples : int
        Samples beyond those that the fit needs.
    residual_noise : ndarray or None
        The standard deviation of each measured signal's one-step error, in its own units.
        None if there are no spare samples to tell by.
    weak_channels : tuple of str
        Signals that the experiment moved too little, or only together.
    advice : tuple of str
        What to change, most important first.
    findings : tuple of Finding
        What the checks found in the log, each with a code that the manual lists. For noisy
        outputs, they include those of the compact model that `Tracking` and `PID` design on.
    """

    informative: bool
    exact: bool
    rank: int
    required_rank: int
    singular_values: Array
    excitation_order: int
    required_order: int
    spare_samples: int
    residual_noise: Array | None
    weak_channels: tuple[str, ...]
    advice: tuple[str, ...]
    findings: tuple[Finding, ...] = field(default=(), kw_only=True)
    _record: Record = field(kw_only=True)
    #: The compact model in words, where one was fitted.
    _model: str | None = field(default=None, kw_only=True)
    #: Whether a finding rules out a certificate from that model.
    _withheld: bool = field(default=False, kw_only=True)
    #: Where the search for `excitation_order` stopped, if not at twice the required order.
    _highest_order: int | None = field(default=None, kw_only=True)
    #: Whether data without full rank still show the loop under some gains.
    _shows_a_loop: bool = field(default=False, kw_only=True)

    @property
    def condition_number(self) -> float:
        """The ratio of the largest singular value to the smallest."""
        smallest = self.singular_values[-1]
        return float(self.singular_values[0] / smallest) if smallest > 0 else np.inf

    def plot(self, *, ax: Any = None, title: str | None = None) -> ct.ControlPlot:
        """Plot the singular values and the inputs' spectra.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw: two, or one for the singular values alone. By default, a new figure.
        title : str, optional
            The figure's title.
        """
        from ddc._plots.experiment import plot_diagnosis

        ranks, verdict = f"Rank {self.rank} of {self.required_rank}", self._report().verdict
        return plot_diagnosis(self._record, self.singular_values, ranks, verdict, ax, title)

    def _report(self) -> Report:
        if self._shows_a_loop:
            verdict = "enough to judge some gains, but not to determine the plant"
        elif not self.informative:
            verdict = "not enough to design from"
        elif self._withheld:
            verdict = "a fault in the log rules out a certificate"
        elif self.exact:
            verdict = "exact and informative; designs can be certified"
        elif self.residual_noise is None:
            verdict = "informative, but no spare samples confirm the fit"
        else:
            verdict = "informative, but noisy or not quite linear"
        order = str(self.excitation_order)
        if self.excitation_order >= (self._highest_order or 2 * self.required_order):
            order = f"at least {order}"
        facts = [
            ("rank", f"{self.rank} of {self.required_rank}"),
            ("condition number", f"{self.condition_number:.3g}"),
            ("excitation order", f"{order} ({self.required_order} guarantees the rank)"),
            ("spare samples", str(self.spare_samples)),
            ("weak channels", listing(self.weak_channels) or "none"),
        ]
        if self.residual_noise is not None:
            pairs = zip(self._record.measured, self.residual_noise, strict=True)
            facts.append(("residual noise", listing([f"{a}: {b:.2g}" for a, b in pairs])))
        if self._model is not None:
            # The first four describe a long ARX fit, which the compact model does not rest on.
            facts[:4] = [("compact model", self._model)]
        good = self.informative and not self._withheld and (self.exact or None)
        return Report(
            f"Diagnosis: {verdict}", self.advice + tuple(map(str, self._record.notes)), facts, good
        )
