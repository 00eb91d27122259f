"""Run a command, and turn whatever comes of it into output and an exit status."""

import json
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from typing import TextIO

from ddc._cli.check import check
from ddc._cli.look import look
from ddc._cli.options import command_parser
from ddc._cli.result import Exit, Result, WrongCall, strict
from ddc._cli.tune import tune
from ddc._errors import DDCError, collected, silenced
from ddc._progress import hidden
from ddc._wording import for_the_command_line

_COMMANDS = {"look": look, "tune": tune, "check": check}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the ``ddc`` command, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    as_json = "--json" in arguments  # also where the call is too wrong to parse
    with (
        for_the_command_line(),
        nullcontext() if sys.stderr.isatty() else hidden(),
        redirect_stdout(sys.stderr) if as_json else nullcontext(),
        silenced(Warning, ""),  # those of dependencies are for programmers
        collected() as caught,
    ):
        result = _run(arguments)

    cautions = list(dict.fromkeys(caught))
    for caution in cautions:
        _print(f"ddc: warning: {caution}", sys.stderr)
    _print(result.text, sys.stderr if as_json or "error" in result.values else sys.stdout)
    if as_json:
        values = {"status": result.status, **result.values, "warnings": cautions}
        _print(json.dumps(strict(values), indent=2, allow_nan=False), sys.stdout)
    return int(result.exit)


def _run(arguments: list[str]) -> Result:
    try:
        options = command_parser().parse_args(arguments)
        return _COMMANDS[options.command](options)
    except WrongCall as error:
        return _failure(Exit.WRONG_CALL, "wrong_call", str(error))
    except (DDCError, ImportError) as error:
        return _failure(Exit.REFUSED, "refused", str(error))
    except OSError as error:
        message = f"{error.filename}: {error.strerror}." if error.filename else str(error)
        return _failure(Exit.REFUSED, "refused", message)
    except KeyboardInterrupt:
        return _failure(Exit.INTERRUPTED, "interrupted", "Interrupted.")
    except Exception as error:
        message = (
            f"This is a fault in ddc, not a verdict on the log ({type(error).__name__}: {error}). "
            "Please report it, with the command and the log."
        )
        return _failure(Exit.REFUSED, "failed", message)


def _failure(exit: Exit, status: str, message: str) -> Result:
    return Result(exit, status, f"ddc: {message}", {"error": message})


def _print(text: str, stream: TextIO) -> None:
    """Print in any encoding, and keep a log's control characters from steering the terminal."""
    text = "".join(c if c.isprintable() or c.isspace() else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
