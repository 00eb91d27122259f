"""What all datasets share."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import listing, per_signal
from ddc._data.diagnosis import Diagnosis
from ddc._errors import DataError
from ddc._files.request import Request
from ddc._linalg import Array
from ddc._records import signals
from ddc._records.record import Log, Record, concatenate
from ddc._records.responses import response_period, traces
from ddc._regression.neighbours import ramped
from ddc._report import Displayed, Report
from ddc._tolerances import ROUNDING

if TYPE_CHECKING:
    import pandas as pd

#: Periods read from jittering clocks differ a little between logs of the same rig.
_SAME_PERIOD = 0.01


class Dataset(Displayed):
    """Recorded experiments: the abstract base of the data classes.

    A dataset is immutable and holds its own copy of the samples.
    """

    #: The measured signal's letter and the keyword that names it.
    _letter: ClassVar[str]
    _keyword: ClassVar[str]
    _record: Record

    @classmethod
    def _checked(
        cls,
        u: Array,
        v: Array,
        dt: object,
        inputs: str | Iterable[str] | None,
        measured: str | Iterable[str] | None,
    ) -> Record:
        """Check one experiment that is already shaped (signals, time), and take it over."""
        input_names = signals.signal_names(inputs, len(u), "u", "inputs")
        names = signals.signal_names(measured, len(v), cls._letter, cls._keyword)
        signals.require_distinct(input_names + names)
        signals.require_finite(u, input_names, "u")
        signals.require_finite(v, names, cls._letter)
        lengths = ((u.shape[1], v.shape[1]),)
        return Record(u, v, None, lengths, signals.period(dt), input_names, names)

    @classmethod
    def _holding(cls, record: Record) -> Self:
        data = object.__new__(cls)
        data._hold(record)
        return data

    def _hold(self, record: Record) -> None:
        if record.dt == 0 and record.vdot is None:
            raise DataError(
                "dt=0 means continuous time, which needs the state derivatives: "
                "InputStateData(u, x, xdot=...). For samples of a continuous plant, give the "
                "sampling period as dt."
            )
        self.__dict__["_record"] = record

    @classmethod
    def _from_file(cls, path: str | os.PathLike[str], request: Request) -> Self:
        from ddc._files.files import read_file

        return cls._from_log(read_file(path, request))

    @classmethod
    def _from_frame(cls, frame: pd.DataFrame, request: Request) -> Self:
        from ddc._files.frames import read_frame

        return cls._from_log(read_frame(frame, request))

    @classmethod
    def _from_log(cls, log: Log) -> Self:
        if cls._letter == "y" and any(u.shape[1] != v.shape[1] for u, v in log.runs):
            raise DataError("The lengths do not match: the outputs have one sample too many.")
        records = [
            cls._checked(
                signals.as_signals(u, "u"),
                signals.as_signals(v, cls._letter),
                log.dt,
                log.inputs,
                log.measured,
            )
            for u, v in log.runs
        ]
        record = records[0] if len(records) == 1 else concatenate(records)
        return cls._holding(replace(record, notes=log.notes))

    @classmethod
    def from_response(cls, response: ct.TimeResponseData, *, dt: float | None = None) -> Self:
        """Make a dataset from a python-control simulation. Each trace is one experiment.

        Parameters
        ----------
        response : control.TimeResponseData
            The result of `control.forced_response` or one of its kin. Sample a continuous plant
            first: python-control ramps its input between samples, where a controller holds it.
        dt : float or True, optional
            The sampling period. By default, the step of the response's time axis, which it must
            agree with unless that axis counts samples.
        """
        dt = response_period(response, dt)
        runs = [(u.copy(), v.copy()) for u, v in traces(response, cls._letter)]
        labels = response.state_labels if cls._letter == "x" else response.output_labels
        data = cls._from_log(Log(runs, response.input_labels, labels, dt, ()))
        record = data._record
        if response.x is None or response.x.size == 0:
            return data
        states = np.hstack([x for _, x in traces(response, "x")])
        if np.isfinite(states).all() and ramped(replace(record, v=states)):
            return cls._holding(replace(record, held=False))
        return data

    @property
    def u(self) -> Array:
        """The inputs, shaped (signals, time), with experiments laid end to end. Read-only."""
        return self._record.u.view()

    @property
    def dt(self) -> float:
        """The sampling period; True if it is unknown, and 0 in continuous time."""
        return self._record.dt

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs."""
        return list(self._record.inputs)

    def _around(self, u: ArrayLike | None, v: ArrayLike | None) -> Self:
        record = self._record
        u = per_signal(0 if u is None else u, record.inputs, "u")
        v = per_signal(0 if v is None else v, record.measured, self._letter)
        point = np.concatenate([u, v])
        return self._holding(
            replace(
                record,
                u=record.u - u[:, None],
                v=record.v - v[:, None],
                origin=point + (0 if record.origin is None else record.origin),
                subtracted=np.abs(point) + (0 if record.subtracted is None else record.subtracted),
            )
        )

    def remove_offset(self) -> Self:
        """Return the same samples, with an unknown constant offset eliminated from every fit.

        The plant may then have a constant term, such as an ambient temperature or a sensor
        bias. Each experiment gets its own, at the cost of one sample. The elimination is exact,
        which subtracting each signal's mean is not, and it leaves the samples as they are.
        """
        return self._holding(replace(self._record, offset=True))

    @abstractmethod
    def diagnose(self) -> Diagnosis:
        """Report how well the experiment determines the plant, and what to change."""

    @abstractmethod
    def model(self) -> ct.StateSpace:
        """Return the open loop that the data describe."""

    def plot(
        self, *, ax: Any = None, title: str | None = None, color: Any = None
    ) -> ct.ControlPlot:
        """Plot the measured signals above the inputs.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw: one per signal, two, or one for all. By default, a new figure.
        title : str, optional
            The figure's title.
        color : matplotlib colour, optional
            The lines' colour, to tell datasets on the same axes apart.
        """
        from ddc._plots.experiment import plot_samples

        return plot_samples(self._record, self._keyword, ax, title, color)

    def _report(self) -> Report:
        record = self._record
        count = len(record.lengths)
        facts = [
            ("inputs", listing(record.inputs)),
            (self._keyword, listing(record.measured)),
            ("time", signals.describe_period(record.dt)),
        ]
        if record.origin is not None:
            facts.append(("around", listing([f"{value:.6g}" for value in record.origin])))
        if record.offset:
            facts.append(("offset", "unknown, and eliminated"))
        title = (
            f"{type(self).__name__}: {record.u.shape[1]} samples in "
            f"{count} experiment{'s' * (count > 1)}"
        )
        return Report(title, [*record.notes, "Next: diagnose(), or hand it to a designer."], facts)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Datasets are immutable: {name} cannot be set. Make a new one.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"Datasets are immutable: {name} cannot be deleted.")

    def __getstate__(self) -> dict[str, Any]:
        return {"_record": self._record}


_Kind = TypeVar("_Kind", bound=Dataset)


def combine(datasets: Iterable[_Kind]) -> _Kind:
    """Join experiments on one plant into one dataset. No transition spans two of them.

    Short runs are the way to record an unstable plant.

    Parameters
    ----------
    datasets : iterable of Dataset
        Datasets of one kind, with the same signal names, sampling period and `around` point. If
        any has had its offset removed, all do.

    Examples
    --------
    >>> plant = ddc.plants.batch_reactor()
    >>> runs = [ct.forced_response(plant, U=ddc.excitation(2, 5, seed=k)) for k in range(4)]
    >>> ddc.combine(ddc.InputStateData.from_response(run) for run in runs).diagnose().rank
    6
    """
    if not isinstance(datasets, Iterable):
        raise TypeError("combine takes a list of datasets: ddc.combine([first, second]).")
    parts = list(datasets)
    if not parts:
        raise DataError("combine needs at least one dataset, but the list is empty.")
    for part in parts:
        if not isinstance(part, Dataset):
            raise TypeError(f"combine takes datasets, not {type(part).__name__}.")
        if part._letter != parts[0]._letter:
            raise DataError(f"Cannot combine {type(parts[0]).__name__} with {type(part).__name__}.")
    records = [part._record for part in parts]
    _require_compatible(records)
    return parts[0]._holding(concatenate(records))


def _origin(record: Record) -> Array:
    return np.zeros(len(record.u) + len(record.v)) if record.origin is None else record.origin


def _require_compatible(records: Sequence[Record]) -> None:
    first = records[0]
    dt = next((record.dt for record in records if record.dt is not True), True)
    for k, record in enumerate(records):
        if (record.inputs, record.measured) != (first.inputs, first.measured):
            raise DataError(
                f"Dataset {k} has the signals {listing(record.inputs + record.measured)}, but "
                f"dataset 0 has {listing(first.inputs + first.measured)}. Give all of them the "
                "same inputs and states or outputs, under the same names and in the same order."
            )
        if not np.allclose(_origin(record), _origin(first), rtol=ROUNDING, atol=0):
            here, there = (listing([f"{v:.15g}" for v in _origin(r)]) for r in (record, first))
            raise DataError(
                f"Dataset {k} is taken around the point ({here}), but dataset 0 around ({there}), "
                "and a dataset has one operating point. Combine them as recorded, and then call "
                "around(...) once, or remove_offset() if each has an equilibrium of its own."
            )
        same = dt != 0 if record.dt is True else abs(record.dt - dt) <= _SAME_PERIOD * dt
        if not same:
            raise DataError(
                f"Dataset {k} has dt={record.dt}, but another has dt={dt}. "
                "Only experiments with the same sampling period can be combined."
            )
