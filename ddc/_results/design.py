"""What a designer returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ddc._errors import warn
from ddc._linalg import Array
from ddc._progress import working
from ddc._report import Displayed, Report
from ddc._results.certificate import Certificate
from ddc._results.evidence import Evidence
from ddc._results.loops import close_loop
from ddc._results.plausible import Plausible
from ddc._results.region import RegionOfAttraction
from ddc._results.setting import Setting
from ddc._results.summary import summary


class OperatingPoint(NamedTuple):
    """The input `u` and the measurement `y` that a controller's signals deviate from."""

    u: Array
    y: Array

    @property
    def x(self) -> Array:
        """The measurement, under its name in state feedback."""
        return self.y


@dataclass(eq=False, repr=False, kw_only=True)
class Design(Displayed):
    """A controller, and how far to trust it. Designers make these; print one for the verdict.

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

    K: Array
    certificate: Certificate | None
    method: str
    alpha: float | None = None
    snr_threshold: float | None = None
    region_of_attraction: RegionOfAttraction | None = None
    lag: int | None = None
    evidence: Evidence | None = None
    _title: str
    _setting: Setting
    #: From the scaled gain to its noise margin.
    _margin: Callable[[Array], float]
    _formulation: str | None = None
    #: Why there is no certificate, and anything else that the user should know.
    _remarks: tuple[str, ...] = ()
    _checked: tuple[Array, Array] | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        # Designers check a certificate before they hand it over; remember what passed.
        if self.certificate is not None:
            self._checked = self.certificate.K.copy(), self.certificate.P.copy()

    @property
    def certified(self) -> bool:
        """Whether the certificate's check holds for this gain."""
        certificate = self.certificate
        if certificate is None or not np.array_equal(self.K, certificate.K):
            return False
        unchanged = self._checked is not None and all(
            map(np.array_equal, self._checked, (certificate.K, certificate.P))
        )
        return unchanged or certificate.check()

    @cached_property
    def controller(self) -> ct.StateSpace:
        """The controller, from the error ``r - x`` or ``r - y`` to u."""
        return self._setting.wiring.controller(self.K)

    @property
    def transfer_function(self) -> ct.TransferFunction:
        """The controller as a transfer function."""
        return self._setting.wiring.transfer_function(self.K)

    @cached_property
    def operating_point(self) -> OperatingPoint:
        """The point that the controller's signals deviate from: add its `u` to the output."""
        setting, origin = self._setting, self._setting.data._record.origin
        point = setting.fit.equilibrium(setting.signal, setting.discrete)
        point = point if origin is None else point + origin
        return OperatingPoint(point[: len(self.K)], point[len(self.K) :])

    @cached_property
    def performance(self) -> float | None:
        """The closed-loop H2 or H-infinity norm; None if the designer has no such objective.

        Under a noise bound it is a guaranteed upper bound. Without a certificate it is an
        estimate, from the fitted plant.
        """
        goal = self._setting.goal
        if self._norm_bound is not None:
            return self._norm_bound
        if not goal.reported:
            return None
        return goal.closed(self._gain).value(self._plausible.loops)

    @cached_property
    def noise_margin(self) -> float:
        """How much noise the data could hold with this gain's stability still proved, to 2%.

        With a bound, it is the factor by which that bound's amplitude could grow, so at least
        1. With none, it is the amplitude of `ProcessNoise` itself.
        """
        with working("searching for the noise margin"):
            return float(self._margin(self._gain))

    def closed_loop(self, plant: ct.InputOutputSystem | None = None) -> ct.NonlinearIOSystem:
        """Return the loop from a disturbance at the plant's input to the measured signals.

        Parameters
        ----------
        plant : control.InputOutputSystem, optional
            By default, the plant that the data describe. A linear plant gives a `StateSpace`
            in deviations from the operating point. A nonlinear plant gives a nonlinear loop in
            the plant's own coordinates, regulated to the operating point.
        """
        plant = self._setting.model() if plant is None else plant
        return close_loop(plant, self.K, self._setting.wiring, *self.operating_point)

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

        return plot_design(self, panels, ax, title)

    @property
    def _verdict(self) -> str:
        return f"{self._title}: {'certified' if self.certified else 'not certified'}"

    @property
    def _bounded(self) -> bool:
        """Whether the certificate is for a noise bound, and not for exact data."""
        return self.certificate is not None and self._formulation is not None

    @property
    def _norm_bound(self) -> float | None:
        norm = None if self.certificate is None else self.certificate._grounds.claim.norm
        return None if norm is None else norm.bound

    @property
    def _gain(self) -> Array:
        return self._setting.coordinates.scaled_gain(self.K)

    @cached_property
    def _plausible(self) -> Plausible:
        return Plausible(self._setting.spread.closed(self._gain), self._setting.fit.spare)

    def _caution(self, remark: str) -> None:
        """Warn now, and keep the remark for the display."""
        self._remarks += (remark,)
        warn(remark)

    def _report(self) -> Report:
        return summary(self)

    def __getstate__(self) -> dict[str, object]:
        # python-control's systems cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "controller"}
