"""A workbook's zip archive, in the form that openpyxl reads.

The archive follows the Open Packaging Conventions (ECMA-376, part 2), in which relationships say
where each part lies. openpyxl expects some parts at Excel's own paths, and knows the namespaces of
Transitional Open XML only, not those of Strict.
"""

import io
import posixpath
import re
from typing import IO
from xml.etree import ElementTree
from zipfile import ZIP_DEFLATED, ZipFile

from ddc._errors import DataError

_CONTENT_TYPES = "[Content_Types].xml"
_USUAL_WORKBOOK = "xl/workbook.xml"
_USUAL_STYLES = "xl/styles.xml"
_WORKBOOK_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml"

_SPREADSHEET_TYPE = re.compile(rb"spreadsheetml\.\w+\.main|ms-excel\.(sheet|template)\.")
_STRICT = re.compile(rb"""(?<=["'])http://purl\.oclc\.org/ooxml/(\w+)/""")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_FORMULA = re.compile(rb"[<:]f[\s/>]")


def is_workbook(archive: ZipFile) -> bool:
    """Tell whether an archive is a workbook, wherever its parts lie."""
    names = archive.namelist()
    if _USUAL_WORKBOOK in names:
        return True
    return _CONTENT_TYPES in names and bool(_SPREADSHEET_TYPE.search(archive.read(_CONTENT_TYPES)))


def may_have_formulas(file: IO[bytes]) -> bool:
    """Look for a formula's tag, which is much quicker than parsing the sheets again."""
    with ZipFile(file) as archive:
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        return any(_FORMULA.search(archive.read(name)) for name in parts)


def awaits_calculation(file: IO[bytes]) -> bool:
    """Tell whether the workbook asks to have all its formulas worked out when it is opened."""
    with ZipFile(file) as archive:
        workbook = _related(archive, "", "officeDocument") or _USUAL_WORKBOOK
        settings = ElementTree.fromstring(archive.read(workbook)).find("{*}calcPr")
    return settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")


def in_usual_form(file: IO[bytes]) -> IO[bytes]:
    """Return the workbook, or a copy in memory if openpyxl would misread it."""
    with ZipFile(file) as archive:
        workbook = _related(archive, "", "officeDocument") or _USUAL_WORKBOOK
        if workbook.endswith(".bin"):
            raise DataError("The file is a binary .xlsb workbook. Save it as .xlsx or .csv.")
        styles = _related(archive, workbook, "styles") or _USUAL_STYLES
        strict = _STRICT.search(archive.read(workbook))
        if not strict and (workbook, styles) == (_USUAL_WORKBOOK, _USUAL_STYLES):
            return file
        copy = io.BytesIO()
        with ZipFile(copy, "w", ZIP_DEFLATED, compresslevel=1) as usual:
            for name in archive.namelist():
                content = _STRICT.sub(_TRANSITIONAL, archive.read(name))
                if name == _CONTENT_TYPES:
                    content = _declaring(content, workbook)
                # Only the styles tell a date from a number.
                usual.writestr(_USUAL_STYLES if name == styles else name, content)
    return copy


def _related(archive: ZipFile, part: str, relation: str) -> str | None:
    """Return the part to which `part` has this relation. An empty `part` is the whole package."""
    folder, name = posixpath.split(part)
    relationships = posixpath.join(folder, "_rels", f"{name}.rels")
    if relationships in archive.namelist():
        for entry in ElementTree.fromstring(archive.read(relationships)):
            if entry.get("Type", "").endswith(f"/{relation}"):
                target = posixpath.join("/", folder, entry.get("Target", ""))
                return posixpath.normpath(target).lstrip("/")
    return None


def _declaring(content_types: bytes, workbook: str) -> bytes:
    """Name the workbook's part in the list of content types, where a default may have served."""
    types = ElementTree.fromstring(content_types)
    if not any(entry.get("PartName") == f"/{workbook}" for entry in types):
        tag = types.tag.removesuffix("Types") + "Override"
        ElementTree.SubElement(types, tag, PartName=f"/{workbook}", ContentType=_WORKBOOK_TYPE)
    return bytes(ElementTree.tostring(types))
