"""Errors that are small beside the signals."""

from ddc._arguments import real_number
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import largest_ratio
from ddc._report import rounded_up
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.energy import with_rounding
from ddc._state_feedback.uncertainty.noise_model import NoiseModel, require_derivatives
from ddc._state_feedback.uncertainty.process_noise import ProcessBound, successor_gram


class SignalToNoise(NoiseModel):
    """The paper's Assumptions 2 and 5: the errors ``D = X1 - A X0 - B U0`` are relatively small.

    Parameters
    ----------
    gamma : float
        ``D D' <= gamma X1 X1'``. After `Dataset.remove_offset`, both sides are taken about each
        experiment's mean.
    """

    def __init__(self, gamma: float) -> None:
        self.gamma = real_number(gamma, "gamma")
        if self.gamma < 0:
            raise ValueError(f"gamma must not be negative, but is {gamma}.")

    def __repr__(self) -> str:
        return f"SignalToNoise({self.gamma})"

    def _bound(self, transitions: Transitions) -> Bound:
        require_derivatives(transitions, "SignalToNoise")
        plain = transitions.weighted_for(float("inf"))
        assumption = f"that the errors D satisfy D D' <= {self.gamma:g} X1 X1'"
        energy = self.gamma * successor_gram(plain)
        return _RelativeBound(transitions, plain, assumption, None, energy)


class _RelativeBound(ProcessBound):
    def _least_bound(self) -> str:
        fit = self.fit
        gamma = largest_ratio(
            fit.residual @ fit.residual.T, with_rounding(fit, successor_gram(fit))
        )
        return f"The smallest gamma that fits is {rounded_up(gamma)}."
