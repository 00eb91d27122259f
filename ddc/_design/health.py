"""What `Design.check` returns."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

import control as ct

from ddc._report import Displayed

Status = Literal["unchanged", "changed", "unclear"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Health(Displayed):
    """Whether a design's plant has changed. `Design.check` makes these; print one for the verdict.

    Attributes
    ----------
    status : {"unchanged", "changed", "unclear"}
        "changed" is a difference that is both significant and beyond the tolerance, which the
        display states. "unchanged" means that the two logs rule out such a difference.
    certified : bool
        Whether the new log certifies the controller, whatever the status.
    confidence : float or None
        The level of that certificate: 1.0 for exact data, or None if there is none.
    """

    status: Status
    certified: bool
    confidence: float | None

    @abstractmethod
    def plot(self, *, ax: Any = None, title: str | None = None) -> ct.ControlPlot:
        """Plot each loop's gain and phase on the new log, relative to those of the design's model.

        The band is the uncertainty of both logs together.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw: one for the gain and one for the phase. By default, a new figure.
        title : str, optional
            The figure's title.
        """


@runtime_checkable
class NewLog(Protocol):
    """A dataset, as a design sees it."""

    def _health_of(self, design: Any) -> Health: ...
