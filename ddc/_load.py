"""Loading a saved design, and the kinds of controller that a file can hold."""

import os
from pathlib import Path
from typing import Any

from ddc._design.design import Design
from ddc._errors import DataError, warn
from ddc._loops.mpc.saved import PREDICTIVE
from ddc._loops.pid.saved import PID_LOOPS
from ddc._loops.saved.linear import LINEAR
from ddc._state_feedback.design.saved.gains import OUTPUT_FEEDBACK, STATE_FEEDBACK
from ddc._storage.disk import read
from ddc._storage.kind import Kind
from ddc._storage.loading import restored

KINDS: tuple[Kind[Any], ...] = (
    LINEAR,
    PID_LOOPS,
    PREDICTIVE,
    STATE_FEEDBACK,
    OUTPUT_FEEDBACK,
)


def load(path: str | os.PathLike[str]) -> Design:
    """Read a design that `Design.save` wrote, and check its proof again. No log is needed.

    A controller that was edited in the file is certified only if it passes that check. Either way
    there is a warning, as the edit may be an accident. Nothing in the file is ever run as code.

    Parameters
    ----------
    path : str or path
        The file. A leading ``~`` is the home folder.

    Raises
    ------
    DataError
        If the file is damaged, too large, not a saved design, or from a newer release.
    """
    design: Design
    source = Path(path).expanduser()
    try:
        design, warnings = restored(read(source), KINDS)
    except DataError as error:
        raise DataError(f"{source} cannot be loaded. {error}") from None
    for warning in warnings:
        warn(f"{source}: {warning}")
    return design
