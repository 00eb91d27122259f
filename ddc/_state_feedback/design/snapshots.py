"""Records of what an editable value holds, to compare or to pickle."""

from collections.abc import Hashable
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple, Self

import control as ct
import numpy as np


def snapshot(value: Any) -> Hashable:
    """Return the present content of `value`, to compare with another time's."""
    if isinstance(value, float | int | str | None):
        return value
    if isinstance(value, ct.StateSpace):  # dt=True equals 1, but is another period
        return snapshot((value.A, value.B, value.C, value.D, value.dt, value.dt is True))
    if is_dataclass(value):
        return snapshot([getattr(value, field.name) for field in fields(value)])
    if isinstance(value, tuple | list):
        return tuple(map(snapshot, value))
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biufc":
        return array.shape, array.dtype.str, (array + 0).tobytes()  # -0.0 + 0 is 0.0
    return type(value).__name__


class Packed(NamedTuple):
    """A linear system in a form that can be pickled, as python-control's cannot."""

    arguments: tuple[Any, ...]
    names: dict[str, list[str]]

    @classmethod
    def of(cls, system: ct.LTI) -> Self:
        """Pack `system`."""
        system = ct.ss(system)
        names = {"inputs": system.input_labels, "outputs": system.output_labels}
        return cls((system.A, system.B, system.C, system.D, system.dt), names)

    def unpacked(self) -> ct.StateSpace:
        """Return the system."""
        return ct.ss(*self.arguments, remove_useless_states=False, **self.names)
