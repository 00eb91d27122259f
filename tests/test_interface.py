import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ddc


def public_callables():
    for name in ddc.__all__:
        thing = getattr(ddc, name)
        if inspect.isfunction(thing):
            yield name, thing
        elif inspect.isclass(thing) and not issubclass(thing, BaseException):
            if issubclass(thing, ddc.Dataset | ddc.Designer) or "Noise" in name:
                yield name, thing
            for member, method in inspect.getmembers(thing, inspect.isroutine):
                if callable(method) and not member.startswith("_"):
                    yield f"{name}.{member}", method


@pytest.mark.parametrize(("name", "thing"), list(public_callables()))
def test_every_argument_is_documented_and_none_is_swallowed(name, thing):
    headings = " ".join(re.findall(r"^\w[\w, ]*(?= :|$)", inspect.getdoc(thing), re.M))
    for parameter in inspect.signature(thing).parameters.values():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert parameter.name == "self" or parameter.name in re.findall(r"\w+", headings)


def test_nothing_is_public_by_accident():
    assert {name for name in vars(ddc) if not name.startswith("_")} == set(ddc.__all__)


def test_the_reference_has_every_public_name():
    page = (Path(__file__).parents[1] / "docs/reference.md").read_text("utf-8")
    assert set(re.findall(r"\.\. auto\w+:: (?:ddc\.)?(\w+)", page)) == set(ddc.__all__)


def test_heavy_dependencies_load_on_first_use():
    code = "import ddc, sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"cvxpy", "pandas", "highspy", "openpyxl", "tqdm"} & set(loaded)
