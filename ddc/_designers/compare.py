"""Controllers side by side, on the model of a log."""

from collections.abc import Mapping, Sequence

import control as ct

from ddc._data.dataset import Dataset
from ddc._design.design import Design
from ddc._designers.designer import dataset_of
from ddc._loops.comparison.comparison import Comparison, compare_on_model


def compare(
    data: Dataset, controllers: Mapping[str, Design | ct.LTI | Sequence[float]]
) -> Comparison:
    """Simulate controllers on the model of a log, and tell which of them the log certifies.

    All meet the same set-point step, load and sensor noise, which are sized from the log. The
    model has its curves, backlash and friction. Designs keep their limits, and the others get the
    tightest of those. A controller that is unstable or uncertified is a row like any other.

    Parameters
    ----------
    data : InputOutputData or InputStateData
        The log.
    controllers : dict
        For each name, one of: a `Design` with the log's period and signal names; a python-control
        system from the error ``r - y`` to u, sampled as in `certify`; or ``(Kc, Ti, Td)``. The last
        is a PID in standard form, with times in the unit of `dt`. Its derivative acts on the
        measurement, through a filter of ``Td / 10``. ``Ti = inf`` is no integral action.

    Returns
    -------
    report
        Print it for the figures and the trial's sizes. ``plot()`` overlays the responses. ``table``
        is a data frame with a row for each name, and these columns:

        - ``setpoint_error``, ``load_error``: the integrated absolute errors.
        - ``overshoot``: after the set-point step, as a share of it.
        - ``peak``: the sensitivity peak at the operating point.
        - ``input_noise``: the input's standard deviation under the noise alone.
        - ``travel``: the sum of the input's moves, after the step and after the load.
        - ``stable``: on the model. If not, the figures are infinite.
        - ``certified``, ``verdict``: by this log, with 99% confidence unless it is exact.

        With several signals, errors, noise and travel are sums, and further columns such as
        ``travel[valve]`` hold their parts.

    Examples
    --------
    >>> u = ddc.excitation(1, 400, kind="prbs", hold=10, seed=0)
    >>> y = ct.forced_response(ct.tf(0.1, [1, -0.9], 1), U=u).outputs
    >>> data = ddc.InputOutputData(u, y, dt=1)
    >>> ddc.compare(data, {"gentle": (1, 10, 0), "wild": (50, 10, 0)}).table["verdict"].tolist()
    ['certified', 'unstable']
    """
    data = dataset_of(Dataset, "compare", data)  # type: ignore[type-abstract]
    if not isinstance(controllers, Mapping):
        raise TypeError(
            'controllers must be a dict, such as {"present": (Kc, Ti, Td), "new": design}, not '
            f"{type(controllers).__name__}."
        )
    if not controllers:
        raise ValueError("controllers is empty. Give at least one, under a name.")
    for name in controllers:
        if not isinstance(name, str):
            raise TypeError(f"Each controller's name must be a string, not {name!r}.")
    return compare_on_model(data._loop_model, controllers)
