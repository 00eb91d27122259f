"""Records of what an editable value holds, to compare or to pickle."""

from collections.abc import Hashable, Iterable
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, NamedTuple, Self

import control as ct
import numpy as np

from ddc._numerics.linalg import Array

#: Adding it turns -0.0 into 0.0.
_ZERO = np.zeros(())

_IMMUTABLE = (type(None), float, bool, int, str)


@cache
def _field_names(kind: type) -> tuple[str, ...] | None:
    return tuple(field.name for field in fields(kind)) if is_dataclass(kind) else None


def snapshot(value: Any) -> Hashable:
    """Return the present content of `value`, to compare with another time's."""
    if isinstance(value, _IMMUTABLE):
        return value
    if isinstance(value, np.ndarray):
        return _of_array(np.asarray(value))
    if isinstance(value, (tuple, list)):
        return _of_each(value)
    kind: type = type(value)
    if (names := _field_names(kind)) is not None:
        return _of_each([getattr(value, name) for name in names])
    if isinstance(value, ct.StateSpace):  # dt=True equals 1, but is another period
        return snapshot((value.A, value.B, value.C, value.D, value.dt, value.dt is True))
    return _of_array(np.asarray(value)) if hasattr(value, "__array__") else kind.__name__


def _of_each(values: Iterable[Any]) -> Hashable:
    # The commonest types are told apart here, which saves most of the calls.
    snapshots = []
    for value in values:
        kind = type(value)
        if kind is np.ndarray:
            snapshots.append(_of_array(value))
        else:
            snapshots.append(value if kind in _IMMUTABLE else snapshot(value))
    return tuple(snapshots)


def _of_array(array: Array) -> Hashable:
    if array.dtype.kind not in "biufc":
        return "not numbers"
    return array.shape, array.dtype, (array + _ZERO).tobytes()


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
