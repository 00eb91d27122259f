"""What a check has found in a log."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One thing that a log shows about its experiment or its plant.

    Attributes
    ----------
    code : str
        What kind of thing it is. Programs should test this; the manual lists the codes.
    message : str
        The same for a person, with the remedy. Its wording may change in any release.
    signal : str or None
        The name of the signal concerned, if it is a single one.
    size : float or None
        How large it is, in that signal's units, if it has a size.
    """

    code: str
    message: str
    signal: str | None = None
    size: float | None = None

    def __str__(self) -> str:
        return self.message
