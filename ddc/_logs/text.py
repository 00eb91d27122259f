"""Tables from text, by what wrote it: LabVIEW, a serial monitor, or anything else."""

import re
from dataclasses import replace
from pathlib import Path

from ddc import _wording as wording
from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._logs import labview, monitor, pairs, scope, stacked
from ddc._logs.channels import Channels
from ddc._logs.delimited import Form, find_form, read_delimited
from ddc._logs.json_log import read_json
from ddc._logs.layout import body
from ddc._logs.request import Request
from ddc._logs.source import Source
from ddc._logs.table import Table, known


def read_text(path: Path, request: Request) -> Table | Channels:
    """Read a text file."""
    source = Source.of(path, request)
    if labview.wrote(source.lines):
        return labview.read(source, request)
    if re.match(r"\s*<(\?xml|!DOCTYPE|html|\w+ xmlns)", "".join(source.lines[:5]), re.IGNORECASE):
        raise DataError(f"The file is XML or HTML. Export the log as .csv{wording.OR_READ_XML}.")
    if stacked.is_trace(source.lines):
        return stacked.read_trace(source, request)
    if found := read_json(source, request) or stacked.read_events(source, request):
        return found
    stamped, paired = monitor.is_stamped(source.lines), pairs.are_in(source.lines)
    if not (stamped or paired):
        form = find_form(source.lines, request)
        names = [column for column in request.signals if isinstance(column, str)]
        unnamed = known(form.layout.labels, names) < len(names)
        narrow = len(form.layout.valued) <= stacked.BLOCK_WIDTH
        if unnamed and narrow and (blocks := stacked.read_blocks(source, form.sep, request)):
            return blocks
        return scope.timed(read_delimited(source, form, request), form.rows, form.layout, request)

    # Labels and arrows that stand between separators are also just columns of text.
    plain = _plain_form(source, request)
    if plain is None:
        return _serial(source, request, stamped, paired)
    valued = plain.layout.valued
    hidden = stamped and 0 not in valued  # the first value shares a cell with the stamp
    if hidden:
        table = _serial(source, request, stamped, paired)
        counted = "The monitor's stamp is column 0, and the first value after it is column 1."
    else:
        table = read_delimited(source, plain, request)
        counted = "Positions count every cell between separators, labels and arrows included."
    positions = [column for column in request.columns if not isinstance(column, str)]
    last = max(positions, default=0)
    marks = any(cell.endswith((":", "=", ">")) for cell in body(plain.samples)[-1][:last])
    # The positions are in doubt if they would also exist under the other way of counting.
    columns = len(valued) + 2 if hidden else len(valued)
    if positions and last < columns and (hidden or marks):
        doubt = Finding("layout", f"{counted} Check the positions.")
        return replace(table, doubts=(*table.doubts, doubt))
    return table


def _serial(source: Source, request: Request, stamped: bool, paired: bool) -> Table:
    read = pairs.read if paired else _read_values
    return monitor.read(source, request, read) if stamped else read(source, request)


def _read_values(source: Source, request: Request) -> Table:
    return read_delimited(source, find_form(source.lines, request), request)


def _plain_form(source: Source, request: Request) -> Form | None:
    """Return the form as delimited text, if that has values in every column asked for."""
    try:
        form = find_form(source.lines, request)
    except DataError:
        return None
    layout = form.layout
    found = [matches(layout.labels, c) if isinstance(c, str) else [c] for c in request.columns]
    return form if all(each and each[0] in layout.valued for each in found) else None
