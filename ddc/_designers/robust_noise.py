"""Guarantees from noisy data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ddc._data.transitions import Transitions
from ddc._designers.base import Designer
from ddc._designers.robust import RobustDesigner
from ddc._errors import DataError
from ddc._uncertainty.bound import Bound
from ddc._uncertainty.noise import MeasurementNoise, ProcessNoise, SignalToNoise
from ddc._uncertainty.process import ProcessBound, RelativeBound, scaled_noise
from ddc._uncertainty.sensor import SensorBound

Noise = ProcessNoise | MeasurementNoise | SignalToNoise


def noise_bound(transitions: Transitions, noise: Noise) -> Bound:
    """Apply the user's noise model to the data."""
    if isinstance(noise, SignalToNoise):
        return RelativeBound.of(transitions, noise)
    if isinstance(noise, ProcessNoise):
        return ProcessBound(*scaled_noise(transitions, noise, "process noise"))
    if not transitions.discrete:
        raise DataError(
            "MeasurementNoise is for discrete time: it says nothing about the errors in xdot. "
            "Bound the error of xdot = A x + B u with ProcessNoise."
        )
    return SensorBound(*scaled_noise(transitions, noise, "measurement noise"))


def checked_noise(noise: Noise | None) -> Noise | None:
    """Return `noise` if it is a noise model or None."""
    if not isinstance(noise, Noise | None):
        raise TypeError(
            "noise must say where the noise enters: ddc.ProcessNoise(...), "
            f"ddc.MeasurementNoise(...) or ddc.SignalToNoise(...), not {noise!r}."
        )
    return noise


class RobustNoise(RobustDesigner):
    """A gain ``u = -K x`` for every plant that explains noisy data (Theorem 5 and successors).

    With a bound, `design` certifies or raises. Without one it returns, uncertified, the
    controller that is most likely to work.

    Parameters
    ----------
    noise : ProcessNoise, MeasurementNoise or SignalToNoise, optional
        A bound on the noise in the experiment.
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
        "proved. For a guarantee, pass ddc.ProcessNoise(...) or ddc.MeasurementNoise(...)."
    )

    def __init__(
        self,
        noise: Noise | None = None,
        *,
        objective: Designer | None = None,
        formulation: str = "auto",
        method: str = "auto",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.noise = checked_noise(noise)
        super().__init__(objective, formulation, method, solver, solver_options)

    def _bound(self, transitions: Transitions) -> Bound | None:
        return None if self.noise is None else noise_bound(transitions, self.noise)
