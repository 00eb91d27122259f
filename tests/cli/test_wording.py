"""No message that the command can reach is written in Python's words alone."""

import ast
import re
from pathlib import Path

import pytest

import ddc
from ddc import _wording as wording
from ddc._cli.options import command_parser

PACKAGE = Path(ddc.__file__).parent
REACHED = ("_logs", "_records", "_checks", "_identification", "_loops", "_export")
PYTHON = re.compile(
    r"\b(time|time_format|dt|hold|sep|decimal|encoding|header|sheet|variable|peak|tracked|linear"
    r"|limits|confidence|settling_time|input_noise|precision|kind|disturbances)=(?!0)"
    r"|\b(data|design)\.[a-z]|\bddc\.excitation|\bplot\(\)"
)
#: Files whose remaining Python is about states, continuous time, or objects made in Python; or,
#: for a request, about values that the command's parser has refused before.
PYTHON_ONLY = {
    "_checks/between_samples.py",
    "_logs/request.py",
    "_loops/comparison/contenders.py",
    "_loops/mpc/design.py",
    "_loops/report/page.py",
    "_records/integrals.py",
    "_records/time_responses.py",
}


def plain_strings(path):
    """Yield the strings of a file, but for docstrings and the Python side of a phrase."""
    tree, skipped = ast.parse(path.read_text("utf-8")), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            skipped.add(node.value)
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "Phrase":
            skipped.update(ast.walk(node.args[0]))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in skipped:
            yield node.value


def test_messages_take_keywords_and_calls_from_the_wording():
    found = [
        (name, text)
        for folder in REACHED
        for path in (PACKAGE / folder).rglob("*.py")
        if (name := path.relative_to(PACKAGE).as_posix()) not in PYTHON_ONLY
        for text in plain_strings(path)
        if PYTHON.search(text)
    ]
    assert not found


def test_each_phrase_has_no_python_and_only_real_flags(capsys):
    with pytest.raises(SystemExit):
        command_parser().parse_args(["tune", "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    phrases = [each for each in vars(wording).values() if isinstance(each, wording.Phrase)]
    assert phrases
    for phrase in phrases:
        assert str(phrase) == phrase.python
        with wording.for_the_command_line():
            assert not PYTHON.search(str(phrase))
            assert set(re.findall(r"--[a-z-]+", str(phrase))) <= flags
