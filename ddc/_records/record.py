"""The samples of one or more experiments, laid end to end, in named groups of signals.

Code that treats all signals alike goes through `Record.groups`, `Record.runs` and
`Record.with_runs`. Only this file says which field holds which group.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from ddc._finding import Finding
from ddc._numerics.linalg import Array


class Group(Enum):
    """A kind of signal."""

    INPUTS = "inputs"
    #: States or outputs.
    MEASURED = "measured"
    #: The states' derivatives, in continuous time.
    DERIVATIVES = "derivatives"
    #: Measured signals that move the outputs, and cannot be set.
    DISTURBANCES = "disturbances"

    @property
    def drives_plant(self) -> bool:
        """Whether a sample acts on the plant for a period, or else is read from it at a moment."""
        return self in (Group.INPUTS, Group.DISTURBANCES)

    @property
    def has_final_sample(self) -> bool:
        """Whether an experiment may end with one more sample than it has of the inputs."""
        return self is Group.MEASURED


#: One experiment: the samples of each group, shaped (signals, time).
Run: TypeAlias = Mapping[Group, Array]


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
    #: The measured disturbances, as many samples as of `u`. No origin is subtracted from them.
    d: Array | None = None
    disturbances: tuple[str, ...] = ()
    #: For samples that stand for a continuous-time plant, how the inputs moved between them:
    #: "held", "linear" or "smooth". Then `dt` is 0, there is no `vdot`, and `period` is their step.
    between: str | None = None
    period: float | None = None
    #: How many of the last rows of `u` only repeat the other inputs, some samples later.
    later_inputs: int = 0

    def __post_init__(self) -> None:
        for samples in self.groups.values():
            samples.flags.writeable = False

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # no caches

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def groups(self) -> dict[Group, Array]:
        """The samples of each group that the record has."""
        groups = {Group.INPUTS: self.u, Group.MEASURED: self.v}
        if self.vdot is not None:
            groups[Group.DERIVATIVES] = self.vdot
        if self.d is not None:
            groups[Group.DISTURBANCES] = self.d
        return groups

    @cached_property
    def repeating(self) -> tuple[int, ...]:
        """The rows of `v` in which some sample equals the one before."""
        repeats = (self.v[:, 1:] == self.v[:, :-1]).any(axis=1)
        return tuple(repeats.nonzero()[0].tolist())

    @property
    def zero(self) -> Array:
        """The absolute ``[u; v]`` at which the samples are zero: `origin`, if there is one."""
        return np.zeros(len(self.u) + len(self.v)) if self.origin is None else self.origin

    def as_sampled(self) -> Self:
        """Return the same samples in discrete time, if they stand for a continuous-time plant."""
        if self.period is None:
            return self
        return replace(self, dt=self.period, between=None, period=None)

    def as_continuous(self, between: str) -> Self:
        """Return the same samples, standing for a continuous-time plant."""
        return replace(self, dt=0, between=between, period=self.period or self.dt)

    def runs(self) -> Iterator[Run]:
        """Yield each experiment, with all its groups."""
        groups = self.groups
        starts = dict.fromkeys(groups, 0)
        for periods, measurements in self.lengths:
            run = {}
            for group, samples in groups.items():
                stop = starts[group] + (measurements if group.has_final_sample else periods)
                run[group] = samples[:, starts[group] : stop]
                starts[group] = stop
            yield run

    def with_runs(self, runs: Sequence[Run]) -> Self:
        """Return a record of these experiments, with all else as it is here."""
        joined = {group: np.hstack([run[group] for run in runs]) for group in self.groups}
        return replace(
            self,
            u=joined[Group.INPUTS],
            v=joined[Group.MEASURED],
            vdot=joined.get(Group.DERIVATIVES),
            d=joined.get(Group.DISTURBANCES),
            lengths=tuple(
                (run[Group.INPUTS].shape[1], run[Group.MEASURED].shape[1]) for run in runs
            ),
        )

    def map_samples(self, change: Callable[[Group, Array], Array]) -> Self:
        """Apply `change` to each group of each experiment. It may alter their lengths."""
        return self.with_runs(
            [{group: change(group, each) for group, each in run.items()} for run in self.runs()]
        )

    def noted(self, code: str) -> Finding | None:
        """Return the first note with this code, if there is one."""
        return next((note for note in self.notes if note.code == code), None)

    def experiments(self) -> Iterator[tuple[Array, Array]]:
        """Yield each experiment's ``(u, v)``."""
        for run in self.runs():
            yield run[Group.INPUTS], run[Group.MEASURED]


@dataclass(frozen=True)
class Log:
    """Experiments as ``(u, measured)``, in arrays of their own, with names, period and remarks."""

    runs: list[tuple[Array, Array]]
    inputs: list[str] | None
    measured: list[str] | None
    dt: float
    notes: tuple[Finding, ...]
    unit: str | None = None
    #: The measured disturbances of each run, if the log has any, and their names.
    d: list[Array] | None = None
    disturbances: list[str] | None = None

    @classmethod
    def of_groups(
        cls,
        runs: Sequence[Run],
        *,
        names: Mapping[Group, list[str] | None],
        dt: float,
        notes: Sequence[Finding],
        unit: str | None,
    ) -> Self:
        """Return the log of experiments whose samples and names are given by group."""
        return cls(
            runs=[(run[Group.INPUTS], run[Group.MEASURED]) for run in runs],
            inputs=names[Group.INPUTS],
            measured=names[Group.MEASURED],
            dt=dt,
            notes=tuple(notes),
            unit=unit,
            d=[run[Group.DISTURBANCES] for run in runs] if Group.DISTURBANCES in names else None,
            disturbances=names.get(Group.DISTURBANCES),
        )


def disturbances_as_inputs(record: Record) -> Record:
    """Return the record with its disturbances as further inputs. Constant ones are left out."""
    assert record.d is not None
    moving = np.flatnonzero(np.ptp(record.d, axis=1))
    m, zeros = len(record.u), np.zeros(len(moving))

    def widened(values: Array | None) -> Array | None:
        return None if values is None else np.concatenate([values[:m], zeros, values[m:]])

    return replace(
        record,
        u=np.vstack([record.u, record.d[moving]]),
        inputs=record.inputs + tuple(record.disturbances[i] for i in moving),
        origin=widened(record.origin),
        subtracted=widened(record.subtracted),
        rest=None if record.rest is None else np.append(record.rest, record.d[moving, 0]),
        d=None,
        disturbances=(),
    )


def fingerprint(record: Record) -> str:
    """Return a digest of the samples, and of how they divide into experiments."""
    digest = hashlib.sha256(repr(record.lengths).encode())
    for signals in (record.u, record.v, record.d):
        if signals is not None:
            digest.update(np.ascontiguousarray(signals, "<f8").tobytes())
    return f"sha256:{digest.hexdigest()}"


def concatenate(records: Sequence[Record]) -> Record:
    """Lay compatible records, which share their origin, end to end.

    A rest is kept only if it is the same before all of them.
    """
    first = records[0]
    subtracted = [r.subtracted for r in records if r.subtracted is not None]
    periods = [r.dt for r in records if r.dt is not True]
    rests = {None if r.rest is None else tuple(r.rest) for r in records}
    units = {r.unit for r in records if r.unit}
    return replace(
        first.with_runs([run for r in records for run in r.runs()]),
        dt=periods[0] if periods else True,
        origin=next((r.origin for r in records if r.origin is not None), None),
        subtracted=np.max(subtracted, axis=0) if subtracted else None,
        offset=any(r.offset for r in records),
        notes=tuple(dict.fromkeys(note for r in records for note in r.notes)),
        held=all(r.held for r in records),
        rest=first.rest if len(rests) == 1 else None,
        unit=units.pop() if len(units) == 1 else None,
        seen_held=all(r.seen_held for r in records),
        test_signal=all(r.test_signal for r in records),
    )
