"""Noise of unknown size, with a confidence level in place of a bound."""

import math
from dataclasses import dataclass, replace
from typing import Self

from ddc._arguments import confidence_level, listing
from ddc._checks.noise_assumptions import fit_for_the_noise, in_words, outliers, residual_faults
from ddc._checks.sensors import coarse_states
from ddc._checks.trust import is_exact
from ddc._errors import InfeasibleError
from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.instrumental_variables import InstrumentedFit, instrumented
from ddc._identification.least_squares.instruments import Equations
from ddc._identification.least_squares.plant_set import FittedPlant, PlantSet
from ddc._identification.least_squares.transitions import Transitions
from ddc._report import percent
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.confidence_set import MOST_HIDDEN, ConfidenceSet
from ddc._state_feedback.uncertainty.energy import granted_rounding
from ddc._state_feedback.uncertainty.noise_model import NoiseModel, require_derivatives

#: Equations needed beyond the fit's and one per state, for the errors to show the noise.
_LEAST_SPARE = 8

#: A fault moves the plant by up to this multiple of what it leaves in the residuals. A cubic term
#: under uniform excitation gives 2.3, and a steady drift 1.7.
_HIDDEN_SHARE = 3.0


class RandomNoise(NoiseModel):
    """Stationary noise of unknown size, in the dynamics, the sensors or both. It needs no bound.

    The noise may be correlated in time, and the log may come from a closed loop. The inputs must be
    recorded exactly. The certificate is statistical: it holds for a set of plants that contains the
    true one with the given confidence, and that shrinks as data grow. The level is approximate,
    since it rests on large samples.

    Parameters
    ----------
    confidence : float
        The share of experiments whose set of plants holds the true one: from 0.5 to just below 1.

    Examples
    --------
    >>> plant = ct.ss(0.9, 0.5, 1, 0, True)
    >>> run = ct.forced_response(plant, U=ddc.excitation(1, 300, seed=0), squeeze=False)
    >>> noise = np.random.default_rng(1).normal(0, 0.1, run.states.shape)
    >>> data = ddc.InputStateData(run.inputs, run.states + noise)
    >>> ddc.RobustNoise(ddc.RandomNoise()).design(data).confidence
    0.99
    """

    def __init__(self, confidence: float = 0.99) -> None:
        self.confidence = confidence_level(confidence)

    def __repr__(self) -> str:
        return f"RandomNoise({self.confidence})"

    def _bound(self, transitions: Transitions) -> "RandomBound":
        require_derivatives(transitions, "RandomNoise")
        plain, level = transitions.fit, confidence_level(self.confidence)
        if is_exact(transitions):
            assumption = f"that the data are exact, as they appear, and {transitions.untested}"
            return RandomBound(transitions, plain, assumption, level)
        lead = f"Nothing can be certified with {percent(level)} confidence:"
        equations = Equations(transitions)
        missing = plain.regressors + transitions.n + _LEAST_SPARE - equations.after_starts().count
        if missing > 0:
            raise InfeasibleError(
                f"{lead} the data are too few to show the size of the noise. Record at least "
                f"{missing} more samples, in longer runs: the first step of a run does not count. "
                "Or state a bound on the noise."
            )
        if coarse := coarse_states(transitions):
            raise InfeasibleError(
                f"{lead} the readings of {listing(coarse)} vary by less than their resolution, so "
                "their rounding follows the signal and is not random. Use larger inputs or a finer "
                "sensor, or state half a step as a bound with ddc.MeasurementNoise. Huge spikes "
                "look the same: leave those samples out."
            )
        fit = fit_for_the_noise(equations, granted_rounding(plain) ** 2)
        if fit is None:
            raise InfeasibleError(
                f"{lead} the noise cannot be told from the plant's response. That takes an "
                "excitation that is independent of the states. Record longer runs with a random "
                "signal added to every input, or state a bound on the noise."
            )
        plants = ConfidenceSet.around(plain, fit, level, transitions.discrete)
        found = list(residual_faults(fit))
        codes = tuple(fault.code for fault in found)
        hidden = _HIDDEN_SHARE * math.hypot(*(fault.size for fault in found)) / plants.radius
        other = equations.without_sensor_feedback()
        rival = None if other is None else instrumented(other, fit.memory, fit.floor)
        ambiguity = 0.0 if rival is None else plants.distance(rival.D - fit.D)
        return RandomBound(
            transitions,
            plain,
            _assumption(transitions, fit, codes),
            level,
            plants,
            fit.memory,
            codes,
            hidden,
            ambiguity,
            outliers(fit),
        )


def _assumption(steps: Transitions, fit: InstrumentedFit, seen: tuple[str, ...]) -> str:
    apart = ""
    if fit.memory < fit.equations.time.longest:
        apart = f"the errors of steps more than {fit.memory} apart are unrelated, that "
    words = (
        "that the plant is linear and constant, that the noise is stationary and at most "
        f"{MOST_HIDDEN} times the residuals, that "
        f"{apart}the inputs were logged without "
        "noise, that any feedback in the experiment was linear and used the logged states, and "
        f"{steps.untested}. "
    )
    if seen:
        words += f"The residuals show {in_words(seen)}, so the set of plants was widened. "
    if count := outliers(fit):
        words += f"Outliers in {count} of the steps count as noise, and widen the set. "
    return words + "The level is approximate: it rests on large samples"


@dataclass(frozen=True, eq=False)
class RandomBound(Bound):
    """The plants that the data allow at a confidence level."""

    confidence: float
    #: None for exact data, which leave only rounding in doubt.
    plants: ConfidenceSet | None = None
    #: For how many samples the noise is taken to be correlated.
    memory: int = 1
    #: The codes of what the residuals show besides noise.
    faults: tuple[str, ...] = ()
    #: The share of the radius that is added for those faults.
    hidden: float = 0.0
    #: The share that is added since the experiment's controller may not have seen the log's noise.
    ambiguity: float = 0.0
    #: How many transitions are outliers, if they make up most of the noise.
    outliers: int = 0
    #: The factor on the noise's standard deviation.
    factor: float = 1.0

    @property
    def level(self) -> float:
        return self.confidence

    def times(self, factor: float) -> Self:
        return replace(self, factor=factor * self.factor)

    def require_consistent(self) -> None:
        """Do nothing: what speaks against the assumption has widened the set."""

    def gamma(self, plain: Fit) -> float:
        return math.inf  # the noise has no bound

    def _energy_set(self) -> PlantSet | None:
        if self.plants is None:
            exact = FittedPlant(self.fit, None, self.transitions.discrete)
            return exact.rounding.widened(self.factor)
        plants = self.plants.plants(self.factor)
        return None if plants is None else plants.widened(1 + self.hidden + self.ambiguity)
