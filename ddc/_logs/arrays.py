"""Tables from named arrays: .mat, .npz and .npy files. Nothing is ever unpickled."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._logs import matlab
from ddc._logs.axes import on_one_clock, oriented
from ddc._logs.request import Request
from ddc._logs.structs import Signal, signals
from ddc._logs.table import Table, known
from ddc._numerics.linalg import Array

_PICKLED = (
    "holds Python objects, which only unpickling could read, and that is never done. Save plain "
    "arrays of numbers."
)
_OBJECTS = (
    "It holds objects, such as a timeseries, table or Dataset, which only MATLAB can read. Save "
    "arrays, or choose Simulink's format 'Structure With Time'."
)


def read_mat(path: Path, request: Request) -> Table:
    """Read MATLAB variables, and the fields of structs."""
    variables = matlab.load(path)
    objects = any(value is matlab.OBJECT for value in variables.values())
    return _table(variables, request, _OBJECTS if objects else "")


def read_numpy(path: Path, request: Request) -> Table:
    """Read one array or an archive of them."""
    with path.open("rb") as file:
        try:
            loaded = np.load(file, allow_pickle=False)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise DataError(f"The file {_PICKLED}") from None
        if isinstance(loaded, np.ndarray):
            return _table({"": loaded}, request)
        variables, refused = {}, []
        for name in loaded.files:
            try:
                variables[name] = loaded[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                refused.append(name)
    if refused and (not variables or known(refused, [*request.names, request.variable or ""])):
        raise DataError(f"The variable {listing(refused)} {_PICKLED}")
    return _table(variables, request)


def _table(variables: Mapping[str, Any], request: Request, hint: str = "") -> Table:
    import pandas as pd

    found = list(signals("", variables))
    if not found:
        raise DataError(f"The file holds no vector or matrix of samples. {hint}".strip())
    named = _named(_within(found, request), request)
    chosen = _chosen_matrix(named, request, record="" in variables)
    by_position = len(request.names) < len(request.columns)
    wanted = [
        signal
        for name, signal in named.items()
        if known([name], [*request.names, *map(_stem, request.names)])
        or (by_position and name == chosen)
    ]
    arrays = {name: oriented(signal, wanted, found) for name, signal in named.items()}
    arrays |= _timed(
        {name: each for name, each in named.items() if each in wanted}, arrays, request
    )
    labels: list[str] = []
    columns, groups = [], {}
    for name in sorted(arrays, key=lambda name: name != chosen):
        rows = arrays[name].astype(arrays[name].dtype.newbyteorder("="), copy=False)
        if len(rows) > 1 and name:
            groups[name] = list(range(len(labels), len(labels) + len(rows)))
        labels += [f"{name}[{i}]" if name in groups else name for i in range(len(rows))]
        columns += [pd.Series(row, copy=False) for row in rows]
    numbered = None if chosen is None else len(arrays[chosen])
    return Table(
        labels, columns, decimal=request.decimal, groups=groups, numbered=numbered, hint=hint
    )


def _stem(name: str) -> str:
    """Return the matrix that a name such as ``x[0]`` picks from."""
    return name.rpartition("[")[0] or name


def _within(found: list[Signal], request: Request) -> list[Signal]:
    """Keep the struct that ``variable=`` names. It may also name a matrix."""
    variable = request.variable
    if variable is None:
        return found
    inside = [each for each in found if each.path.startswith((f"{variable}.", f"{variable}("))]
    if not inside and not any(variable in (each.path, *each.names) for each in found):
        paths = listing([each.path for each in found], 60)
        raise DataError(f"There is no variable {variable!r}. The file has {paths}.")
    return inside or found


def _named(found: list[Signal], request: Request) -> dict[str, Signal]:
    """Give each signal a name that only it has: the one asked for, or else its best."""
    asked = [*request.names, *map(_stem, request.names), request.variable or ""]
    paths = {each.path for each in found}
    plain = Counter(name for each in found if not each.listed for name in set(each.names))
    every = Counter(name for each in found for name in set(each.names))
    named = {}
    for each in found:
        counts = every if each.listed else plain
        own = [name for name in each.names if counts[name] == 1 and name not in paths]
        spelled = [name for name in (each.path, *own) if matches(asked, name)]
        spelled = spelled or [name for name in own if known([name], asked)]
        named[[*spelled, *own, each.path][0]] = each
    return named


def _chosen_matrix(named: dict[str, Signal], request: Request, record: bool) -> str | None:
    """Return the matrix whose columns the positions count."""
    matrices = [name for name, each in named.items() if each.values.squeeze().ndim == 2]
    matrices = [name for name in matrices if not named[name].listed] or matrices
    matrices = [request.variable] if request.variable in named else matrices
    if len(matrices) == 1:
        return matrices[0]
    if len(request.names) < len(request.columns) and (matrices or not record):
        raise DataError(
            "Positions count the columns of one matrix, but the file has "
            f"{listing(list(named), 60)}. Give these by name, or choose a matrix with "
            f"{wording.option('variable')}."
        )
    return None


def _timed(
    wanted: dict[str, Signal], arrays: dict[str, Array], request: Request
) -> dict[str, Array]:
    """Return what changes when signals bring their own clocks, as each recorder's do."""
    clocks = {name: each.clock for name, each in wanted.items() if each.clock}
    times = [clock.values.ravel().astype(float) for clock in clocks.values()]
    if not clocks:
        return {}
    time, changed = max(times, key=len), {}
    if not all(np.array_equal(each, time) or np.array_equal(each, time[:-1]) for each in times):
        time, spread = on_one_clock(times, [arrays[name] for name in clocks])
        changed = dict(zip(clocks, spread, strict=True))
    if isinstance(request.time, str):
        own = [name for clock in clocks.values() for name in (clock.path, *clock.names)]
        given = [name for name in wanted if matches([name], request.time)]
        if matches(own, request.time) and (changed or not given):
            changed[given[0] if given else request.time] = time[None]
    return changed
