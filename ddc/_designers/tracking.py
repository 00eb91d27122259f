"""Set points and loads, from a noisy log."""

from functools import partial

from ddc._data.dataset import Dataset
from ddc._design.design import Design
from ddc._designers.loop_designer import LoopDesigner
from ddc._loops.design.law_design import LawDesign
from ddc._loops.feedforward.disturbances import tune_with_feedforward
from ddc._loops.lqg.tuning import tune_lqg
from ddc._loops.saved.linear import LINEAR


class Tracking(LoopDesigner):
    """A small controller that follows set points and rejects loads, with no steady error.

    It fits a compact model to the log, and tunes an observer and a regulator for the least error
    within the settings below. There are no weights to choose. It takes either kind of sampled
    dataset, and removes any offset itself. Run the result with `Design.runner`.
    Measured disturbances in the data are fed forward: see :doc:`feedforward`.

    Parameters
    ----------
    limits : (low, high), optional
        The inputs' limits in the log's units, each a number or one per input. May be infinite.
    tracked : str, int or list of them, optional
        The outputs that get a set point, by name or position. By default all, which needs as
        many inputs. The others still serve as measurements.
    settling_time : float, optional
        Of a small step in a set point, to within 5%, in the unit of `dt`. By default, as fast as
        the other settings and the log's uncertainty allow, while a step within the logged range
        keeps the inputs near theirs. Ask for a time to have a faster step than that.
    peak : float
        The largest sensitivity on the fitted plant: 1.3 is gentle, and 2 is brisk. If the plant
        permits none so low, the design comes near the least possible, with a warning.
    input_noise : float or array_like, optional
        The largest standard deviation that sensor noise may cause in each input, through feedback
        and feedforward together. By default 1% of the range between the limits, or without limits
        2% of the input's range in the log.
    confidence : float or None
        The level of the certificate. The design is slowed if that earns one. If nothing sensible
        does, it is returned uncertified, with a warning that says why. None asks for none.
    linear : bool
        By default the runner undoes a curve, and allows for friction, if the log shows them. True
        asks for a purely linear controller, certified only if it bears the whole range of slopes.

    Raises
    ------
    ExcitationError
        From `design`, if the log cannot support a controller. It says which experiment would.
    InfeasibleError
        From `design`, if `settling_time` or `input_noise` cannot be met. It says what can.

    Examples
    --------
    >>> u = ddc.excitation(1, 600, kind="prbs", hold=20, seed=0)
    >>> y = ct.forced_response(ct.tf(2, [30, 1]).sample(1), U=u).outputs
    >>> y = 20 + y + 0.02 * np.random.default_rng(0).normal(size=600)
    >>> design = ddc.Tracking(limits=(-5, 5)).design(ddc.InputOutputData(u, y, dt=1))
    >>> design.confidence
    0.99
    >>> design.runner(u=0).step(20.0, setpoint=20.0)
    array([0.])
    """

    def design(self, data: Dataset) -> Design:
        model, specification = self._prepare(data)
        tuned = tune_with_feedforward(model, specification, partial(tune_lqg, model))
        return LawDesign(
            method="riccati",
            _title=type(self).__name__,
            _settings=self._settings,
            _kind=LINEAR,
            _loop=self._assessed(model, tuned),
        )
