"""Stabilisation from exact data without full rank.

Every plant that explains the data has the same loop under a gain with ``[-K; I]`` in the range of
``[U0; X0]`` (van Waarde, Eising, Trentelman and Camlibel, Data informativity: a new perspective on
data-driven analysis and control, 2020). So the gain is designed for the reduced plant, and proved
for all those plants.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ddc._arguments import listing
from ddc._checks.tied_inputs import describe_ties, doubt_about_ties
from ddc._design.design import Design
from ddc._errors import ExcitationError, InfeasibleError
from ddc._identification.least_squares.arx import EXACT_DATA
from ddc._identification.least_squares.plant_set import (
    Embedding,
    FittedPlant,
    PlantSet,
    exact_errors,
)
from ddc._identification.least_squares.tied_inputs import TiedInputs
from ddc._models.wiring import StateWiring
from ddc._numerics.linalg import Array, loop_map, row_norms
from ddc._proof.certificate import Certificate, Coordinates, Ties
from ddc._records.record import fingerprint
from ddc._state_feedback.analysis.gain_model import GainModel, signal_sizes
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.pose_states import Signals
from ddc._state_feedback.procedures.proving import prove
from ddc._state_feedback.synthesis.goal import Goal, Solution
from ddc._state_feedback.synthesis.problem import Problem, require_reachable
from ddc._state_feedback.synthesis.routes import Routes

#: The assumed bound on the tied inputs' columns of B, in scaled coordinates. Inputs and states of
#: a working loop have effects of like size, so it is ample, and it costs three digits of sixteen.
_MOST_EFFECT = 1e3

_ILL_CONDITIONED = (
    "Rounding errors could hide an instability of that loop. Combine runs from different initial "
    "states."
)


class TiedProblem:
    """The search for a gain that keeps the log's ties, and the proof of one."""

    def __init__(self, ties: TiedInputs, goal: Callable[[Signals], Goal], claim: str) -> None:
        self.ties, self._goal = ties, goal
        if doubt := doubt_about_ties(ties):
            raise self._refusal(f"That does not make up for the rank. {doubt}")
        steps, record, scale = ties.steps, ties.steps.record, ties.scale
        m, n = steps.m, steps.n
        #: Picks the reduced plant's signals from ``[u; x]``.
        self._kept = np.eye(m + n)[ties.kept]
        embedding = Embedding(np.zeros((n, m + n)), np.eye(n), self._kept)
        self.problem = Problem(
            plant=FittedPlant(ties.dynamics, embedding, steps.discrete),
            goal=goal(Signals(record.inputs, record.measured, scale, steps.discrete)),
            claim=claim,
            coordinates=Coordinates(scale[:m], scale[m:], np.ones(n, dtype=bool), self._ties()),
            states=record.measured,
            integrators=0,
        )

    def search(self, routes: Routes) -> Outcome:
        """Return a certified gain, or raise."""
        proposed = False
        for method, free_gain in self._proposals(routes):
            K = self._whole_gain(free_gain)
            proposed = True
            if certificate := self._prove(K):
                return self._outcome(certificate, method)
        if not proposed:
            raise routes.failure()
        raise self._refusal(_ILL_CONDITIONED)

    def judge(self, K: Array) -> Outcome:
        """Certify `K`, which is in the user's units, or raise."""
        problem, where = self.problem, self.problem.coordinates
        gain = where.scaled_gain(K)
        if not where.admits(K):
            nearest = where.user_gain(self._whole_gain(gain[self.ties.free]))
            raise ExcitationError(
                f"The log says nothing of the loop under this gain. In it, "
                f"{describe_ties(self.ties)}, and this gain departs from that: it differs by up "
                f"to {np.abs(K - nearest).max():.2g} from one that does not. Pass the logged gain "
                "with all its digits, in u = -K x, or record a log in which every input is excited."
            )
        if not problem.goal.met_by(problem.plant.spread, gain):
            raise InfeasibleError(
                f"Under this gain it is not true that the closed loop {problem.claim.rstrip(',')}: "
                "the log shows that loop."
            )
        certificate = self._prove(gain)
        if certificate is None or not (certificate := replace(certificate, K=K)).check():
            raise self._refusal(_ILL_CONDITIONED)
        return self._outcome(certificate, "given")

    def design(self, outcome: Outcome, title: str, settings: Mapping[str, Any]) -> Design:
        """Return the finished design, which holds no model of the open loop."""
        ties, problem = self.ties, self.problem
        record, fit, m, n = ties.steps.record, ties.dynamics, ties.steps.m, ties.steps.n
        model = GainModel(
            wiring=StateWiring(record.inputs, record.measured, record.dt, np.zeros((0, n))),
            coordinates=problem.coordinates,
            goal=problem.goal,
            unit=record.unit,
            samples=record.u.shape[1],
            matrices=None,
            equilibrium=ties.equilibrium(),
            sizes=signal_sizes(record),
            noise=fit.noise,
            spread=problem.plant.spread,
            integrators=0,
            outputs=(np.diag(ties.scale)[m:], np.zeros((n, n))),
            per_amplitude=np.diag(np.sqrt(n * fit.factor.mass) / ties.scale[m:]),
            spare=fit.spare,
            exact=True,
            fingerprint=fingerprint(record),
        )
        return outcome.design(title, model, settings)

    def _ties(self) -> Ties:
        """Return the rows that vanish on the log: first the following inputs', then the idle."""
        ties, law = self.ties, self.ties.law
        rows = np.eye(len(ties.scale))[ties.following + ties.idle]
        slack, count = np.zeros_like(rows), len(ties.following)
        rows[:count] -= law.Z @ self._kept
        slack[:count] = np.outer(exact_errors(law), row_norms(law.whitener.T)) @ self._kept
        return Ties(rows, slack)

    def _whole_gain(self, free_gain: Array) -> Array:
        """Complete a scaled gain of the free inputs by the rows that the ties dictate."""
        ties = self.ties
        K = np.zeros((ties.steps.m, ties.steps.n))
        K[ties.free] = free_gain
        K[ties.following] = -ties.law.Z @ loop_map(free_gain)
        return K

    def _proposals(self, routes: Routes) -> Iterator[tuple[str, Array]]:
        """Yield scaled gains of the free inputs, each with its route."""
        ties, record = self.ties, self.ties.reduced.record
        plant = FittedPlant(ties.dynamics, None, ties.steps.discrete)
        signals = Signals(record.inputs, record.measured, ties.scale[ties.kept], plant.discrete)
        goal, claim = self._goal(signals), self.problem.claim.rstrip(",")
        if not ties.free:
            nothing = np.zeros((0, ties.steps.n))
            if not goal.met_by(plant.spread, nothing):
                raise self._refusal(
                    f"It shows the loop under that gain alone, and it is not true that this "
                    f"loop {claim}."
                )
            yield "given", nothing
            return
        try:
            require_reachable(plant.rounding, goal, record.measured, 0)
        except InfeasibleError:
            raise self._refusal(
                f"A mode that needs moving is out of reach of {listing(record.inputs)} alone."
            ) from None
        for method, solution in routes.proposals(goal, plant.spread.centre()):
            yield method, solution.K

    @property
    def _most_effect(self) -> float:
        """The bound on B's tied columns. In continuous time it follows the plant's own rate."""
        rate = 1.0 if self.ties.steps.discrete else np.linalg.norm(self.ties.dynamics.Z, 2) or 1.0
        return float(f"{_MOST_EFFECT * rate:.2g}")

    def _plants(self) -> PlantSet:
        """Enclose the plants that explain the data within the bound. See docs/mathematics.md."""
        ties, bound, centre = self.ties, self._most_effect, self.problem.plant.spread
        error = np.linalg.norm(exact_errors(ties.dynamics))
        error += bound * np.linalg.norm(exact_errors(ties.law))
        unexcited = self._ties().rows[: len(ties.following)]
        R = np.vstack([centre.R, bound / error * unexcited])
        # Two blocks of norm 1, side by side, have a norm of at most sqrt(2).
        return PlantSet(centre.Z, np.sqrt(2) * error * np.eye(centre.n), R, centre.discrete)

    def _prove(self, K: Array) -> Certificate | None:
        ties, steps = self.ties, self.ties.steps
        assumption = f"{EXACT_DATA}, and {steps.untested}"
        if ties.following:
            names = listing([steps.record.inputs[i] for i in ties.following])
            assumption += (
                f"; that each input was logged with the state that it acted on; and that the "
                f"columns of B for {names}, which the log does not show, have a norm of at most "
                f"{self._most_effect:g} with each signal in units of its RMS in the log"
            )
        return prove(self.problem, self._plants(), Solution(K), assumption)

    def _outcome(self, certificate: Certificate, method: str) -> Outcome:
        remark = (
            f"In the log, {describe_ties(self.ties)}. The gain keeps to that. The open loop is "
            "unknown, and so are the gain and phase margins and the response to a load."
        )
        if self.ties.following and self.ties.steps.discrete:
            remark += (
                " Such a log cannot show whether the feedback acted between the samples too, or "
                "was logged a sample late: make sure that it did neither."
            )
        findings = self.ties.steps.record.notes
        return Outcome(certificate.K, method, certificate, (remark,), findings=findings)

    def _refusal(self, reason: str) -> ExcitationError:
        fault = self.ties.steps.rank_fault
        return ExcitationError(f"{fault} In this log, {describe_ties(self.ties)}. {reason}")
