"""PI and PID loops, from a noisy log."""

from functools import partial

from numpy.typing import ArrayLike

from ddc._arguments import one_of
from ddc._data.dataset import Dataset
from ddc._designers.loop_designer import LoopDesigner, Tracked
from ddc._loops.feedforward.disturbances import tune_with_feedforward
from ddc._loops.pid.design import PIDDesign
from ddc._loops.pid.saved import PID_LOOPS
from ddc._loops.pid.tuning import tune_pid


class PID(LoopDesigner):
    """A PI or PID loop for each tracked output, tuned for the least error after a load.

    It chooses the gains, the derivative's filter and the set-point weights. With several loops it
    also chooses the pairing, and tunes and certifies them together. Inputs to spare stay where
    they rest. The result is a `Design` that also has `gains`: see :doc:`pid`.
    Measured disturbances in the data are fed forward through lead-lag blocks, which it prints.

    Parameters
    ----------
    kind : {"pid", "pi"}
        With "pid", `kd` is still 0 if a derivative would not help within `input_noise`.
    limits, tracked, settling_time, peak, input_noise, confidence, linear
        As for `Tracking`, but outputs without a set point are not used.

    Raises
    ------
    ExcitationError
        From `design`, if the log cannot support a controller. It says which experiment would.
    InfeasibleError
        From `design`, if no such loops can do the job, or meet `settling_time` or `input_noise`.

    Examples
    --------
    >>> u = ddc.excitation(1, 600, kind="prbs", hold=20, seed=0)
    >>> y = ct.forced_response(ct.tf(2, [30, 1]).sample(1), U=u).outputs
    >>> y = 20 + y + 0.02 * np.random.default_rng(0).normal(size=600)
    >>> design = ddc.PID("pi", limits=(-5, 5)).design(ddc.InputOutputData(u, y, dt=1))
    >>> design.confidence, design.gains.kd
    (0.99, array([0.]))
    """

    def __init__(
        self,
        kind: str = "pid",
        *,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        tracked: Tracked = None,
        settling_time: float | None = None,
        peak: float = 1.6,
        input_noise: ArrayLike | None = None,
        confidence: float | None = 0.99,
        linear: bool = False,
    ) -> None:
        self.kind = one_of(kind, ("pid", "pi"), "kind")
        super().__init__(
            limits=limits,
            tracked=tracked,
            settling_time=settling_time,
            peak=peak,
            input_noise=input_noise,
            confidence=confidence,
            linear=linear,
        )

    def design(self, data: Dataset) -> PIDDesign:
        model, specification = self._prepare(data)
        tune = partial(tune_pid, model, kind=self.kind)
        tuned = tune_with_feedforward(model, specification, tune, as_lead_lags=True)
        return PIDDesign(
            method="search",
            _title=type(self).__name__,
            _settings=self._settings,
            _kind=PID_LOOPS,
            _loop=self._assessed(model, tuned),
            gains=tuned.feedback.gains,
            _paths=tuned.paths,
        )
