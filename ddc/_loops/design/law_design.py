"""The design of a dynamic controller: a plain value that cannot be edited."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ddc._design.design import Design, OperatingPoint
from ddc._design.logged import Logged
from ddc._design.metrics import Metrics
from ddc._design.rewiring import SystemWiring
from ddc._export.export import RoundedProof
from ddc._export.increments import Increments
from ddc._finding import Finding
from ddc._identification.score import ModelFit
from ddc._loops.analysis.disturbance_steps import (
    DisturbanceSteps,
    FittedDisturbances,
    disturbance_steps,
)
from ddc._loops.analysis.frequency_response import LoopAnalysis, frequencies
from ddc._loops.analysis.setpoint_steps import StepOutlook, step_outlook
from ddc._loops.analysis.step_response import scaled_matrix
from ddc._loops.design.display import plot_title, report
from ddc._loops.design.motion import motion_feedforward
from ddc._models.closed_loop import close_loop
from ddc._models.law import Law, unlimited
from ddc._models.plant import system
from ddc._numerics.linalg import Array
from ddc._proof.certificate import Certificate
from ddc._proof.joined_set import PlantSet
from ddc._proof.robust_stability import LoopGrounds, examine
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._report import Report
from ddc._storage.kind import Kind
from ddc._storage.remarks import Remark

#: A rounded law may need a bound on the peak that is this much higher than the certificate's. The
#: check's bound is only this sharp, and so varies with the basis of the controller's state.
_PEAK_SLACK = 1.04


class TunedFor(NamedTuple):
    """What a runner takes from the log that its law was made from."""

    #: The sizes of ``[u; y]``, by which it tells an absurd reading.
    scale: Array
    #: The plant in those units, which gives the feedforward from a set point's motion.
    plant: DelayedStateSpace | None


@dataclass(frozen=True, eq=False)
class Fitted:
    """What a design keeps of its log."""

    #: The plant, for signals in units of `scale`, which has an entry for each of ``[u; y]``.
    plant: DelayedStateSpace
    scale: Array
    #: The plants that the log allows, and that set's radius in standard errors; 1 for exact data.
    family: PlantSet
    radius: float
    samples: int
    #: A digest of the log's samples.
    fingerprint: str
    #: The measured disturbances. Their model is in the linear plant's signals, whatever `scale` is.
    disturbances: FittedDisturbances | None = None
    #: None unless the law was made from another log than this.
    tuned_for: TunedFor | None = None

    @property
    def unscaled(self) -> DelayedStateSpace:
        """The plant in the user's units."""
        m = self.plant.width
        return self.plant.scaled(self.scale[m:], 1 / self.scale[:m])

    def linearised(self, slopes: Array) -> "Fitted":
        """Return the same for small signals in the log's units, where curves have these slopes."""
        family = replace(self.family, scale=self.family.scale / slopes)
        return replace(self, scale=self.scale / slopes, family=family)


@dataclass(frozen=True, eq=False, kw_only=True)
class AssessedLoop:
    """A law, and all that is known of its loop. Whoever makes one has checked its certificate."""

    law: Law
    fitted: Fitted
    metrics: Metrics
    certificate: Certificate[LoopGrounds] | None
    #: What the certificate assumes, to word it again for a controller that is edited in a file.
    assumption: str | None
    findings: tuple[Finding, ...]
    #: Why there is no certificate, and anything else that the user should know.
    remarks: tuple[Remark, ...]
    #: Rows for the display, after the metrics.
    facts: tuple[tuple[str, str], ...]
    #: How well the model reproduces its log, if that is known. No file of version 1 says.
    fit: ModelFit | None = None


@dataclass(eq=False, repr=False, kw_only=True)
class LawDesign(Design):
    """A `Design` around an assessed loop. See `Design` for what each member means.

    `K` is minus the law's matrix.
    """

    _loop: AssessedLoop
    _kind: Kind[Any] = field()  # required here, though `Design` has a default
    K: Array = field(init=False)
    certificate: Certificate[Any] | None = field(init=False)
    findings: tuple[Finding, ...] = field(init=False)

    def __post_init__(self) -> None:
        law = self._loop.law
        # The runner's rounding depends on how the matrix is laid out, which no file records.
        law = replace(law, matrix=np.ascontiguousarray(law.matrix))
        scale, plant = self._tuned_for
        law = replace(law, motion=motion_feedforward(law, plant, scale) if plant else None)
        self._loop = replace(self._loop, law=law)
        self.certificate = self._loop.certificate
        self.findings = self._loop.findings
        self.K = -self._law.matrix
        self.K.flags.writeable = False
        proof = self.certificate
        if proof is not None:
            proof.K = self.K
        self._issued = proof and (proof.statement, proof._level)

    def __setattr__(self, name: str, value: object) -> None:
        if "_issued" in vars(self):
            raise AttributeError(
                f"This design cannot be edited, so {name} cannot be set. Design again with other "
                "settings, or hand a controller of your own to ddc.certify."
            )
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.K.flags.writeable = False

    @property
    def certified(self) -> bool:
        proof = self.certificate
        if proof is None or (proof.statement, proof._level) != self._issued:
            return False
        return all(np.array_equal(K, -self._law.matrix) for K in (self.K, proof.K))

    @property
    def controller(self) -> ct.StateSpace:
        return self._law.linearised().controller()

    @property
    def transfer_function(self) -> ct.TransferFunction:
        return self._wiring.transfer_function(self.K)

    @property
    def operating_point(self) -> OperatingPoint:
        return OperatingPoint(*np.split(self._law.point, [len(self._law.inputs)]))

    @property
    def metrics(self) -> Metrics:
        return self._loop.metrics

    @cached_property
    def noise_margin(self) -> float:
        if not np.isfinite(self.metrics.peak):
            return float(self.certified)
        fitted, law = self._fitted, self._law
        angles = frequencies(fitted.plant, fitted.samples, 40)
        silent = np.zeros((len(law.measured), 1))
        analysis = LoopAnalysis(fitted.plant, law.tracked, angles, silent, fitted.family)
        figures = analysis(*analysis.response(scaled_matrix(law, fitted.scale), law.memory))
        room = 1 - figures.share + figures.random
        return max(float((room / (figures.random + 1e-300)).min()), float(self.certified))

    def closed_loop(self, plant: ct.InputOutputSystem | None = None) -> ct.NonlinearIOSystem:
        law = self._law
        if plant is None:
            fitted = self._fitted.linearised(law.slopes)
            plant = system(fitted.unscaled, law.dt, law.inputs, law.measured)
        return close_loop(plant, self.K, self._wiring, *self.operating_point)

    def plot(
        self, panels: str | Sequence[str] | None = None, *, ax: Any = None, title: str | None = None
    ) -> ct.ControlPlot:
        from ddc._loops.plots.panels import plot_law

        fitted = self._fitted.linearised(self._law.slopes)
        return plot_law(
            self._law.linearised(),
            fitted.plant,
            fitted.family,
            fitted.radius,
            fitted.samples,
            self.metrics,
            self.certified,
            plot_title(self._verdict, self._loop.fit),
            panels,
            ax,
            title,
            self._upsets,
        )

    def report(
        self, path: str | os.PathLike[str], data: Logged | None = None, *, present: Any = None
    ) -> None:
        from ddc._loops.report.page import Subject, write_report

        law, feedforward = self._law, ["feedforward"] if self._upsets else []
        subject = Subject(
            inputs=law.inputs,
            measured=law.measured,
            disturbances=law.feedforward.names if law.feedforward else (),
            dt=law.dt,
            unit=law.unit,
            digest=self._fitted.fingerprint,
            panels=["step", "load", *feedforward, "loop", "sensitivity"],
        )
        write_report(path, self, subject, data, present)

    @property
    def _law(self) -> Law:
        return self._loop.law

    @property
    def _fitted(self) -> Fitted:
        return self._loop.fitted

    @property
    def _scale(self) -> Array:
        return self._fitted.scale

    @property
    def _tuned_for(self) -> TunedFor:
        return self._fitted.tuned_for or TunedFor(self._scale, self._fitted.plant)

    @property
    def _runner_scale(self) -> Array:
        return self._tuned_for.scale

    def _prove_rounded(self, form: Increments) -> RoundedProof | None:
        if self.certificate is None:
            return None
        grounds: LoopGrounds = self.certificate._grounds
        matrix = form.as_law().matrix
        stable, peak = examine(grounds.family, matrix, grounds.memory)
        if not (stable and peak <= _PEAK_SLACK * grounds.peak and grounds.holds_late(matrix)):
            return None
        return RoundedProof(higher_peak=peak if peak > grounds.peak else None)

    @property
    def _wiring(self) -> SystemWiring:
        law = self._law
        return SystemWiring(law.inputs, law.measured, law.dt, self.controller)

    @property
    def _rate_limits(self) -> Array:
        """The least and the greatest change per sample that the runner allows in each input."""
        return unlimited(len(self._law.inputs))

    @cached_property
    def _outlook(self) -> StepOutlook | None:
        """What only the display needs. None if the loop with the fitted plant never rests."""
        if not np.isfinite(self.metrics.settling_time):
            return None
        fitted = self._fitted
        return step_outlook(
            self._law,
            fitted.plant,
            fitted.family,
            fitted.radius,
            fitted.samples,
            self.metrics,
            self._rate_limits,
        )

    @cached_property
    def _upsets(self) -> DisturbanceSteps | None:
        """What feedforward gains, for the display and the plot."""
        return disturbance_steps(self._law, self._fitted.disturbances)

    def _report(self) -> Report:
        statement = self.certificate.statement if self.certificate and self.certified else None
        remarks = [str(remark) for remark in self._loop.remarks]
        return report(
            verdict=self._verdict,
            statement=statement,
            law=self._law,
            metrics=self.metrics,
            outlook=self._outlook,
            fit=self._loop.fit,
            remarks=remarks,
            facts=self._loop.facts,
            disturbances=self._fitted.disturbances,
            upsets=self._upsets,
        )
