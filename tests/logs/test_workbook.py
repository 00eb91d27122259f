"""Workbooks as other programs than Excel write them."""

import re
from datetime import datetime, timedelta
from zipfile import ZipFile

import numpy as np
import openpyxl
import pytest

import ddc
from ddc._logs.request import Request
from ddc._logs.workbook import read_workbook
from ddc._logs.workbook_package import is_workbook

U, Y = np.random.default_rng(0).integers(1, 99, (2, 30)).tolist()
START = datetime(2024, 3, 1, 8)


def workbook(folder, change=None, footer=(), iso_dates=False):
    """Write a log whose last column is a formula, and pass its parts through `change`."""
    book = openpyxl.Workbook(iso_dates=iso_dates)
    book.active.append(["time", "valve", "level", "double"])
    for k, (u, y) in enumerate(zip(U, Y, strict=True)):
        book.active.append([START + timedelta(seconds=5 * k), u, y, f"=2*C{k + 2}"])
    book.active.append(footer)
    book.save(path := folder / "log.xlsx")
    with ZipFile(path) as archive:
        parts = [(name, archive.read(name).decode()) for name in archive.namelist()]
    with ZipFile(path, "w") as archive:
        for name, text in parts:
            archive.writestr(*(change(name, text) if change else (name, text)))
    return path


def read(path, output="level"):
    return ddc.InputOutputData.from_file(path, time="time", inputs="valve", outputs=output)


def strict(name, text):
    usual = r"schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006"
    text = re.sub(usual, r"purl.oclc.org/ooxml/\1", text)
    return name, text.replace("<workbook ", '<workbook conformance="strict" ')


def moved(name, text):
    def elsewhere(words):
        return words.replace("xl/", "book/").replace("workbook.xml", "main.xml")

    return elsewhere(name), elsewhere(text)


def with_results(result):
    return lambda name, text: (name, re.sub(r"</f><v ?(/>|></v>)", f"</f><v>{result}</v>", text))


@pytest.mark.parametrize("iso_dates", [False, True])
def test_strict_open_xml_is_read(tmp_path, iso_dates):
    data = read(workbook(tmp_path, strict, iso_dates=iso_dates))
    assert data.dt == 5 and data.y[0].tolist() == Y


def test_the_parts_may_lie_anywhere(tmp_path):
    path = workbook(tmp_path, moved)
    with ZipFile(path) as archive:
        assert is_workbook(archive)
    table = read_workbook(path, Request(["valve"], ["level"], "time", None))
    assert table.columns[0].iloc[0] == START and table.columns[2].tolist() == Y


@pytest.mark.parametrize("change", [None, with_results(0)])
def test_formulas_without_results_are_named(tmp_path, change):
    with pytest.raises(ddc.DataError, match=r"formulas in Sheet!D2, .* no stored values"):
        read(workbook(tmp_path, change), "double")


def test_formulas_with_results_are_read(tmp_path):
    assert (read(workbook(tmp_path, with_results(7)), "double").y == 7).all()


def test_formulas_that_are_not_needed_do_no_harm(tmp_path):
    path = workbook(tmp_path, footer=[None, None, "=AVERAGE(C2:C31)"])
    assert read(path).y[0].tolist() == Y
