"""What a designer returns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ddc._analysis.attraction import RegionOfAttraction
from ddc._analysis.evidence import Evidence
from ddc._analysis.loop import Loop, Posed
from ddc._analysis.margins import Allowance, tolerated_amplitude
from ddc._linalg import Array
from ddc._progress import working
from ddc._proof.certificate import Certificate
from ddc._records.signals import describe_period
from ddc._report import Displayed, Report
from ddc._runtime.closed_loop import close_loop
from ddc._uncertainty.bound import rounded_up

#: The display computes the noise margin only where that is instant.
_QUICK_STATES, _QUICK_SAMPLES = 8, 2000

_TOLERATED = "process noise up to {:.2g} would be tolerated"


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
    _posed: Posed
    _allowance: Allowance | None = None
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
        return self._posed.wiring.controller(self.K)

    @property
    def transfer_function(self) -> ct.TransferFunction:
        """The controller as a transfer function."""
        return self._posed.wiring.transfer_function(self.K)

    @cached_property
    def operating_point(self) -> OperatingPoint:
        """The point that the controller's signals deviate from: add its `u` to the output."""
        point, origin = self._posed.regression.equilibrium(), self._posed.regression.record.origin
        point = point if origin is None else point + origin
        return OperatingPoint(point[: len(self.K)], point[len(self.K) :])

    @cached_property
    def performance(self) -> float | None:
        """The closed-loop H2 or H-infinity norm; None if the designer has no such objective.

        Under a noise bound it is a guaranteed upper bound. Without a certificate it is an
        estimate, from the fitted plant.
        """
        goal = self._posed.problem.goal
        if self._norm_bound is not None:
            return self._norm_bound
        if not goal.reported:
            return None
        return goal.closed(self._loop.gain).value(self._loop.plausible.loops)

    @cached_property
    def noise_margin(self) -> float:
        """How much noise the data could hold with this gain's stability still proved, to 2%.

        With a bound, it is the factor by which that bound's amplitude could grow, so at least
        1. With none, it is the amplitude of `ProcessNoise` itself.
        """
        problem, K = self._posed.problem, self._loop.gain
        with working("searching for the noise margin"):
            if self._allowance is None:
                return float(tolerated_amplitude(problem.plant, K))
            return float(self._allowance.margin(problem.plant, problem.goal.regions[0], K))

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
        return close_loop(plant, self.K, self._posed.wiring, *self.operating_point)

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
        region = self.region_of_attraction
        return plot_design(self._loop, plants, region, self._verdict, panels, ax, title)

    @property
    def _verdict(self) -> str:
        return f"{self._title}: {'certified' if self.certified else 'not certified'}"

    @property
    def _norm_bound(self) -> float | None:
        norm = None if self.certificate is None else self.certificate._grounds.claim.norm
        return None if norm is None else norm.bound

    @cached_property
    def _loop(self) -> Loop:
        return Loop(self._posed, self.K)

    def _report(self) -> Report:
        """Lead with the verdict, then its assumption or the reason, then the figures."""
        certified, sentences = self.certified, list(self._remarks)
        if self.certificate is not None:
            changed = "The gain or its certificate was changed, and the check now fails."
            sentences.insert(0, self.certificate.statement if certified else changed)
        if certified:
            sentences.append("Next: check that assumption, then use design.controller.")
        return Report(self._verdict, sentences, list(self._facts()), certified)

    def _facts(self) -> Iterator[tuple[str, str]]:
        (problem, regression, wiring), loops = self._posed, self._loop.plausible.loops
        poles = np.linalg.eigvals(loops.Z)
        if loops.discrete:
            yield "spectral radius", f"{np.abs(poles).max():.4g}"
        else:
            yield "slowest pole", f"real part {poles.real.max():.4g}"
        if self.certified and self._norm_bound is not None:
            yield f"{problem.goal.norm} norm", f"at most {rounded_up(self._norm_bound)}"
        elif self.performance is not None:
            kind = "" if self.certified else "about "
            yield f"{problem.goal.norm} norm", f"{kind}{self.performance:.5g}"
        quick = loops.n <= _QUICK_STATES and regression.record.u.shape[1] <= _QUICK_SAMPLES
        if self.evidence is not None:
            yield "lag", str(self.lag)
            yield from self.evidence._facts()
        elif quick or "noise_margin" in vars(self):
            words = "{:.3g} times the bound" if self._allowance else _TOLERATED
            yield "noise margin", words.format(self.noise_margin)
        if self.alpha is not None:
            yield "alpha", f"{self.alpha:.4g} (Theorem 5 needs gamma < {self.snr_threshold:.3g})"
        if self.region_of_attraction is not None:
            yield "region reaches", "±" + _numbers(self.region_of_attraction._reach())
        if self.operating_point.u.any() or self.operating_point.y.any():
            u, y = map(_numbers, self.operating_point)
            yield "operating point", f"inputs {u}, measurements {y}"
        yield "time", describe_period(wiring.dt)
        yield "route", ", ".join(filter(None, [self.method, self._formulation]))
        m, n = self.K.shape
        yield "K", _numbers(self.K) if max(m, n) <= 8 else f"{m} x {n}; see design.K"

    def __getstate__(self) -> dict[str, object]:
        # python-control's systems cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "controller"}


def _numbers(values: Array) -> str:
    return np.array2string(
        values, max_line_width=76, threshold=60, formatter={"float_kind": "{:.4g}".format}
    )
