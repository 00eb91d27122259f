"""What a design needs of a dataset, which lies in a higher layer."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from ddc._identification.model import IdentifiedModel
from ddc._records.record import Record


class Compared(Protocol):
    """What `compare` returns."""

    @property
    def table(self) -> Any: ...

    @property
    def _conditions(self) -> Sequence[str]: ...

    @property
    def _reasons(self) -> Sequence[str]: ...

    @property
    def _plot_rows(self) -> int: ...

    def _cells(self) -> list[list[str]]: ...

    def plot(self, *, ax: Any = None) -> object: ...


class Logged(Protocol):
    """An `InputOutputData` or an `InputStateData`."""

    @property
    def _record(self) -> Record: ...

    @property
    def _loop_model(self) -> IdentifiedModel: ...

    def _compared(self, controllers: Mapping[str, Any]) -> Compared: ...
