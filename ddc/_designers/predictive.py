"""Set points and loads, planned ahead within limits."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ddc import _wording as wording
from ddc._arguments import limit_pair, limits_for, positive_integer
from ddc._data.dataset import Dataset
from ddc._design.design import Design
from ddc._designers.designer import dataset_of
from ddc._designers.loop_designer import LoopDesigner, Tracked
from ddc._loops.feedforward.disturbances import tune_with_feedforward
from ddc._loops.lqg.tuning import tune_lqg
from ddc._loops.mpc.design import PredictiveDesign
from ddc._loops.mpc.problem import LONGEST
from ddc._loops.mpc.saved import PREDICTIVE
from ddc._loops.mpc.tuning import mpc_problem_for
from ddc._models.law import unlimited
from ddc._numerics.linalg import Array
from ddc._records.record import Record


class Predictive(LoopDesigner):
    """`Tracking` that plans ahead, to keep limits on inputs, their rates and outputs.

    Each sample, the runner predicts the loop, and solves a small quadratic programme for the least
    correction that keeps the limits. Where none binds, it is exactly `Tracking`. The controller,
    the metrics and the certificate describe that case. The runner also takes future set points.

    Parameters
    ----------
    horizon : int, optional
        How many samples to plan, after the dead time. By default it is chosen from the plant. If
        the plant needs a longer one, the plan goes on coarsely, as a short sight can be ruinous.
    rate_limits : (low, high), optional
        The least and greatest change of the inputs per sample, as in ``(-2, 2)``. They are hard.
    output_limits : (low, high), optional
        Each a number or one per output, tracked or not. They are soft: they give way where the
        inputs cannot keep them. A set point beyond them leads to the nearest steady state within.
    limits, tracked, settling_time, peak, input_noise, confidence, linear
        As for `Tracking`.

    Examples
    --------
    >>> u = ddc.excitation(1, 600, kind="prbs", hold=20, seed=0)
    >>> y = ct.forced_response(ct.tf(2, [30, 1]).sample(1), U=u).outputs
    >>> y = 20 + y + 0.02 * np.random.default_rng(0).normal(size=600)
    >>> designer = ddc.Predictive(limits=(-5, 5), rate_limits=(-0.5, 0.5), output_limits=(15, 24))
    >>> loop = designer.design(ddc.InputOutputData(u, y, dt=1)).runner(u=0)
    >>> loop.step(20.0, setpoint=30.0).round(3)
    array([0.5])
    """

    def __init__(
        self,
        horizon: int | None = None,
        *,
        rate_limits: tuple[ArrayLike, ArrayLike] | None = None,
        output_limits: tuple[ArrayLike, ArrayLike] | None = None,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        tracked: Tracked = None,
        settling_time: float | None = None,
        peak: float = 1.6,
        input_noise: ArrayLike | None = None,
        confidence: float | None = 0.99,
        linear: bool = False,
    ) -> None:
        self.horizon = None if horizon is None else positive_integer(horizon, "horizon")
        if self.horizon is not None and self.horizon > LONGEST:
            raise ValueError(
                f"horizon can be at most {LONGEST:,} samples, not {horizon}. Resample the log."
            )
        self.rate_limits = self.output_limits = None
        if rate_limits is not None:
            low, high = limit_pair(rate_limits, "rate_limits")
            if low.max() >= 0 or high.min() <= 0:
                raise ValueError(
                    "rate_limits must let each input fall and rise, as in (-2, 2), but they are "
                    f"{low.tolist()} and {high.tolist()}."
                )
            self.rate_limits = low.tolist(), high.tolist()
        if output_limits is not None:
            low, high = limit_pair(output_limits, "output_limits")
            self.output_limits = low.tolist(), high.tolist()
        super().__init__(
            limits=limits,
            tracked=tracked,
            settling_time=settling_time,
            peak=peak,
            input_noise=input_noise,
            confidence=confidence,
            linear=linear,
        )

    def design(self, data: Dataset) -> Design:
        record = dataset_of(Dataset, self, data)._record  # type: ignore[type-abstract]
        rates, outputs = (
            unlimited(len(names)) if given is None else limits_for(given, names, name)
            for given, names, name in (
                (self.rate_limits, record.inputs, "rate_limits"),
                (self.output_limits, record.measured, "output_limits"),
            )
        )
        model, specification = self._prepare(data)
        tuned = tune_with_feedforward(model, specification, partial(tune_lqg, model))
        plan = mpc_problem_for(model, tuned.feedback, self.horizon, rates, outputs)
        return PredictiveDesign(
            method="riccati",
            _title=type(self).__name__,
            _settings=self._settings,
            _kind=PREDICTIVE,
            _loop=self._assessed(model, tuned, _limits_beyond_log(record, outputs)),
            _plan=plan,
        )


def _limits_beyond_log(record: Record, limits: Array) -> list[str]:
    """Return a warning for each output that the log never shows within its limits."""
    logged = record.v
    if record.origin is not None:
        logged = logged + record.origin[len(record.inputs) :, None]
    lowest, highest = logged.min(axis=1), logged.max(axis=1)
    return [
        f"The log's {record.measured[i]} runs from {lowest[i]:g} to {highest[i]:g}, all outside "
        f"its {wording.setting('output_limits')} of {limits[0, i]:g} to {limits[1, i]:g}. The "
        "controller will drive it towards them, whatever the set point. Limits are absolute, in "
        "the log's units."
        for i in np.flatnonzero((lowest >= limits[1]) | (highest <= limits[0]))
    ]
