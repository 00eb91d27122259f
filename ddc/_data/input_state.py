"""Experiments in which the whole state was measured."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import matrix_for, one_of, real_array
from ddc._data.dataset import Dataset
from ddc._data.diagnose_states import diagnose
from ddc._data.diagnosis import Diagnosis
from ddc._errors import DataError
from ddc._identification.least_squares.continuous import ContinuousTransitions
from ddc._identification.least_squares.transitions import Transitions
from ddc._logs.request import (
    Columns,
    Header,
    Request,
    column_list,
    date_and_time,
    disturbance_list,
)
from ddc._numerics.linalg import Array
from ddc._records import signals

if TYPE_CHECKING:
    import pandas as pd


class InputStateData(Dataset):
    """One experiment in which the inputs and the whole state were recorded.

    The experiment may run in closed loop, provided that an exciting signal is added to the
    feedback and `u` is the total input (Remark 3).

    Parameters
    ----------
    u : array_like
        The inputs, shaped (signals, time). 1-D is one signal.
    x : array_like
        The states, with as many samples as `u` or one more.
    dt : float or True
        The sampling period, or True if it is unknown. With `xdot` the data are continuous-time
        and `dt` is 0.
    xdot : array_like, optional
        The state derivatives at the samples, for a continuous-time design (Remark 2).
    inputs, states : list of str, optional
        The signals' names.

    Examples
    --------
    >>> data = ddc.InputStateData(u=[1, -1, 0], x=[0, 1, 1, 2], dt=0.1)
    >>> data.model().A.round(6)
    array([[2.]])
    """

    _letter = "x"
    _keyword = "states"

    def __init__(
        self,
        u: ArrayLike,
        x: ArrayLike,
        *,
        dt: float = True,
        xdot: ArrayLike | None = None,
        inputs: str | Iterable[str] | None = None,
        states: str | Iterable[str] | None = None,
    ) -> None:
        given = signals.as_signals(x, "x")
        u, x = signals.orient(signals.as_signals(u, "u"), given, "x", extra=1)
        record = self._checked(u.copy(), x.copy(), dt, inputs, states)
        if xdot is not None:
            if record.dt is not True and record.dt != 0:
                raise DataError(
                    f"xdot means continuous time, which contradicts dt={dt}. Leave out one of them."
                )
            rates = np.atleast_2d(signals.as_signals(xdot, "xdot"))
            if np.atleast_2d(given).shape != x.shape or len(rates) != len(x):
                rates = rates if len(rates) == len(x) else rates.T
            if len(rates) != len(x) or rates.shape[1] not in (u.shape[1], x.shape[1]):
                raise DataError(
                    f"xdot has shape {np.shape(xdot)}, which does not match x, of shape "
                    f"{given.shape}. Give one derivative per state and sample."
                )
            signals.require_finite(rates, record.measured, "xdot")
            record = replace(record, vdot=rates[:, : u.shape[1]].copy(), dt=0)
        self._hold(record)

    @classmethod
    def from_dataframe(
        cls,
        frame: pd.DataFrame,
        *,
        inputs: Columns,
        states: Columns,
        disturbances: Columns | None = None,
        time: Columns | None = None,
        dt: float | None = None,
        hold: bool = False,
    ) -> Self:
        """Make a dataset from the columns of a table.

        A gap in time or a missing value splits the record into experiments, with a warning.

        Parameters
        ----------
        frame : pandas.DataFrame or polars.DataFrame
            One row per sample. A gap in the index splits the record too, and each run of a
            `MultiIndex` is an experiment.
        inputs, states : str, int or list of them
            Columns, by name or by position from 0.
        time : str, int or list of two, optional
            The column of time stamps, which gives the period and shows gaps. For the frame's
            index, give its name or that of a level, or "index" if it has none.
        disturbances, dt, hold
            As in `from_file`.
        """
        _refuse_disturbances(disturbances, "from_dataframe")
        columns = column_list(inputs, "inputs"), column_list(states, "states")
        date, clock = date_and_time(time)
        return cls._from_frame(frame, Request(*columns, clock, dt, hold=hold, date=date))

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        inputs: Columns,
        states: Columns,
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
        """Make a dataset from a log file: delimited text, .xlsx, .mat, .npz, .npy or JSON.

        The file's form is detected. The keywords after `dt` are for when a message asks for one.
        A gap in time or a missing value splits the record into experiments, with a warning.

        Parameters
        ----------
        path : str or path
            The file. Its content decides the format, whatever its extension.
        inputs, states : str, int or list of them
            Columns, by name or by position from 0. A name may differ in case, or lack its unit.
            The name of a matrix in a .mat or .npz file stands for all its columns. In a long
            table or a trace, give the names of the signals.
        disturbances : None
            Only `InputOutputData` takes measured disturbances. Here they are an error.
        time : str, int or list of two, optional
            The column of seconds, timestamps or clock times. It gives the period and shows gaps.
            Or a date column and a time column. A log that runs newest first is turned round.
        dt : float, optional
            The sampling period. With `time` as well, the two must agree, though `dt` may be in
            seconds where the clock counts in another unit.
        hold : bool
            True for a log written on change or at several rates. Its values are put on an even
            grid: at `dt` if given, and otherwise at the readings of the slowest sensor. Inputs
            are held. A warning says if a measured signal had to be held too. If its sensor is
            read regularly, but not at every sample of the grid, no design is certified.
        time_format : str, optional
            The form of the time stamps, as for `datetime.strptime`.
        sep : str, optional
            The separator. A space stands for any run of spaces and tabs.
        decimal : {".", ","}, optional
            The decimal mark.
        encoding : str, optional
            The text encoding.
        header : int or None, optional
            The row of names, counting all rows from 0; None if there is none.
        sheet : str or int, optional
            The sheet of a workbook.
        variable : str, optional
            The matrix or struct of a .mat or .npz file that holds the columns.
        """
        _refuse_disturbances(disturbances, "from_file")
        u, v = column_list(inputs, "inputs"), column_list(states, "states")
        date, clock = date_and_time(time)
        request = Request(
            inputs=u,
            measured=v,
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

    @property
    def x(self) -> Array:
        """The states, shaped (signals, time), with experiments laid end to end. Read-only."""
        return self._record.v.view()

    @property
    def xdot(self) -> Array | None:
        """The state derivatives of continuous-time data, or None. Read-only."""
        return None if self._record.vdot is None else self._record.vdot.view()

    @property
    def states(self) -> list[str]:
        """The names of the states."""
        return list(self._record.measured)

    @cached_property
    def _transitions(self) -> Transitions:
        record = self._record
        return Transitions(record) if record.between is None else ContinuousTransitions(record)

    def around(self, *, u: ArrayLike | None = None, x: ArrayLike | None = None) -> Self:
        """Return the data as deviations from a known equilibrium.

        Parameters
        ----------
        u, x : float or array_like, optional
            The equilibrium's input and state. Zero by default.
        """
        return self._around(u, x)

    def continuous(self, between: str = "linear") -> Self:
        """Return the same samples as continuous-time data, with no measured derivatives.

        Designs from the result are for ``xdot = A x + B u``, and its `dt` is 0. Exact data with
        held or linear inputs can give a certificate. It assumes that no mode oscillates at half
        the sampling rate or faster, and that the inputs really moved as `between` says. One that
        includes analogue feedback is neither held nor linear, though its samples can look so.

        Parameters
        ----------
        between : {"linear", "held", "smooth"}
            How the inputs moved between samples: in straight lines, as in
            `control.forced_response`; not at all, as from a digital controller; or along a
            curve that the samples resolve, such as a sum of slow sines.

        Examples
        --------
        >>> t = np.arange(50) / 10
        >>> run = ct.forced_response(ct.ss(-2, 1, 1, 0), t, ddc.excitation(1, 50, seed=0))
        >>> ddc.InputStateData.from_response(run).continuous().model().A.round(1)
        array([[-2.]])
        """
        record = self._record
        one_of(between, ("held", "linear", "smooth"), "between")
        if record.vdot is not None:
            raise DataError(
                "These data have xdot, so they are in continuous time already. Leave out "
                "continuous()."
            )
        if record.dt is True:
            raise DataError("continuous needs the sampling period, but it is unknown. Give dt.")
        if record.rest is not None:
            raise DataError(
                "continuous cannot use after_rest: the step from rest was not logged. Leave out "
                "after_rest, and start the log before the step."
            )
        return self._holding(record.as_continuous(between))

    def diagnose(self) -> Diagnosis:
        """Report how well the experiment determines the plant, and what to change."""
        return diagnose(self._transitions)

    def model(self) -> ct.StateSpace:
        """Return the open loop from data (Theorem 1), with the state as its output.

        On inexact data this is the least-squares model.
        """
        return self._transitions.model()

    def closed_loop(self, K: ArrayLike) -> ct.StateSpace:
        """Return the loop under ``u = -K x + v`` from data alone (Theorem 2), from v to x.

        Parameters
        ----------
        K : array_like
            The gain, shaped (inputs, states).
        """
        m, n = len(self.u), len(self.x)
        return self._transitions.model(
            matrix_for(real_array(K, "K"), m, n, "K", "inputs by states")
        )


def _refuse_disturbances(given: Columns | None, reader: str) -> None:
    if disturbance_list(given):
        raise DataError(
            f"InputStateData takes no disturbances. Use InputOutputData.{reader}, with the states "
            "as outputs=, and then ddc.Tracking, ddc.PID or ddc.Predictive."
        )
