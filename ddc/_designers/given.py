"""Certificates for a gain that came from elsewhere."""

from __future__ import annotations

from dataclasses import replace

from numpy.typing import ArrayLike

from ddc._arguments import matrix_for, real_array
from ddc._data.dataset import Dataset
from ddc._data.input_state import InputStateData
from ddc._designers.base import Designer, dataset_of
from ddc._designers.bounded import WHAT_HELPS, certified_design
from ddc._designers.nominal import best_design
from ddc._designers.robust_noise import Noise, RobustNoise
from ddc._errors import InfeasibleError, SolverError
from ddc._linalg import Array
from ddc._results.design import Design
from ddc._synthesis.goal import Solution
from ddc._synthesis.robustness import stabilisable
from ddc._uncertainty.plant_set import PlantSet

_TITLE = "Given gain"


def certify(
    data: Dataset, K: ArrayLike, *, noise: Noise | None = None, objective: Designer | None = None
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
    setting, _, bound = designer._prepare(dataset_of(InputStateData, "certify", data))
    shape = len(data.inputs), len(setting.states)
    K = matrix_for(real_array(K, "K"), *shape, "K", "inputs by states")
    gain = setting.coordinates.scaled_gain(K)
    tried: list[PlantSet] = []

    def proposals(plants: PlantSet) -> list[tuple[str, Solution]]:
        tried.append(plants)
        return [("given", Solution(gain))] if setting.goal.met_by(plants, gain) else []

    if bound is None:
        design = best_design(_TITLE, setting, proposals(setting.spread))
    else:
        design = certified_design(_TITLE, setting, bound, "auto", proposals, gain)
    if design is not None:
        return _holding(design, K)
    claim = setting.claim.rstrip(",")
    if bound is None or not setting.goal.met_by(setting.spread, gain):
        raise InfeasibleError(
            f"Under this gain it is not true that the closed loop {claim}, even for the plant "
            "that fits the data best. Mind the sign: u = -K x."
        )
    for loops in (plants.closed(gain) for plants in tried):
        if all(stabilisable(region.map(loops), thorough=True) for region in setting.goal.regions):
            raise SolverError(
                "The gain serves every plant that explains the data, but the loop is too stiff for "
                "the proof to pass its check. This is a numerical failure. Leave out any "
                "objective, or lower the gain."
            )
    raise InfeasibleError(
        f"It cannot be proved that the closed loop {claim} for every plant that explains the "
        f"data, assuming {bound.assumption}. {WHAT_HELPS} RobustNoise may find a gain that can."
    )


def _holding(design: Design, K: Array) -> Design:
    """Put the user's very numbers back, which scaling has changed in the last digit."""
    if design.certificate is None:
        return replace(design, K=K)
    certificate = replace(design.certificate, K=K)
    return replace(design, K=K, certificate=certificate) if certificate.check() else design
