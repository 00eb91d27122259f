"""The samples of one or more experiments, laid end to end."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ddc._finding import Finding
from ddc._numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Record:
    """Checked samples. `v` holds what was measured: states or outputs."""

    u: Array
    v: Array
    vdot: Array | None
    #: For each experiment, its number of samples in `u` and in `v`.
    lengths: tuple[tuple[int, int], ...]
    dt: float
    inputs: tuple[str, ...]
    measured: tuple[str, ...]
    #: The point ``[u; v]`` that was subtracted, if any.
    origin: Array | None = None
    #: How much was subtracted from each signal; the samples keep rounding errors of that scale.
    subtracted: Array | None = None
    #: Whether each experiment has an unknown constant offset, for every fit to eliminate.
    offset: bool = False
    #: What the reader and later changes to the samples noticed.
    notes: tuple[Finding, ...] = ()
    #: False if the inputs are known to have changed between samples.
    held: bool = True
    #: The input at which the plant rested before each experiment, if that is known.
    rest: Array | None = None
    #: The unit of `dt`, such as "s" or "ms", if it is known.
    unit: str | None = None
    #: True if a simulation's states showed that the inputs were held, which outputs cannot.
    seen_held: bool = False
    #: True if the inputs looked like a test signal before averaging made them look like feedback.
    test_signal: bool = False

    def __post_init__(self) -> None:
        for array in (self.u, self.v, self.vdot):
            if array is not None:
                array.flags.writeable = False

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def noted(self, code: str) -> Finding | None:
        """Return the first note with this code, if there is one."""
        return next((note for note in self.notes if note.code == code), None)

    def experiments(self) -> Iterator[tuple[Array, Array]]:
        """Yield each experiment's ``(u, v)``."""
        i = j = 0
        for inputs, measured in self.lengths:
            yield self.u[:, i : i + inputs], self.v[:, j : j + measured]
            i, j = i + inputs, j + measured


@dataclass(frozen=True)
class Log:
    """Experiments as ``(u, measured)``, in arrays of their own, with names, period and remarks."""

    runs: list[tuple[Array, Array]]
    inputs: list[str] | None
    measured: list[str] | None
    dt: float
    notes: tuple[Finding, ...]
    unit: str | None = None


def fingerprint(record: Record) -> str:
    """Return a digest of the samples, and of how they divide into experiments."""
    digest = hashlib.sha256(repr(record.lengths).encode())
    for signals in (record.u, record.v):
        digest.update(np.ascontiguousarray(signals, "<f8").tobytes())
    return f"sha256:{digest.hexdigest()}"


def concatenate(records: Sequence[Record]) -> Record:
    """Lay compatible records, which share their origin, end to end.

    A rest is kept only if it is the same before all of them.
    """
    first = records[0]
    derivatives = [r.vdot for r in records if r.vdot is not None]
    subtracted = [r.subtracted for r in records if r.subtracted is not None]
    periods = [r.dt for r in records if r.dt is not True]
    rests = {None if r.rest is None else tuple(r.rest) for r in records}
    units = {r.unit for r in records if r.unit}
    return Record(
        np.concatenate([r.u for r in records], axis=1),
        np.concatenate([r.v for r in records], axis=1),
        np.concatenate(derivatives, axis=1) if derivatives else None,
        tuple(length for r in records for length in r.lengths),
        periods[0] if periods else True,
        first.inputs,
        first.measured,
        next((r.origin for r in records if r.origin is not None), None),
        np.max(subtracted, axis=0) if subtracted else None,
        any(r.offset for r in records),
        tuple(dict.fromkeys(note for r in records for note in r.notes)),
        all(r.held for r in records),
        first.rest if len(rests) == 1 else None,
        units.pop() if len(units) == 1 else None,
        all(r.seen_held for r in records),
        all(r.test_signal for r in records),
    )
