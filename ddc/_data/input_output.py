"""Experiments in which only outputs were measured."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ddc._checks.model_quality import unsettled_gain
from ddc._checks.table import unconfirmed
from ddc._checks.trust import is_exact, sound_model
from ddc._data.dataset import Dataset
from ddc._data.diagnose_outputs import diagnose
from ddc._data.diagnosis import Diagnosis
from ddc._data.validation import Validation, against, held_out, matched
from ddc._errors import DataError, ExcitationError, warn
from ddc._identification.least_squares import prediction
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.order import (
    OrderEstimate,
    best_arx_fit,
    noisy_order,
    settled,
)
from ddc._logs.request import (
    Columns,
    Header,
    Request,
    column_list,
    date_and_time,
    disturbance_list,
)
from ddc._models.plant import system
from ddc._numerics.linalg import Array
from ddc._records import signals
from ddc._records.record import disturbances_as_inputs
from ddc._records.time_responses import inputs_as_disturbances

if TYPE_CHECKING:
    import pandas as pd


class InputOutputData(Dataset):
    """One discrete-time experiment in which inputs and outputs were recorded.

    Parameters
    ----------
    u, y : array_like
        The inputs and outputs, shaped (signals, time), equally long. 1-D is one signal.
    d : array_like, optional
        Measured disturbances: signals that move the outputs and cannot be set, such as the
        weather. They have as many samples as `u`; one more at the end is left out.
    dt : float or True
        The sampling period, or True if it is unknown.
    inputs, outputs, disturbances : list of str, optional
        The signals' names.

    Examples
    --------
    >>> run = ct.forced_response(ddc.plants.two_carts(), U=ddc.excitation(1, 40, seed=0))
    >>> ddc.InputOutputData(run.inputs, run.outputs, dt=1).estimate_order()
    OrderEstimate(order=4, lag=4, exact=True)
    """

    _letter = "y"
    _keyword = "outputs"

    def __init__(
        self,
        u: ArrayLike,
        y: ArrayLike,
        *,
        d: ArrayLike | None = None,
        dt: float = True,
        inputs: str | Iterable[str] | None = None,
        outputs: str | Iterable[str] | None = None,
        disturbances: str | Iterable[str] | None = None,
    ) -> None:
        u, y = signals.orient(signals.as_signals(u, "u"), signals.as_signals(y, "y"), "y", extra=0)
        record = self._checked(u.copy(), y.copy(), dt, inputs, outputs)
        if d is not None:
            d = signals.orient_disturbances(signals.as_signals(d, "d"), u.shape[1])
            record = self._with_disturbances(record, d.copy(), disturbances)
        elif disturbances is not None and not signals.is_empty_list(disturbances):
            raise DataError(
                "disturbances= gives only the names of the measured disturbances. Pass their "
                "samples as d=, shaped (signals, time)."
            )
        self._hold(record)

    @classmethod
    def from_dataframe(
        cls,
        frame: pd.DataFrame,
        *,
        inputs: Columns,
        outputs: Columns,
        disturbances: Columns | None = None,
        time: Columns | None = None,
        dt: float | None = None,
        hold: bool = False,
    ) -> Self:
        """Make a dataset from the columns of a table.

        Parameters
        ----------
        frame, inputs, outputs, time, dt, hold
            As in `InputStateData.from_dataframe`, with outputs for states.
        disturbances : str, int or list of them, optional
            As in `from_file`.
        """
        date, clock = date_and_time(time)
        request = Request(
            inputs=column_list(inputs, "inputs"),
            measured=column_list(outputs, "outputs"),
            disturbances=disturbance_list(disturbances),
            date=date,
            time=clock,
            dt=dt,
            hold=hold,
        )
        return cls._from_frame(frame, request)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        inputs: Columns,
        outputs: Columns,
        disturbances: Columns | None = None,
        time: Columns | None = None,
        dt: float | None = None,
        hold: bool = False,
        time_format: str | None = None,
        sep: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        header: Header = "infer",
        sheet: str | int | None = None,
        variable: str | None = None,
    ) -> Self:
        """Make a dataset from a log file.

        Parameters
        ----------
        path, inputs, outputs, time, dt, hold, time_format
            As in `InputStateData.from_file`, with outputs for states.
        sep, decimal, encoding, header, sheet, variable
            Likewise.
        disturbances : str, int or list of them, optional
            The columns of measured signals that move the outputs and cannot be set. With `hold`,
            they may be read more slowly than the outputs: each reading is kept until the next.
        """
        u, v = column_list(inputs, "inputs"), column_list(outputs, "outputs")
        date, clock = date_and_time(time)
        request = Request(
            inputs=u,
            measured=v,
            disturbances=disturbance_list(disturbances),
            date=date,
            time=clock,
            dt=dt,
            time_format=time_format,
            sep=sep,
            decimal=decimal,
            encoding=encoding,
            header=header,
            sheet=sheet,
            variable=variable,
            hold=hold,
        )
        return cls._from_file(path, request)

    @classmethod
    def from_response(
        cls,
        response: ct.TimeResponseData,
        *,
        dt: float | None = None,
        disturbances: Columns | None = None,
    ) -> Self:
        """Make a dataset from a python-control simulation. Each trace is one experiment.

        Parameters
        ----------
        response, dt
            As in `Dataset.from_response`.
        disturbances : str, int or list of them, optional
            Those of the simulation's inputs that a controller can measure but not set, by name or
            by position from 0.
        """
        data = super().from_response(response, dt=dt)
        chosen = disturbance_list(disturbances)
        return cls._holding(inputs_as_disturbances(data._record, chosen)) if chosen else data

    @property
    def y(self) -> Array:
        """The outputs, shaped (signals, time), with experiments laid end to end. Read-only."""
        return self._record.v.view()

    @property
    def outputs(self) -> list[str]:
        """The names of the outputs."""
        return list(self._record.measured)

    @property
    def d(self) -> Array | None:
        """The measured disturbances, shaped (signals, time) like `u`, or None. Read-only."""
        return None if self._record.d is None else self._record.d.view()

    @property
    def disturbances(self) -> list[str]:
        """The names of the measured disturbances."""
        return list(self._record.disturbances)

    @cached_property
    def _pasts(self) -> dict[tuple[int, float], ARXFit]:
        return {}

    def _past(self, lag: int, pole: float = 0.0) -> ARXFit:
        if (lag, pole) not in self._pasts:
            self._pasts[lag, pole] = ARXFit(self._record, lag, pole)
        return self._pasts[lag, pole]

    @cached_property
    def _best(self) -> ARXFit:
        return best_arx_fit(self._record, self._past)

    def _chosen(self) -> ARXFit:
        """Return the best regression, and warn once if the input may be hiding something."""
        if not self._best.told and (doubt := unconfirmed(self._best)):
            warn(doubt.message)
            self._best.told = True
        return self._best

    @property
    def _regressed(self) -> InputOutputData:
        """The data for a least-squares fit, which takes disturbances as further inputs."""
        return self if self._record.d is None else self._without_disturbance_group

    @cached_property
    def _without_disturbance_group(self) -> InputOutputData:
        joint = disturbances_as_inputs(self._record)
        if len(joint.u) > len(self.u) and isinstance(sound_model(joint, states=False), str):
            warn(
                "The log does not determine a least-squares fit with the disturbances, so their "
                "effect counts as noise here. model(compact=True) asks less of them."
            )
            joint = replace(self._record, d=None, disturbances=())
        return self._holding(joint)

    def around(self, *, u: ArrayLike | None = None, y: ArrayLike | None = None) -> Self:
        """Return the data as deviations from a known equilibrium.

        Parameters
        ----------
        u, y : float or array_like, optional
            The equilibrium's input and output. Zero by default.
        """
        return self._around(u, y)

    def diagnose(self) -> Diagnosis:
        """Report how well the experiment determines the plant, and what to change."""
        try:
            past = self._best
        except ExcitationError:
            past = self._past(1)
        return diagnose(past, lambda: self._model)

    def estimate_order(self) -> OrderEstimate:
        """Return the plant's order and lag, exactly on exact data. Lags up to 30 are searched.

        The order includes any states that only the disturbances move.
        """
        past = self._regressed._chosen()
        order = past.order if past.fits_exactly else noisy_order(past, self._regressed._past)
        return OrderEstimate(order, past.lag, is_exact(past))

    def model(self, compact: bool = False) -> ct.StateSpace:
        """Return the open loop from data (Theorem 7), minimal on exact data.

        On noisy data it is the least-squares model of the best lag, of order outputs times lag.
        Disturbances are allowed for in the fit, but are no inputs of the result. It may keep
        states that only they move.

        Parameters
        ----------
        compact : bool
            True gives the model that `Tracking` designs on: the few states that the data support,
            and then one for each sample of an input's dead time. Any offset is removed. If the
            log shows a curve, it is the linearisation at the operating point. It warns if the log
            cannot settle the steady-state gain.
        """
        if not isinstance(compact, bool | np.bool_):
            raise TypeError(f"compact must be True or False, not {compact!r}.")
        if not compact:
            fitted = self._regressed._chosen().model()
            return fitted if fitted.ninputs == len(self.u) else fitted[:, : len(self.u)]
        if remark := unsettled_gain(self._model):
            warn(remark.message)
        return system(self._model.linearised, self.dt, self.inputs, self.outputs)

    def validate(self, other: InputOutputData | None = None) -> Validation:
        """Test the compact model on samples that it was not fitted to.

        The model is simulated from the inputs alone. An unstable one predicts some samples ahead.
        Its curves, friction and backlash are a part of it. The tested log's outliers, periodic
        disturbances and load steps are not held against it, and earn it nothing.

        Parameters
        ----------
        other : InputOutputData, optional
            Another log of the plant, with the same period. Its signals are matched by name, or
            else by position. Each of its experiments gets
            its own start and offset. By default, a model is fitted to the first three quarters of
            each experiment in this log, and tested on the rest. Short ones are held out whole.
        """
        if other is None:
            return held_out(self._model)
        if not isinstance(other, InputOutputData):
            raise TypeError(f"other must be an InputOutputData, not {type(other).__name__}.")
        record = matched(other._record, self._record)
        return against(self._model, record)

    def predict(self, u: ArrayLike, *, u_past: ArrayLike, y_past: ArrayLike) -> Array:
        """Return the response to a new input, from data alone (Lemma 2).

        All signals are in the coordinates of this dataset's `u` and `y`. After `remove_offset`,
        the last experiment's offset applies.

        Parameters
        ----------
        u : array_like
            The new input, shaped (signals, time).
        u_past, y_past : array_like
            The samples just before it, which fix the initial state: at least the plant's lag.

        Returns
        -------
        ndarray
            The outputs, shaped (signals, time).
        """
        if self.disturbances:
            raise DataError(
                "predict cannot use measured disturbances. Make a dataset that has them among "
                "its inputs, and give their samples as further rows of u and u_past."
            )
        u, u_past = _samples(u, "u", self.inputs), _samples(u_past, "u_past", self.inputs)
        y_past, past = _samples(y_past, "y_past", self.outputs), self._chosen()
        known = u_past.shape[1]
        if y_past.shape[1] != known:
            raise DataError(
                f"u_past has {known} samples and y_past has {y_past.shape[1]}. They must cover "
                "the same moments."
            )
        if known < past.lag:
            if past.fits_exactly:
                raise DataError(
                    f"{known} past samples do not fix the state: the plant's lag is {past.lag}."
                )
            warn(f"The prediction uses {known} past samples, where the data call for {past.lag}.")
            past = settled(self._past(known))
        return prediction.predict(past, u, u_past, y_past)


def _samples(value: ArrayLike, label: str, names: list[str]) -> Array:
    array = np.atleast_2d(signals.as_signals(value, label))
    if len(names) not in array.shape:
        raise DataError(f"{label} must have shape ({len(names)}, time), not {np.shape(value)}.")
    array = array if len(array) == len(names) else array.T
    signals.require_finite(array, names, label)
    return array
