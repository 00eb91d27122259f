"""What a designer returns."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from ddc._analysis.margins import tolerated_amplitude
from ddc._progress import working
from ddc._report import Displayed, Report
from ddc._results.display import report
from ddc._results.editable import Editable
from ddc._results.rewiring import rewired
from ddc._runtime.closed_loop import close_loop


class Design(Editable, Displayed):
    """A controller, and how far to trust it. Designers make these; print one for the verdict.

    The verdict and the figures follow any edit. `controller` follows `K`; one that is itself
    edited has no certificate and no margin. After either edit `alpha`, `snr_threshold`,
    `region_of_attraction` and `evidence` are None.

    Attributes
    ----------
    K : ndarray
        The gain in ``u = -K x``. For output feedback, x stacks the past outputs and then the
        past inputs, oldest first. Columns for any integrators come last.
    certificate : Certificate or None
        The proof, if there is one.
    method : {"lmi", "riccati", "given"}
        The route that was taken. "given" is a gain that was handed to `certify`.
    alpha, snr_threshold : float or None
        With ``formulation="snr"``: the largest alpha of Theorem 5, and the gamma below which
        the theorem applies, ``alpha^2 / (4 + 2 alpha)``.
    region_of_attraction : RegionOfAttraction or None
        From `NonlinearLocal` with a remainder function.
    lag : int or None
        From `OutputFeedback`: the number of past samples that the gain acts on.
    evidence : Evidence or None
        From `OutputFeedback`: the held-out fit, the margins and the plausible plants.
    """

    @property
    def transfer_function(self) -> ct.TransferFunction:
        """The controller as a transfer function."""
        if self._rewired:
            return ct.tf(self.controller)
        return self._posed.wiring.transfer_function(np.asarray(self.K))

    @property
    def performance(self) -> float | None:
        """The closed-loop H2 or H-infinity norm; None if the designer has no such objective.

        Under a noise bound it is a guaranteed upper bound. Without a certificate it is an
        estimate, from the fitted plant. It is infinite if `controller` itself was edited.
        """
        return self._derived("performance", self._performance)

    @property
    def noise_margin(self) -> float:
        """How much noise the data could hold with this gain's stability still proved, to 2%.

        With a bound, it is the factor by which that bound's amplitude could grow: at least 1 if
        certified. With none, it is the amplitude of `ProcessNoise`. An edited controller has 0.
        """
        return self._derived("noise_margin", self._noise_margin)

    def closed_loop(self, plant: ct.InputOutputSystem | None = None) -> ct.NonlinearIOSystem:
        """Return the loop from a disturbance at the plant's input to the measured signals.

        Parameters
        ----------
        plant : control.InputOutputSystem, optional
            By default, the plant that the data describe. A linear plant gives a `StateSpace`
            in deviations from the operating point. A nonlinear plant gives a nonlinear loop in
            the plant's own coordinates, regulated to the operating point.
        """
        plant = self._posed.regression.model() if plant is None else plant
        wiring = self._posed.wiring
        wiring = rewired(wiring, self.controller) if self._rewired else wiring
        return close_loop(plant, np.asarray(self.K), wiring, *self.operating_point)

    def plot(
        self, panels: str | Sequence[str] | None = None, *, ax: Any = None, title: str | None = None
    ) -> ct.ControlPlot:
        """Plot the poles, the response to a load step and any region of attraction.

        Dots and bands show other plants: under a noise bound, 40 from the edge of the certified
        set; otherwise 40 drawn from the fit's own uncertainty. They are a sample, not a bound.

        Parameters
        ----------
        panels : str or list of str, optional
            Some of "poles", "response" and "region". By default, all that apply.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw: one per panel, or fewer for the first panels. By default, a new figure.
        title : str, optional
            The figure's title.
        """
        from ddc._plots.design import plot_design

        plants = self.certificate._grounds.plants if self.certificate and self._allowance else None
        region = self.region_of_attraction if self.certified else None
        verdict = self._verdict + ("" if self._judged else ". These loops omit some of its edits")
        return plot_design(self._loop, plants, region, verdict, panels, ax, title)

    def _performance(self) -> float | None:
        goal = self._posed.problem.goal
        if self._norm_bound is not None or not goal.reported:
            return self._norm_bound
        if not self._judged:
            return np.inf
        return goal.closed(self._loop.gain).value(self._loop.plausible.loops)

    def _noise_margin(self) -> float:
        if not self._judged:
            return 0.0
        problem, K, issued = self._posed.problem, self._loop.gain, self._as_designed
        with working("searching for the noise margin"):
            if self._allowance is None:
                return float(tolerated_amplitude(problem.plant, K))
            return float(self._allowance.margin(problem, K, issued or self.certified, issued))

    def _report(self) -> Report:
        return report(self, self.performance, lambda: self.noise_margin)
