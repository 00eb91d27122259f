"""``ddc check``: a saved design against a new log."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace

from ddc._arguments import listing
from ddc._cli.log import existing_file, log_values, read_log
from ddc._cli.result import Exit, Result, WrongCall
from ddc._errors import DataError
from ddc._load import load
from ddc._loops.design.law_design import LawDesign

_EXITS = {"unchanged": Exit.GOOD, "changed": Exit.UNCERTIFIED_OR_CHANGED, "unclear": Exit.UNCLEAR}


def check(options: Namespace) -> Result:
    """Tell whether the plant has changed since the design was made."""
    existing_file(options.log)
    design = load(existing_file(options.design))
    if not isinstance(design, LawDesign):
        raise DataError(
            f"{options.design} is a gain on the state or the past, and has no model to compare "
            "with a new log. Give a design from ddc tune --save."
        )
    law = design._law
    disturbances = law.feedforward.names if law.feedforward else ()
    by_design = not (options.input and options.output)
    options.input = options.input or list(law.inputs)
    options.output = options.output or list(law.measured)
    options.disturbance = options.disturbance or list(disturbances)
    try:
        data = read_log(options)
    except DataError as error:
        if not by_design:
            raise
        raise DataError(
            f"{error} (Columns go by the design's names, unless --input and --output give others.)"
        ) from None
    record = replace(
        data._record,
        inputs=_as_designed(data.inputs, law.inputs, "--input"),
        measured=_as_designed(data.outputs, law.measured, "--output"),
    )
    if disturbances and not set(data.disturbances) <= set(disturbances):
        names = _as_designed(data.disturbances, disturbances, "--disturbance")
        record = replace(record, disturbances=names)
    health = design.check(data._holding(record))
    values = {
        "certified": health.certified,
        "confidence": health.confidence,
        "remarks": health._report().sentences,
        "log": log_values(data),
    }
    return Result(_EXITS[health.status], str(health.status), str(health), values)


def _as_designed(names: Sequence[str], designed: Sequence[str], flag: str) -> tuple[str, ...]:
    """Give columns the design's names. Those that have one keep it, and the rest go in order."""
    if len(names) != len(designed):
        raise WrongCall(f"Give {flag} once for each of the design's {listing(designed)}, in order.")
    unclaimed = (name for name in designed if name not in names)
    return tuple(name if name in designed else next(unclaimed) for name in names)
