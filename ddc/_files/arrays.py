"""Tables from named arrays: .mat, .npz and .npy files. Nothing is ever unpickled."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ddc._arguments import listing
from ddc._errors import DataError
from ddc._files.request import Request
from ddc._files.table import Table, known, matches
from ddc._linalg import Array

_PICKLED = (
    "holds Python objects, which only unpickling could read, and that is never done. Save plain "
    "arrays of numbers."
)


def read_mat(path: Path, request: Request) -> Table:
    """Read MATLAB variables, and the fields of structs."""
    import scipy.io

    with path.open("rb") as file:
        try:
            variables = scipy.io.loadmat(file, simplify_cells=True)
        except NotImplementedError:
            raise DataError(
                "The file is in MATLAB's format 7.3, which is HDF5. Save it with save(..., '-v7')."
            ) from None
    return _table(variables, request)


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


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Yield each array of samples, shaped (signals, time), under its dotted name."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, Mapping):
        for field, part in value.items():
            if not field.startswith("__"):
                yield from _flattened(f"{name}.{field}" if name else field, part)
    elif isinstance(value, np.ndarray) and value.dtype.kind != "O":
        array = np.atleast_2d(value.squeeze())
        if array.ndim == 2 and array.size > 1:
            yield name, array.T if array.shape[0] >= array.shape[1] else array


def _table(variables: Mapping[str, Any], request: Request) -> Table:
    import pandas as pd

    arrays = dict(_flattened("", variables))
    if not arrays:
        raise DataError("The file holds no vector or matrix of samples.")
    if request.variable is not None:
        inside = {k: a for k, a in arrays.items() if k.startswith(f"{request.variable}.")}
        if not inside and request.variable not in arrays:
            raise DataError(
                f"There is no variable {request.variable!r}. The file has "
                f"{listing(list(arrays), 60)}."
            )
        arrays = inside or arrays
    # A struct's field goes by its own name where that is unique, unless the user spelled it out.
    fields = [name.rpartition(".")[2] for name in arrays]
    arrays = {
        field
        if fields.count(field) == 1 and not matches([*request.names, request.variable or ""], name)
        else name: array
        for field, (name, array) in zip(fields, arrays.items(), strict=True)
    }
    matrices = [name for name, array in arrays.items() if len(array) > 1]
    matrices = [request.variable] if request.variable in arrays else matrices
    record = "" in variables and not matrices
    if len(request.names) < len(request.columns) and len(matrices) != 1 and not record:
        raise DataError(
            "Positions count the columns of one matrix, but the file has "
            f"{listing(list(arrays), 60)}. Give these by name, or choose a matrix with variable=."
        )
    labels: list[str] = []
    columns, groups = [], {}
    for name in sorted(arrays, key=lambda name: name not in matrices):
        rows = arrays[name].astype(arrays[name].dtype.newbyteorder("="), copy=False)
        if len(rows) > 1 and name:
            groups[name] = list(range(len(labels), len(labels) + len(rows)))
        labels += [f"{name}[{i}]" if name in groups else name for i in range(len(rows))]
        columns += [pd.Series(row, copy=False) for row in rows]
    numbered = len(arrays[matrices[0]]) if matrices else None
    return Table(labels, columns, decimal=request.decimal, groups=groups, numbered=numbered)
