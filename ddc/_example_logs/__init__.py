"""The logs that are installed with the package, so that examples run in any folder."""

from pathlib import Path

from ddc._arguments import one_of

_NAMES = ("heater",)


def example_log(name: str) -> Path:
    """Return the path of a log that comes with ddc, to try the library on.

    Parameters
    ----------
    name : {"heater"}
        A simulated heater's noisy log, with the columns ``time`` (s), ``power`` (%) and
        ``temperature`` (degC).

    Examples
    --------
    >>> log = ddc.example_log("heater")
    >>> data = ddc.InputOutputData.from_file(
    ...     log, time="time", inputs="power", outputs="temperature"
    ... )
    >>> data.dt
    2.0
    """
    one_of(name, _NAMES, "name")
    return Path(__file__).with_name(f"{name}.csv")
