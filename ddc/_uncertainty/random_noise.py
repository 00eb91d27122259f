"""Noise of unknown size, with a confidence level in place of a bound."""

from ddc._arguments import confidence_level
from ddc._regression.transitions import Transitions
from ddc._uncertainty.bound import Bound
from ddc._uncertainty.noise_model import NoiseModel


class RandomNoise(NoiseModel):
    """Stationary noise of unknown size, in the dynamics, the sensors or both. It needs no bound.

    Parameters
    ----------
    confidence : float
        The share of experiments whose set of plants holds the true one: from 0.5 to just below 1.
    """

    def __init__(self, confidence: float = 0.99) -> None:
        self.confidence = confidence_level(confidence)

    def __repr__(self) -> str:
        return f"RandomNoise({self.confidence})"

    def _bound(self, transitions: Transitions) -> Bound:
        raise NotImplementedError
