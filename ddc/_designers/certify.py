"""Certificates for a gain that came from elsewhere."""

from numpy.typing import ArrayLike

from ddc._arguments import matrix_for, real_array
from ddc._data.dataset import Dataset
from ddc._data.input_state import InputStateData
from ddc._designers.designer import Designer, dataset_of
from ddc._designers.robust_noise import RobustNoise
from ddc._procedures.given_gain import given_gain
from ddc._results.design import Design
from ddc._uncertainty.noise_model import NoiseModel


def certify(
    data: Dataset,
    K: ArrayLike,
    *,
    noise: NoiseModel | None = None,
    objective: Designer | None = None,
) -> Design:
    """Check a gain of your own against the data, and return it as a `Design`.

    The rules are those of every designer. Without `noise`, the design is certified if the data
    are exact. With it, the design is certified or there is an error.

    Parameters
    ----------
    data : InputStateData
        The recorded experiments.
    K : array_like
        The gain in ``u = -K x``, shaped (inputs, states).
    noise : ProcessNoise, MeasurementNoise or SignalToNoise, optional
        A bound on the noise in the experiment.
    objective : StateFeedback, LQR, H2 or HInfinity, optional
        The pole region to prove, or the norm to report as `performance`. By default, stability.

    Raises
    ------
    InfeasibleError
        If the gain fails on the plant that fits the data, or cannot be proved under `noise`.

    Examples
    --------
    >>> run = ct.forced_response(ddc.plants.batch_reactor(), U=ddc.excitation(2, 20, seed=0))
    >>> data = ddc.InputStateData.from_response(run)
    >>> K = ct.place(data.model().A, data.model().B, [0.5, 0.6, 0.7, 0.8])
    >>> ddc.certify(data, K).certified
    True
    """
    designer = RobustNoise(noise, objective=objective)
    posed, steps, bound = designer._prepare(dataset_of(InputStateData, "certify", data))
    shape = steps.m, len(posed.problem.states)
    K = matrix_for(real_array(K, "K"), *shape, "K", "inputs by states")
    return given_gain(posed.problem, steps.trust, bound, K).design("Given gain", posed)
