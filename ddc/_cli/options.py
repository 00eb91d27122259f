"""The commands' flags, and their help."""

import argparse
import codecs
import math
import re
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from typing import NoReturn

from ddc._cli.result import WrongCall

_EXAMPLES = {
    "look": """\
  ddc look log.csv
  ddc look log.csv --time t --input valve --output flow""",
    "tune": """\
  ddc tune log.csv --time t --input valve --output flow --limits 0 100
  ddc tune log.csv --time t --input valve --output flow --limits 0 100 \\
      --controller pi --present 0.5 200 0 --report flow.html --save flow.json""",
    "check": """\
  ddc check flow.json new.csv --time t
  ddc check flow.json new.csv --time t --input FC101.OP --output FC101.PV""",
}

_EXIT_STATUSES = """\
exit status:
  0  certified, or unchanged     3  uncertified, or changed
  1  a refusal                   4  unclear
  2  a wrong call"""


class _Parser(argparse.ArgumentParser):
    """A parser that raises its complaints, and knows every form of negative number."""

    def __init__(self, prog: str, description: str, epilog: str) -> None:
        super().__init__(
            prog=prog,
            description=description,
            epilog=f"examples:\n{epilog}\n\n{_EXIT_STATUSES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        # By itself, argparse takes -1e3 and -inf for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf(inity)?$)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        raise WrongCall(f"{message}. See {self.prog} --help.")


def _number(wanted: str, accepts: Callable[[float], bool]) -> Callable[[str], float]:
    """Return a converter for a flag that takes only some numbers."""

    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if math.isnan(value) or not accepts(value):
            raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")
        return value

    return convert


_any_number = _number("a number, such as 2.5 or inf", lambda value: True)
_finite = _number("a number, such as 2.5", math.isfinite)
_positive = _number("a positive number", lambda value: 0 < value < math.inf)
_peak = _number("above 1, where 1.3 is gentle and 2 is brisk", lambda value: 1 < value < math.inf)
_level = _number("from 0.5 to below 1, such as 0.99, or none", lambda value: 0.5 <= value < 1)


def _whole(text: str) -> int:
    if not re.fullmatch(r"[-+]?\d+", text):
        raise argparse.ArgumentTypeError(f"must be a whole number, not {text!r}")
    return int(text)


def _count(text: str) -> int:
    if _whole(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, not {text!r}")
    return int(text)


def _confidence(text: str) -> float | None:
    return None if text.lower() == "none" else _level(text)


def _header(text: str) -> int | str | None:
    if text.isdecimal():
        return int(text)
    if text.lower() not in ("none", "infer"):
        raise argparse.ArgumentTypeError(f"must be a row number from 0, or none, not {text!r}")
    return None if text.lower() == "none" else "infer"


def _separator(text: str) -> str:
    separator = {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)
    if len(separator) != 1 or separator in '\r\n"':
        raise argparse.ArgumentTypeError(f"must be one character, tab or space, not {text!r}")
    return separator


def _encoding(text: str) -> str:
    try:
        "".encode(codecs.lookup(text).name)  # some codecs, such as hex, are not for text
    except LookupError:
        raise argparse.ArgumentTypeError(
            f"must be an encoding, such as utf-8 or cp1252, not {text!r}"
        ) from None
    return text


def _version() -> str:
    try:
        return version("ddc-control")
    except PackageNotFoundError:
        return "(not installed)"


def command_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = _Parser(
        "ddc",
        "A log in; a controller with a checkable guarantee out, or a plain reason why not.",
        "\n".join(_EXAMPLES.values()),
    )
    parser.add_argument("--version", action="version", version=f"ddc {_version()}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        description = f"{summary.capitalize()}."
        return commands.add_parser(
            name, help=summary, description=description, epilog=_EXAMPLES[name]
        )

    look = command("look", "list a log's columns; given columns, say what the log is good for")
    tune = command("tune", "design a controller from a log")
    check = command("check", "tell from a new log whether the plant has changed since a design")
    look.usage = "ddc look LOG [--input COLUMN --output COLUMN] [options]"
    tune.usage = "ddc tune LOG --input COLUMN --output COLUMN [options]"
    check.usage = "ddc check DESIGN LOG [options]"
    check.add_argument("design", metavar="DESIGN", help="a file from ddc tune --save")
    for each in (look, tune, check):
        each.add_argument("log", metavar="LOG", help="delimited text, .xlsx, .mat, .npz or JSON")
        each.add_argument(
            "--json", action="store_true", help="print one JSON object; all else goes to stderr"
        )
        _add_columns(each, "By default, the design's names. " if each is check else "")
    _add_controller(tune)
    _add_files(tune)
    for each in (look, tune, check):
        _add_log_form(each)
    return parser


def _add_columns(parser: argparse.ArgumentParser, default: str) -> None:
    group = parser.add_argument_group(
        "columns", f"{default}By name, or by position from 0.\nRepeat a flag for several columns."
    )
    for flag, meaning in (
        ("--input", "what the controller sets, such as a valve"),
        ("--output", "what it measures, such as a flow"),
        ("--disturbance", "a measured signal that moves the outputs and cannot be set"),
        ("--time", "the clock; give it twice for a date and a time of day"),
    ):
        group.add_argument(flag, action="append", default=[], metavar="COLUMN", help=meaning)
    group.add_argument("--dt", type=_positive, metavar="PERIOD", help="the sampling period")


def _add_controller(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the controller", "All is in the log's units.").add_argument
    add(
        "--controller",
        choices=("pid", "pi", "tracking", "predictive"),
        default="pid",
        help="pid by default; tracking is offset-free LQG, and predictive is MPC",
    )
    for flag, meaning in (
        ("--limits", "the inputs' limits: once for all, or once for each; inf for none"),
        ("--rate-limits", "for predictive: the inputs' least and greatest change per sample"),
        ("--output-limits", "for predictive: soft limits on the outputs"),
    ):
        add(flag, action="append", nargs=2, type=_any_number, metavar=("LOW", "HIGH"), help=meaning)
    add("--horizon", type=_count, metavar="SAMPLES", help="for predictive: how far to plan")
    add(
        "--tracked",
        action="append",
        metavar="OUTPUT",
        help="the name of an output that gets a set point; by default, all do",
    )
    add("--settling-time", type=_positive, metavar="TIME", help="of a set-point step, to 5%%")
    add(
        "--peak",
        type=_peak,
        default=1.6,
        help="the largest sensitivity: 1.3 is gentle, 2 is brisk, and the default is %(default)s",
    )
    add(
        "--input-noise",
        action="append",
        type=_positive,
        metavar="SIZE",
        help="the standard deviation that sensor noise may cause in the inputs, or in each",
    )
    add(
        "--confidence",
        type=_confidence,
        default=0.99,
        metavar="LEVEL",
        help="of the certificate: %(default)s by default, or none for no certificate",
    )
    add("--linear", action="store_true", help="do not undo a curve or friction that the log shows")
    add(
        "--present",
        nargs=3,
        type=_any_number,
        metavar=("KC", "TI", "TD"),
        help="compare with the PID that runs today: standard form, times in the clock's unit",
    )


def _add_files(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("files to write").add_argument
    add("--report", metavar="FILE", help="an HTML page, with the verdict, the gains and plots")
    add("--save", metavar="FILE", help="the design as JSON, for ddc check")
    add("--c", metavar="FOLDER", help="the controller in C99, as NAME.h and NAME.c")
    add("--c-name", metavar="NAME", help="starts the names in the C; controller by default")
    add("--precision", choices=("double", "float"), help="of the C; double by default")


def _add_log_form(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "reading the log", "The file's form is detected. These are for when a message asks."
    ).add_argument
    add("--hold", action="store_true", help="the log was written on change, or at several rates")
    add("--time-format", metavar="FORMAT", help="of the stamps, such as '%%d.%%m.%%Y %%H:%%M:%%S'")
    add("--sep", type=_separator, help="the separator: one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", type=_encoding, help="the text encoding, such as cp1252")
    add(
        "--header",
        type=_header,
        default="infer",
        metavar="ROW",
        help="the row of names, counting from 0, or none",
    )
    add("--sheet", help="the sheet of a workbook, by name or by position from 0")
    add("--variable", help="the matrix or struct in a .mat or .npz file")

    add = parser.add_argument_group("preparing the log", "In this order.").add_argument
    add(
        "--crop",
        nargs=2,
        type=_any_number,
        metavar=("START", "STOP"),
        help="keep only this stretch, with time counted from the first sample",
    )
    add(
        "--shift",
        type=_whole,
        metavar="SAMPLES",
        help="make the outputs later: 1 mends a logger that writes, waits, and then reads",
    )
    add(
        "--after-rest",
        action="append",
        type=_finite,
        metavar="VALUE",
        help="for a log that starts at its step: the input at which the plant rested before",
    )
    add("--resample", type=_positive, metavar="PERIOD", help="go to a multiple of the period")
