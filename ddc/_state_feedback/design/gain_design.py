"""The design of a gain on the state, or on the past."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ddc._design.logged import Logged
from ddc._design.metrics import Metrics
from ddc._design.rewiring import rewired
from ddc._export.export import RoundedProof
from ddc._export.increments import Increments
from ddc._loops.analysis.given_law import law_of
from ddc._models.cancellation import Cancellation
from ddc._models.closed_loop import close_loop, same_period
from ddc._models.law import Law, unlimited
from ddc._numerics.linalg import Array
from ddc._progress import working
from ddc._report import Report
from ddc._state_feedback.analysis.gain_metrics import gain_metrics
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.analysis.noise_margin import RecordedAllowance, tolerated_amplitude
from ddc._state_feedback.analysis.realised_gain import gain_in, stabilises
from ddc._state_feedback.analysis.region_of_attraction import RegionOfAttraction
from ddc._state_feedback.design.display import report
from ddc._state_feedback.design.editable import Editable
from ddc._state_feedback.design.snapshots import snapshot


class GainDesign(Editable):
    """A `Design` whose controller follows from a gain. See there for what each member means."""

    @property
    def transfer_function(self) -> ct.TransferFunction:
        if self._rewired:
            return ct.tf(self.controller)
        return self._posed.wiring.transfer_function(np.asarray(self.K))

    @property
    def performance(self) -> float | None:
        return self._derived("performance", self._performance)

    @property
    def noise_margin(self) -> float:
        return self._derived("noise_margin", self._noise_margin)

    def closed_loop(self, plant: ct.InputOutputSystem | None = None) -> ct.NonlinearIOSystem:
        if plant is None and self._model.matrices is None:
            self._require_logged_loop()
            return self._model.free_loop(np.array(self.K, float))
        plant = self._model.system() if plant is None else plant
        wiring = self._posed.wiring
        wiring = rewired(wiring, self.controller) if self._rewired else wiring
        u_eq, y_eq = self.operating_point
        return close_loop(plant, np.asarray(self.K), wiring, u_eq, y_eq, self._cancellation)

    def plot(
        self, panels: str | Sequence[str] | None = None, *, ax: Any = None, title: str | None = None
    ) -> ct.ControlPlot:
        from ddc._state_feedback.design.plots import plot_design

        if self._model.matrices is None:
            self._require_logged_loop()
        plants = self.certificate._grounds.plants if self.certificate and self._allowance else None
        region = self.region_of_attraction if self.certified else None
        verdict = self._verdict + ("" if self._judged else ". These loops omit some of its edits")
        states = self._posed.regression.record.v if isinstance(self._posed, Posed) else None
        K = np.array(self.K, float)
        return plot_design(
            self._model,
            K,
            states,
            plants,
            region,
            verdict,
            panels,
            ax,
            title,
            linearised=self._terms is not None,
        )

    def report(
        self, path: str | os.PathLike[str], data: Logged | None = None, *, present: Any = None
    ) -> None:
        from ddc._loops.report.page import write_report
        from ddc._state_feedback.design.page import subject_of

        write_report(path, self, subject_of(self), data, present)

    def _require_logged_loop(self) -> None:
        if not self._judged:
            raise ValueError(
                "The log does not show the open loop, nor the loop under this edited controller. "
                "Undo the edit, or pass a plant of your own to closed_loop."
            )

    @property
    def metrics(self) -> Metrics:
        if not self._judged:
            return gain_metrics(self._model, self._system)
        return self._derived("metrics", lambda: gain_metrics(self._model, self._system))

    @property
    def _system(self) -> ct.StateSpace:
        """The controller, checked in case it was edited."""
        wiring = self._posed.wiring
        own = rewired(wiring, self.controller)
        if not all(np.isfinite(M).all() for M in own.matrices(self.K)):
            raise ValueError("The controller holds NaN or infinity. Correct the edit that did it.")
        if not same_period(own.dt, wiring.dt):
            raise ValueError(
                f"design.controller was replaced by one with dt={own.dt}, but the data have "
                f"dt={wiring.dt}. controller.sample(dt) discretises a continuous one."
            )
        return replace(own, dt=wiring.dt).controller(self.K)

    @property
    def _scale(self) -> Array:
        return self._model.sizes

    @property
    def _law(self) -> Law:
        system, wiring = self._system, self._posed.wiring
        if system.dt == 0:
            raise ValueError(
                "This design is in continuous time, and only a discrete one can run. Design from "
                "samples of the plant, with their period as dt and without xdot."
            )
        names, point = (wiring.inputs, wiring.measured), np.concatenate(self.operating_point)
        windup = self._windup[1] if self._windup[0] == snapshot(system) else None
        law = law_of(system, names, point, self._scale, self._model.unit, windup)
        return replace(
            law, limits=self._input_limits, cancellation=self._cancellation, extent=self._extent
        )

    @property
    def _input_limits(self) -> Array:
        if self._limits is None:
            return unlimited(len(self._posed.wiring.inputs))
        return np.array(self._limits, float)

    @property
    def _cancellation(self) -> Cancellation | None:
        """The nonlinear part of the law, checked in case `N` was edited."""
        if self._terms is None:
            if self.N is not None:
                raise ValueError("This design has no terms, so design.N must be None.")
            return None
        if not self._admits_N:
            raise ValueError(
                f"design.N must be {len(self._posed.wiring.inputs)} by {len(self._terms.names)} "
                "finite, real numbers. Correct the edit that changed it. Zeros cancel nothing."
            )
        return Cancellation(self._terms.dictionary, np.array(self.N, float, order="C"))

    @property
    def _extent(self) -> Array | None:
        """How far each state can get from a start in the certified region, if there is one."""
        if self.certificate is None or not self.certified:
            return None
        grounds, n = self.certificate._grounds, len(self._posed.wiring.measured)
        # Integrators start at zero but do not stay there, so the whole ellipsoid counts.
        P = grounds.region_matrix(len(grounds.coordinates.states))
        return None if P is None else RegionOfAttraction(P, np.zeros(len(P)))._reach()[:n]

    def _prove_rounded(self, form: Increments) -> RoundedProof | None:
        proof, wiring = self.certificate, self._posed.wiring
        if proof is None:
            return None
        K = gain_in(form, wiring)
        cancellation = form.law.cancellation
        N = None if cancellation is None else cancellation.N
        if K is not None and replace(proof, K=K, _N=N).check():
            return RoundedProof()
        if cancellation is None and stabilises(form, wiring, proof._grounds):
            return RoundedProof(stability_only=True)
        return None

    def _performance(self) -> float | None:
        goal = self._model.goal
        if self._norm_bound is not None or not goal.reported:
            return self._norm_bound
        if not self._judged:
            return np.inf
        return goal.closed(self._gain).value(self._loops)

    def _noise_margin(self) -> float:
        if not self._judged:
            return 0.0
        allowance, K, issued = self._allowance, self._gain, self._as_designed
        if isinstance(allowance, RecordedAllowance):
            recorded = allowance.margin if issued else None
            return float(self.certified) if recorded is None else recorded
        with working("searching for the noise margin"):
            if allowance is None:
                return float(tolerated_amplitude(self._model, K))
            assert isinstance(self._posed, Posed)
            return float(allowance.margin(self._posed.problem, K, issued or self.certified, issued))

    def _report(self) -> Report:
        return report(self, self.performance, lambda: self.noise_margin)
