"""Guarantees from noisy data."""

from collections.abc import Mapping
from typing import Any

from ddc._designers.designer import Designer
from ddc._designers.robust_designer import RobustDesigner
from ddc._identification.least_squares.transitions import Transitions
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.noise_model import NoiseModel
from ddc._state_feedback.uncertainty.random_noise import RandomNoise


class RobustNoise(RobustDesigner):
    """A gain ``u = -K x`` for every plant that explains noisy data (Theorem 5 and successors).

    With a noise model, `design` certifies or raises. Without one it returns, uncertified, the
    controller that is most likely to work.

    Parameters
    ----------
    noise : ProcessNoise, MeasurementNoise, SignalToNoise or RandomNoise, optional
        A bound on the noise in the experiment, or a confidence level in place of one.
    objective : StateFeedback, LQR, H2 or HInfinity, optional
        What to guarantee. The design's `performance` is then an upper bound for all those
        plants. By default, stability with a moderate gain.
    formulation : {"auto", "energy", "per_sample", "snr"}
        "energy" is the exact test for the bound's energy. "per_sample" uses an amplitude bound
        sample by sample, so that more data certify more noise. "auto" tries them in that order.
        "snr" is the paper's own condition, which needs far less noise.
    method, solver, solver_options
        See `Designer`. By default, those of the objective.

    Raises
    ------
    DataError
        From `design`, if the data contradict the bound.
    InfeasibleError
        From `design`, if there is too much noise to certify any gain.

    Examples
    --------
    >>> run = ct.forced_response(ddc.plants.batch_reactor(), U=ddc.excitation(2, 20, seed=0))
    >>> noise = np.random.default_rng(0).uniform(-1e-3, 1e-3, run.states.shape)
    >>> data = ddc.InputStateData(run.inputs, run.states + noise, dt=0.1)
    >>> design = ddc.RobustNoise(ddc.MeasurementNoise(1e-3)).design(data)
    >>> design.certified, design.noise_margin > 2
    (True, True)
    """

    _no_bound = (
        "No noise bound was given, so this is the controller most likely to work, and nothing is "
        "proved. For a guarantee, pass ddc.ProcessNoise(...) or ddc.MeasurementNoise(...), or "
        "ddc.RandomNoise() if you know no bound."
    )

    def __init__(
        self,
        noise: NoiseModel | None = None,
        *,
        objective: Designer | None = None,
        formulation: str = "auto",
        method: str = "auto",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(noise, NoiseModel | None):
            raise TypeError(
                "noise must say where the noise enters: ddc.ProcessNoise(...), "
                "ddc.MeasurementNoise(...), ddc.SignalToNoise(...) or ddc.RandomNoise(), not "
                f"{noise!r}."
            )
        if isinstance(noise, RandomNoise) and formulation in ("per_sample", "snr"):
            raise ValueError(
                f"formulation={formulation!r} needs a bound on the noise, and RandomNoise has "
                "none. Use formulation='auto'."
            )
        self.noise = noise
        super().__init__(objective, formulation, method, solver, solver_options)

    def _bound(self, transitions: Transitions) -> Bound | None:
        return None if self.noise is None else self.noise._bound(transitions)
