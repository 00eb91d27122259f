"""The way from a file to its experiments. A file's content gives its format."""

from __future__ import annotations

import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._logs import matlab
from ddc._logs.arrays import read_mat, read_numpy
from ddc._logs.channels import Channels
from ddc._logs.request import Request
from ddc._logs.runs import read_table
from ddc._logs.table import Table
from ddc._logs.text import read_text
from ddc._logs.workbook import read_workbook
from ddc._logs.workbook_package import is_workbook
from ddc._progress import working
from ddc._records.record import Log

#: The largest file, once it is unpacked. Reading takes a few times as much memory.
MOST_BYTES = 4 * 2**30

#: The marks of gzip, bzip2, xz, Zstandard, 7-Zip and RAR.
_PACKED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a")
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or an encrypted one. Save it as .xlsx or .csv",
    **dict.fromkeys(_PACKED, "compressed. Unpack it first"),
    b"WPILOG": "a WPILib data log. Export it as .csv with the DataLogTool",
    b"ULog\x01": "a PX4 ULog. Export it as .csv with pyulog",
    b"#ROSBAG": "a ROS bag. Export its topics as .csv",
    b"\x89MCAP": "MCAP. Export its topics as .csv",
    b"<SALEAE>": "a binary export of Saleae Logic. Export it as .csv",
    b"%PDF-": "a PDF document. Export the log as .csv",
    b"\x80\x04": "a pickle, which is never loaded. Save the log as .csv or .npz",
    b"\x80\x05": "a pickle, which is never loaded. Save the log as .csv or .npz",
}

#: Formats that another library reads, and how to go on from there in Python.
_READ_ELSEWHERE = {
    b"\x89HDF": ("HDF5", "h5py, and pass the arrays"),
    b"PAR1": ("Parquet", "pandas.read_parquet, and use from_dataframe"),
    b"ARROW1": ("Arrow or Feather", "pandas.read_feather, and use from_dataframe"),
    b"SQLite format 3": ("an SQLite database", "pandas.read_sql, and use from_dataframe"),
    b"TDSm": ("TDMS", "npTDMS, and use from_dataframe"),
    b"MDF     ": ("MDF", "asammdf, and use from_dataframe"),
    b"UnFinMF ": ("unfinished MDF", "asammdf, and use from_dataframe"),
    b"CDF\x01": ("netCDF", "xarray, and pass the arrays"),
    b"CDF\x02": ("netCDF", "xarray, and pass the arrays"),
}

Reader = Callable[[Path, Request], Table | Channels]

#: The keywords that each format has a use for.
_KEYWORDS: dict[Reader, set[str]] = {
    read_text: {"sep", "encoding"},
    read_workbook: {"sheet"},
    read_mat: {"variable"},
    read_numpy: {"variable"},
}


@working("reading the log")
def read_file(path: str | os.PathLike[str], request: Request) -> Log:
    """Read a log in any of the supported formats."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's path, not {type(path).__name__}.")
    path = Path(path).expanduser()
    with _naming(path):
        table = _read(path, request)
        if isinstance(table, Table) and request.time is None and table.clock is not None:
            request = replace(request, time=table.clock)
        return read_table(table, request)


@working("reading the log")
def list_columns(path: Path, request: Request) -> Table | None:
    """Return a log's columns, or None if its signals can only be asked for by name."""
    with _naming(path):
        table = _read(path, request)
    return table if isinstance(table, Table) and table.labels else None


def _read(path: Path, request: Request) -> Table | Channels:
    reader = _reader(path)
    for keyword in ("sep", "encoding", "sheet", "variable"):
        if getattr(request, keyword) is not None and keyword not in _KEYWORDS[reader]:
            option = wording.option(keyword)
            raise DataError(f"{option} does not apply to this kind of file. Leave it out.")
    return _load(reader, path, request)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Name the file in any refusal."""
    try:
        yield
    except MemoryError:
        raise DataError(
            f"{path.name}: The log is too large for the memory that is free. Save the part that "
            "you need."
        ) from None
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from error.__cause__


def _load(reader: Reader, path: Path, request: Request) -> Table | Channels:
    try:
        if reader is read_mat:
            _require_size(matlab.unpacked_size(path))
        return reader(path, request)
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:  # each format's library has its own errors for a damaged file
        if reader is read_text:
            raise
        raise DataError(f"The file is damaged or cut short ({error}).") from error


def _reader(path: Path) -> Reader:
    with path.open("rb") as file:
        start = file.read(16)
    if not start:
        raise DataError("The file is empty.")
    _require_size(path.stat().st_size)
    for mark, kind in _REFUSED.items():
        if start.startswith(mark):
            raise DataError(f"The file is {kind}.")
    for mark, (kind, route) in _READ_ELSEWHERE.items():
        if start.startswith(mark):
            remedy = wording.Phrase(f"Read it with {route}", "Export it as .csv")
            raise DataError(f"The file is {kind}. {remedy}.")
    if start.startswith(b"PK\x03\x04"):
        return _archive_reader(path)
    if start.startswith(b"\x93NUMPY"):
        return read_numpy
    return read_mat if matlab.version(path) else read_text


def _archive_reader(path: Path) -> Reader:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            _require_size(sum(member.file_size for member in members))
            if is_workbook(archive):
                return read_workbook
    except zipfile.BadZipFile:
        raise DataError("The file is damaged or cut short.") from None
    if any(member.filename.endswith(".npy") for member in members):
        return read_numpy
    raise DataError("The file is an archive, but neither .xlsx nor .npz. Unpack or export it.")


def _require_size(size: int) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"The log is too large: {size / 2**30:.1f} GiB, where the limit is "
            f"{MOST_BYTES // 2**30} GiB. Save the part that you need."
        )
