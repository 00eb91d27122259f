"""From the flags about a log to its dataset."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from ddc._cli.result import WrongCall
from ddc._data.input_output import InputOutputData
from ddc._errors import DataError
from ddc._logs.from_file import list_columns
from ddc._logs.request import Column, Request
from ddc._logs.table import Table


def existing_file(given: str) -> Path:
    """Return the path of a file that the command is to read."""
    path = Path(given).expanduser()
    if not path.exists():
        raise WrongCall(f"There is no file {given}.")
    if not path.is_file():
        raise WrongCall(f"{given} is a folder, a pipe or a device. Give a file.")
    return path


def require_count(values: Sequence[object] | None, flag: str, count: int, kind: str) -> None:
    """Refuse a repeated flag that is given neither once nor once for each signal."""
    if values and len(values) not in (1, count):
        raise WrongCall(
            f"{flag} is given {len(values)} times. Give it once, or once for each {kind}: "
            f"that is {count}."
        )


def require_signals(options: Namespace) -> None:
    """Refuse a call that does not say which columns are the inputs and the outputs."""
    missing = [flag for flag in ("input", "output") if not getattr(options, flag)]
    if missing:
        flags = " and ".join(f"--{flag}" for flag in missing)
        raise WrongCall(
            f"Say which columns to use, with {flags}. To list them, run ddc look on the log alone."
        )


def _sheet(options: Namespace) -> str | int | None:
    """A short number is a sheet's position. A longer one, such as a year, is its name."""
    sheet: str | None = options.sheet
    return int(sheet) if sheet and sheet.isdecimal() and len(sheet) <= 2 else sheet


def read_columns(options: Namespace) -> Table | None:
    """Return all columns of the log, or None if it does not have its signals side by side."""
    request = Request(
        inputs=[],
        measured=[],
        time=None,
        dt=None,
        sep=options.sep,
        decimal=options.decimal,
        encoding=options.encoding,
        header=options.header,
        sheet=_sheet(options),
        variable=options.variable,
    )
    return list_columns(existing_file(options.log), request)


def _columns(texts: Sequence[str], labels: Sequence[str]) -> list[Column]:
    """A whole number is a position, unless a column has that name."""
    return [int(text) if text.isdecimal() and text not in labels else text for text in texts]


def _labels(options: Namespace) -> Sequence[str]:
    """Return the columns' names, if they are needed to tell a position from a name."""
    given = [*options.input, *options.output, *options.disturbance, *options.time]
    if not any(text.isdecimal() for text in given):
        return ()
    try:
        table = read_columns(options)
    except DataError:  # reading the chosen columns may still work, or else gives the reason
        return ()
    return () if table is None else table.labels


def read_log(options: Namespace) -> InputOutputData:
    """Read the columns that the flags name, and prepare them as the flags say."""
    if len(options.time) > 2:
        raise WrongCall("Give --time once, or twice for a column of dates and one of clock times.")
    if options.crop and options.crop[0] >= options.crop[1]:
        raise WrongCall("--crop takes the start and then the stop, which must be later.")
    labels = _labels(options)
    clock = _columns(options.time, labels)
    data = InputOutputData.from_file(
        existing_file(options.log),
        inputs=_columns(options.input, labels),
        outputs=_columns(options.output, labels),
        disturbances=_columns(options.disturbance, labels),
        time=clock[0] if len(clock) == 1 else clock or None,
        dt=options.dt,
        hold=options.hold,
        time_format=options.time_format,
        sep=options.sep,
        decimal=options.decimal,
        encoding=options.encoding,
        header=options.header,
        sheet=_sheet(options),
        variable=options.variable,
    )
    if options.crop:
        data = data.crop(*options.crop)
    if options.shift:
        data = data.shift(options.shift)
    if rest := options.after_rest:
        require_count(rest, "--after-rest", len(data.inputs), "input")
        data = data.after_rest(rest[0] if len(rest) == 1 else rest)
    if options.resample:
        try:
            data = data.resample(options.resample)
        except ValueError as error:
            raise WrongCall(f"--resample cannot be used so. {error}") from None
    return data


def log_values(data: InputOutputData) -> dict[str, object]:
    """Describe the log for scripts."""
    return {
        "inputs": data.inputs,
        "outputs": data.outputs,
        "disturbances": data.disturbances,
        "samples": data.u.shape[1],
        "dt": None if data.dt is True else data.dt,
        "time_unit": data._record.unit,
    }
