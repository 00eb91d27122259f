"""The part of a page that sets the present controller against the design."""

from dataclasses import dataclass

import numpy as np

from ddc._design.design import Design
from ddc._design.logged import Logged
from ddc._loops.report.figures import FULL_WIDTH, Picture, picture

#: The height of each signal's panels, in inches.
_PANEL_HEIGHT = 1.9


@dataclass(frozen=True)
class BeforeAfter:
    """A row for each figure, with its name, its value before and its value after."""

    rows: list[tuple[str, ...]]
    #: Why a controller is unstable or has no certificate.
    reasons: list[str]
    #: What was simulated.
    conditions: list[str]
    picture: Picture
    #: The verdict on the design by this log, if that is not "certified".
    setback: str | None
    #: The present controller's gains, if it was given by them.
    present_gains: str | None


def before_and_after(design: Design, data: Logged, present: object) -> BeforeAfter:
    """Simulate both controllers on the model of `data`."""
    comparison = data._compared({"Present": present, "New": design})
    shown = picture(
        lambda axes: comparison.plot(ax=axes),
        "Both controllers on the model: a step in the set point on the left, and a sudden load "
        "on the right. The measurements are above, and the inputs below.",
        width=FULL_WIDTH,
        height=_PANEL_HEIGHT * comparison._plot_rows + 0.7,
        rows=comparison._plot_rows,
        columns=2,
    )
    # Three columns fit on a phone, where a column for each figure would not.
    _, *rows = zip(*comparison._cells(), strict=True)
    new = comparison.table.loc["New"]
    return BeforeAfter(
        rows=rows,
        reasons=list(comparison._reasons),
        conditions=list(comparison._conditions),
        picture=shown,
        setback=None if new["certified"] else new["verdict"],
        present_gains=_gains(present),
    )


def _gains(present: object) -> str | None:
    """Put ``(Kc, Ti, Td)`` into words, once the comparison has accepted them."""
    if not isinstance(present, tuple | list | np.ndarray) or np.shape(present) != (3,):
        return None
    Kc, Ti, Td = map(float, present)
    return f"Kc = {Kc:.6g}, Ti = {Ti:.6g} and Td = {Td:.6g}"
