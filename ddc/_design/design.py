"""What a designer returns."""

import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import control as ct
from numpy.typing import ArrayLike

from ddc._design.health import Health, NewLog
from ddc._design.logged import Logged
from ddc._design.metrics import Metrics
from ddc._design.settings import plain
from ddc._export.export import Exportable, RoundedProof, export
from ddc._export.increments import Increments
from ddc._finding import Finding
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._proof.certificate import Certificate
from ddc._report import Displayed, percent
from ddc._runtime.runner import Runner
from ddc._storage.kind import Kind, Provenance
from ddc._storage.saving import save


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

    Where `K` is a gain on the state or the past, you can edit it, and the verdict and the figures
    follow. The same goes for `N`. `controller` follows `K`; one that is itself edited has no
    certificate and no margin. After any such edit `alpha`, `snr_threshold`, `region_of_attraction`
    and `evidence` are None. The designs of `Tracking` and its kin cannot be edited: hand a changed
    controller to `certify`.

    With terms, `runner`, `to_c` and `closed_loop` on a nonlinear plant use the whole law.
    `controller`, `metrics`, `performance` and `noise_margin` are about the linearised loop.

    Attributes
    ----------
    K : ndarray
        The gain in ``u = -K x``. For `OutputFeedback`, x stacks the past outputs and then the
        past inputs, oldest first. Columns for any integrators come last. For `Tracking` and its
        kin, x stacks the runner's state, y, the set points and the past inputs, and further rows
        give the next state. Where the runner undoes a curve, they are the linear plant's signals.
        Feedforward is no part of `K`.
    N : ndarray or None
        From `NonlinearLocal` with terms: the gain in ``u = -K x - N q(x)``, with a row for each
        input and a column for each term. q holds the terms less their value and slope at the
        equilibrium, from which u and x deviate.
    certificate : Certificate or None
        The proof, if there is one.
    findings : tuple of Finding
        What the checks found in the log, each with a `code` for programs and a `message` for
        people. They are about the log, so an edit of the controller leaves them as they are.
    method : {"lmi", "riccati", "search", "given"}
        The route that was taken. "given" is a controller that was handed to `certify`.
    alpha, snr_threshold : float or None
        With ``formulation="snr"``: the largest alpha of Theorem 5, and the gamma below which
        the theorem applies, ``alpha^2 / (4 + 2 alpha)``.
    region_of_attraction : RegionOfAttraction or None
        From `NonlinearLocal` with terms or a remainder function.
    lag : int or None
        From `OutputFeedback`: the number of past samples that the gain acts on.
    evidence : Evidence or None
        From `OutputFeedback`: the held-out fit, the margins and the plausible plants.
    """

    K: Array
    N: Array | None = None
    certificate: Certificate[Any] | None
    method: str
    findings: tuple[Finding, ...] = ()
    alpha: Any = None
    snr_threshold: Any = None
    region_of_attraction: Any = None
    lag: int | None = None
    evidence: Any = None
    _title: str
    #: The designer's settings, as plain numbers, strings, lists, dicts and None.
    _settings: Mapping[str, Any] = field(default_factory=dict)
    #: The version of the library that made a loaded design.
    _made_by: str | None = None
    #: How the design is written to a file and read back. A user's own subclass has none.
    _kind: Kind[Any] | None = None

    @property
    @abstractmethod
    def certified(self) -> bool:
        """Whether the certificate's check holds for this gain and this controller."""

    @property
    def confidence(self) -> float | None:
        """1.0 for a worst-case certificate, the level of a statistical one, or None for none."""
        return self.certificate._level if self.certificate and self.certified else None

    @property
    @abstractmethod
    def controller(self) -> ct.StateSpace:
        """The controller, from the error ``r - x`` or ``r - y`` to u.

        For `Tracking` and its kin this is the feedback part alone, for analysis. A set point that
        is fed through it overshoots: use `runner`. It has no limits, and no feedforward from
        disturbances or from a set point's motion. If the runner undoes a curve or cancels
        terms, this is its linearisation at the operating point.
        """

    @property
    @abstractmethod
    def transfer_function(self) -> ct.TransferFunction:
        """`controller` as a transfer function."""

    @property
    @abstractmethod
    def operating_point(self) -> OperatingPoint:
        """The point that the controller's signals deviate from: add its `u` to the output."""

    @property
    @abstractmethod
    def metrics(self) -> Metrics:
        """The loop's speed, overshoot, sensitivity peak and input noise on the fitted plant.

        They are NaN for a log without full rank, which determines no plant.
        """

    @property
    def performance(self) -> float | None:
        """The closed-loop H2 or H-infinity norm; None if the designer has no such objective.

        Under a noise bound it is a guaranteed upper bound. Without a certificate it is an
        estimate, from the fitted plant. It is infinite if `controller` itself was edited.
        """
        return None

    @property
    @abstractmethod
    def noise_margin(self) -> float:
        """How much noise the data could hold with this gain's stability still proved, to 2%.

        With a bound or a confidence level, it is the factor by which the noise could grow: at
        least 1 if certified. With neither, it is the amplitude of `ProcessNoise`. An edited
        controller has 0. A loaded design has no log to search, so under a bound or a level a gain
        that was edited since has 1 if it is certified, and else 0.

        With terms, the stability is the linearised loop's, and the factor is on the whole bound on
        each transition's error. It says nothing of the region of attraction.

        After `InputStateData.continuous`, that amplitude is of the errors in xdot averaged over
        the fit's windows, the quadrature's included. For sensor noise, use `MeasurementNoise`.
        """

    @abstractmethod
    def closed_loop(self, plant: ct.InputOutputSystem | None = None) -> ct.NonlinearIOSystem:
        """Return the loop from a disturbance at the plant's input to the measured signals.

        The loop is closed by `controller`, and so has no limits and no feedforward. Its input is
        an unmeasured load, not one of the log's measured disturbances. To simulate those, use
        `runner`.

        With terms, a nonlinear plant is run under the whole law ``u = -K x - N q(x)``. The default
        plant, or a linear one, gives the linearised loop, in which `N` has no part.

        Parameters
        ----------
        plant : control.InputOutputSystem, optional
            From the inputs that can be set, without any measured disturbances. By default, the
            plant that the data describe. A linear plant gives a `StateSpace` in deviations from
            the operating point. A nonlinear plant gives a nonlinear loop in the plant's own
            coordinates, regulated to the operating point. A log without full rank describes no
            plant: the default is then the loop's own dynamics, with no input.
        """

    @abstractmethod
    def plot(
        self, panels: str | Sequence[str] | None = None, *, ax: Any = None, title: str | None = None
    ) -> ct.ControlPlot:
        """Plot what the loop does.

        For a gain: the poles, the response to a load step and any region of attraction. Dots and
        bands show other plants: under a noise bound, 40 from the edge of the certified set;
        otherwise 40 drawn from the fit's own uncertainty. They are a sample, not a bound.

        For `Tracking` and its kin: steps in the set point and the load, each with the input, and
        Bode plots of the loop and its sensitivity, with the band of plants that the log allows.
        A design that feeds disturbances forward also shows a step in each, with and without that.

        Parameters
        ----------
        panels : str or list of str, optional
            For a gain, some of "poles", "response" and "region". For `Tracking` and its kin, some
            of "step", "load", "feedforward", "loop" and "sensitivity". By default, all that apply.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw: one per panel, or fewer for the first panels. By default, a new figure.
        title : str, optional
            The figure's title.
        """

    def runner(self, *, u: ArrayLike | None = None, limits: Any = None) -> Runner:
        """Return the controller, ready to run one sample at a time, in the log's absolute units.

        Parameters
        ----------
        u : float or array_like, optional
            The input at which the plant rests when the runner starts, so that it starts without
            a bump. By default, the operating point's. Labelled values are read by name. A law
            with terms takes only its equilibrium's.
        limits : (low, high), optional
            The inputs' limits, each a number or one per input, in order or by name. By default,
            the designer's. A region of attraction is not proved within narrower ones.
        """
        return Runner(self._law, u, limits, _scale=self._runner_scale)

    def check(self, data: NewLog) -> Health:
        """Tell whether the plant has changed, and whether a new log certifies this controller.

        It is for `PID`, `Tracking`, `Predictive` and dynamic controllers from `certify`, loaded
        ones too. It needs no old log. A log that cannot tell gives "unclear", and no error.

        Parameters
        ----------
        data : InputOutputData or InputStateData
            The new log, which may be of routine operation under any controller. Its signals are
            matched by name.

        Raises
        ------
        DataError
            If the log lacks one of the design's signals, or has another period.
        TypeError
            If the design is a gain on the state or the past. Use `certify` for those.
        """
        if not isinstance(data, NewLog):
            raise TypeError(
                f"check takes a log, such as a ddc.InputOutputData, not a {type(data).__name__}."
            )
        return data._health_of(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design as JSON, for `load`. The file holds the proof, but not the log.

        Parameters
        ----------
        path : str or path
            The file. One that exists is replaced in a single step, or else left as it was.
        """
        if self._kind is None:
            raise TypeError(f"A {type(self).__name__} cannot be saved: only ddc's own designs can.")
        settings = {name: plain(value) for name, value in self._settings.items()}
        provenance = Provenance(self._title, self.method, settings, self._made_by)
        save(path, self._kind, self._kind.write(self), provenance, self._verdict)

    def report(
        self, path: str | os.PathLike[str], data: Logged | None = None, *, present: Any = None
    ) -> None:
        """Write one HTML page for a reader who does not know ddc. It needs no other file.

        The verdict and the gains come first. Then come the comparison with `present`, what to
        expect of the loop, the log, the findings and the assumptions.

        Parameters
        ----------
        path : str or path
            The file. One that exists is replaced in a single step, or else left as it was.
        data : InputOutputData or InputStateData, optional
            The log to show. For `Tracking` and its kin, its model is drawn over it. If it is not
            the design's own log, the page says so.
        present : Design, python-control system or (Kc, Ti, Td), optional
            The controller that runs now, as `compare` takes it. It needs `data`.
        """
        raise TypeError(f"A {type(self).__name__} has no report: only ddc's own designs have.")

    def to_c(
        self, folder: str | os.PathLike[str], *, name: str = "controller", precision: str = "double"
    ) -> None:
        """Write the runner in C99, as ``NAME.h`` and ``NAME.c``. It also compiles as C++.

        Parameters
        ----------
        folder : str or path
            Where to write. It is made if need be, and files of the same names are replaced. They
            keep their permissions, and a symbolic link is written through.
        name : str
            A C identifier, which starts the names of the files, the types and the functions.
        precision : {"double", "float"}
            With "float", the rounded controller is checked again.
        """
        proof = self.certificate if self.certified else None
        controller = Exportable(
            law=self._law,
            scale=self._runner_scale,
            title=self._title,
            verdict=self._verdict,
            statement=proof.statement if proof else None,
            prove_rounded=self._prove_rounded,
        )
        export(controller, folder, name, precision)

    @property
    @abstractmethod
    def _law(self) -> Law:
        """The controller in the form in which it runs."""

    @property
    @abstractmethod
    def _scale(self) -> Array:
        """The typical size in the log of each of ``[u; y]``."""

    @property
    def _runner_scale(self) -> Array:
        """The sizes by which the runner tells an absurd reading."""
        return self._scale

    @abstractmethod
    def _prove_rounded(self, form: Increments) -> RoundedProof | None:
        """Return what the certificate's grounds prove of the rounded law, if anything."""

    @property
    def _verdict(self) -> str:
        level = self.confidence
        if level is None or level == 1:
            return f"{self._title}: {'certified' if level else 'not certified'}"
        return f"{self._title}: certified with {percent(level)} confidence"
