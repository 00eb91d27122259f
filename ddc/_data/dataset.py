"""What all datasets share."""

from __future__ import annotations

import numbers
import os
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import confidence_level, listing, per_signal, real_number
from ddc._checks.held_inputs import ramped, seen_held
from ddc._checks.logger_order import SHIFTED, in_loop_order, shifted_with_doubts
from ddc._checks.table import doubt_about
from ddc._checks.trust import checked_model, sound_model
from ddc._data.diagnosis import Diagnosis
from ddc._data.membership import contains
from ddc._design.design import Design
from ddc._design.health import Health
from ddc._design.logged import Compared
from ddc._errors import DataError, warn
from ddc._identification.exact_disturbances import as_inputs, of_signals
from ddc._identification.excitation import may_be_fed_back
from ddc._identification.model import IdentifiedModel
from ddc._logs.request import Request
from ddc._loops.health.verdict import check_design
from ddc._models.user_plant import discrete_plant
from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._records import signals
from ddc._records.record import Log, Record, concatenate
from ddc._records.resampling import resampled
from ddc._records.time_axis import cropped, times
from ddc._records.time_responses import response_period, traces
from ddc._report import Displayed, Report

if TYPE_CHECKING:
    import pandas as pd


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

    @staticmethod
    def _with_disturbances(record: Record, d: Array, given: str | Iterable[str] | None) -> Record:
        """Check the disturbances of one experiment, shaped like its inputs, and take them over."""
        names = signals.signal_names(given, len(d), "d", "disturbances")
        signals.require_distinct(record.inputs + record.measured + names)
        signals.require_finite(d, names, "d")
        return replace(record, d=d, disturbances=names)

    @classmethod
    def _holding(cls, record: Record) -> Self:
        data = object.__new__(cls)
        data._hold(record)
        return data

    def _hold(self, record: Record) -> None:
        if record.dt == 0 and record.vdot is None and record.between is None:
            raise DataError(
                "dt=0 means continuous time, which needs the state derivatives: "
                "InputStateData(u, x, xdot=...). For samples of a continuous plant, give the "
                "sampling period as dt, and call continuous() for a continuous-time design."
            )
        self.__dict__["_record"] = record

    @classmethod
    def _from_file(cls, path: str | os.PathLike[str], request: Request) -> Self:
        from ddc._logs.from_file import read_file

        return cls._from_log(read_file(path, request))

    @classmethod
    def _from_frame(cls, frame: pd.DataFrame, request: Request) -> Self:
        from ddc._logs.from_frame import read_frame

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
        if log.d is not None:
            records = [
                cls._with_disturbances(record, signals.as_signals(d, "d"), log.disturbances)
                for record, d in zip(records, log.d, strict=True)
            ]
        record = records[0] if len(records) == 1 else concatenate(records)
        return cls._holding(replace(record, notes=log.notes, unit=log.unit))

    @classmethod
    def from_response(cls, response: ct.TimeResponseData, *, dt: float | None = None) -> Self:
        """Make a dataset from a python-control simulation. Each trace is one experiment.

        Parameters
        ----------
        response : control.TimeResponseData
            The result of `control.forced_response` or one of its kin. Sample a continuous plant
            first: python-control ramps its input between samples, where a controller holds it.
            Or, for a continuous-time design, call `InputStateData.continuous` on the result.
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
        if not np.isfinite(states).all():
            return data
        inner = replace(record, v=states)
        seen = cls._letter == "y" and seen_held(inner)
        return cls._holding(replace(record, held=not ramped(inner), seen_held=seen))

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

    @property
    def time(self) -> Array:
        """The time of each measured sample from 0, with experiments laid end to end, as in `plot`.

        It is in the unit of `dt`, and counts samples if there is no period.
        """
        return times(self._record)

    def crop(self, start: float | None = None, stop: float | None = None) -> Self:
        """Return the samples with ``start <= time < stop``. Their `time` starts from 0 again.

        Experiments stay separate. `after_rest` is forgotten if a step is cut off.

        Parameters
        ----------
        start, stop : float, optional
            Times as in `time`. By default, the beginning and the end.
        """
        start = -np.inf if start is None else real_number(start, "start", infinite=True)
        stop = np.inf if stop is None else real_number(stop, "stop", infinite=True)
        return self._holding(cropped(self._record, start, stop))

    def resample(self, dt: float) -> Self:
        """Return data of the same plant at a longer period.

        Each input and disturbance is its mean over the new period. Each noisy measurement is
        estimated from the samples around it. Exact data stay exact if the inputs and disturbances
        were held over the new period; an experiment starts up to a period later if that makes it
        so. Any other result is a close approximation, which is not certified as exact or under a
        noise bound.

        Parameters
        ----------
        dt : float
            A whole multiple of the period, or a number of samples if the period is unknown.
        """
        fit = partial(sound_model, states=self._letter == "x")
        record = resampled(self._record, real_number(dt, "dt"), fit)
        plain = not (record.held or may_be_fed_back(self._record))
        return self._holding(replace(record, test_signal=plain))

    def shift(self, samples: int) -> Self:
        """Return the data with the measurements so many samples later against the inputs.

        A row should hold a measurement and the input that was written just after it. `shift(1)`
        mends the log of a program that writes the input, waits, reads, and stores both in one row.
        Disturbances stay in the rows of the inputs.

        Each experiment loses the samples that are left without a partner. If that cuts off a step
        from a rest known by `after_rest`, the rest is forgotten: start the log before the step.

        Parameters
        ----------
        samples : int
            How much later. A negative number makes the measurements earlier.
        """
        if isinstance(samples, bool) or not isinstance(samples, numbers.Integral):
            raise TypeError(f"samples must be a whole number, such as 1, not {samples!r}.")
        between = self._record.between
        moved = shifted_with_doubts(self._record.as_sampled(), int(samples))
        return self._holding(moved if between is None else moved.as_continuous(between))

    def after_rest(self, u: ArrayLike) -> Self:
        """Return the same samples, knowing that the plant had settled before each experiment.

        A step test whose log starts at the step needs this. The first measurement stands for the
        one at rest.

        Parameters
        ----------
        u : float or array_like
            The input at which the plant rested, in the coordinates of this dataset's `u`.
        """
        if self.dt == 0:
            raise DataError(
                "after_rest is for sampled data. In continuous time, add a sample with xdot = 0, "
                "or start the log before the step."
            )
        return self._holding(replace(self._record, rest=per_signal(u, self.inputs, "u")))

    def admits(self, plant: ct.StateSpace | ct.TransferFunction, confidence: float = 0.99) -> bool:
        """Tell whether a plant is in the set that this log's certificates cover.

        It is the set of `Tracking`, `PID` and `Predictive`, and of `ddc.certify` for a controller
        on the outputs. If the log shows a curve, it is the set for linear controllers, which spans
        the curve's slopes. On exact data it holds one plant, up to rounding. There is a warning if
        the log can give no certificate, or if its certificates are for ``data.shift(1)``.

        Parameters
        ----------
        plant : control.StateSpace or control.TransferFunction
            From the log's inputs to its measured signals, which are matched by name, or else by
            position. A continuous plant is sampled with a zero-order hold. It may have the log's
            disturbances as further inputs, whose paths are not judged.
        confidence : float
            The level of the certificates. A higher one admits more plants.
        """
        level = confidence_level(confidence)
        if self.dt == 0:
            raise DataError("admits is for sampled data, and these are in continuous time.")
        record, m = self._record, len(self._record.u)
        if record.d is not None and getattr(plant, "ninputs", m) == m + len(record.d):
            record = as_inputs(record, range(len(record.d)))
        sampled = of_signals(DelayedStateSpace.plain(*discrete_plant(plant, record)), range(m))
        model = self._loop_model.for_linear_controller()
        if doubt := doubt_about(model):
            warn(doubt.message)
        if model.record.noted(SHIFTED.code):
            warn(
                "In this log the outputs follow the inputs of their own sample, so its "
                "certificates, and this answer, are for data.shift(1)."
            )
        stable = not model.exact and model.band.stable
        return contains(model.family(level), sampled, plants_are_stable=stable)

    @cached_property
    def _model(self) -> IdentifiedModel:
        return checked_model(self._record)

    @cached_property
    def _loop_model(self) -> IdentifiedModel:
        """The compact model, as a controller meets it that reads and then writes."""
        return in_loop_order(self._model)

    def _health_of(self, design: Design) -> Health:
        """Do the work of `Design.check`, which lies in a layer below the loops."""

        def identify(record: Record) -> IdentifiedModel:
            return (self if record is self._record else self._holding(record))._loop_model

        return check_design(design, self._record, identify)

    def _compared(self, controllers: Mapping[str, Any]) -> Compared:
        """Compare controllers for a design's report, which cannot import what certifies them."""
        from ddc._loops.comparison.comparison import compare_on_model

        return compare_on_model(self._loop_model, controllers)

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
                rest=None if record.rest is None else record.rest - u,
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
        """Plot the measured signals above the inputs, and any disturbances below.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw: one per signal, one per kind of signal, two, or one for all.
            By default, a new figure.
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
        ]
        if record.disturbances:
            facts.append(("disturbances", listing(record.disturbances)))
        facts.append(("time", signals.describe_period(record.dt, record.unit)))
        if record.between is not None:
            every = f"{record.period:.6g} {record.unit or ''}".rstrip()
            facts.append(("sampled", f"every {every}, with {record.between} inputs in between"))
        if record.origin is not None:
            facts.append(("around", listing([f"{value:.6g}" for value in record.origin])))
        if record.rest is not None:
            facts.append(("after rest at", listing([f"{value:.6g}" for value in record.rest])))
        if record.offset:
            facts.append(("offset", "unknown, and eliminated"))
        title = (
            f"{type(self).__name__}: {record.u.shape[1]} samples in "
            f"{count} experiment{'s' * (count > 1)}"
        )
        return Report(
            title, [*map(str, record.notes), "Next: diagnose(), or hand it to a designer."], facts
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Datasets are immutable: {name} cannot be set. Make a new one.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"Datasets are immutable: {name} cannot be deleted.")

    def __getstate__(self) -> dict[str, Any]:
        return {"_record": self._record}
