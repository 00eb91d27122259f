"""``ddc tune``: a controller from a log."""

import math
from argparse import Namespace
from collections.abc import Callable
from functools import partial

import numpy as np

from ddc._cli.destinations import Destinations
from ddc._cli.log import existing_file, log_values, read_log, require_count, require_signals
from ddc._cli.result import Exit, Result, WrongCall, finding_values
from ddc._data.input_output import InputOutputData
from ddc._design.design import Design
from ddc._designers.compare import compare
from ddc._designers.loop_designer import LoopDesigner
from ddc._designers.pid import PID
from ddc._designers.predictive import Predictive
from ddc._designers.tracking import Tracking
from ddc._errors import warn
from ddc._loops.pid.design import PIDDesign
from ddc._loops.pid.gains import PER_LOOP
from ddc._numerics.linalg import Array

_METRICS = ("settling_time", "overshoot", "recovery_time", "peak", "worst_peak", "input_noise")


def tune(options: Namespace) -> Result:
    """Design a controller, compare it with the present one, and write the files asked for."""
    log = existing_file(options.log)
    require_signals(options)
    _require_fitting_flags(options)
    destinations = Destinations(options, log)
    data = read_log(options)
    designer, present = _designer(options, data), _present(options, data)
    if data.dt is True:
        warn("The log has no period, so all times count samples. Give --time or --dt.")

    design = designer.design(data)
    lines, values = [str(design)], _design_values(design)
    if present is not None:
        comparison = compare(data, {"present": present, "new": design})
        lines += ["", str(comparison)]
        values["comparison"] = comparison.table.to_dict("index")
    files = destinations.write(design, data, present)
    lines += [f"Wrote {file}" for file in files]
    values = {"controller": options.controller, **values, "log": log_values(data), "files": files}
    if design.certified:
        return Result(Exit.GOOD, "certified", "\n".join(lines), values)
    return Result(Exit.UNCERTIFIED_OR_CHANGED, "uncertified", "\n".join(lines), values)


def _require_fitting_flags(options: Namespace) -> None:
    if options.controller == "predictive" and options.c is not None:
        raise WrongCall(
            "--c cannot export a predictive controller, which solves an optimisation each sample. "
            "Use --controller tracking, which limits only the inputs, or leave out --c."
        )
    for keyword in ("horizon", "rate_limits", "output_limits"):
        if options.controller != "predictive" and getattr(options, keyword) is not None:
            raise WrongCall(f"--{keyword.replace('_', '-')} needs --controller predictive.")
    if any(low >= 0 or high <= 0 for low, high in options.rate_limits or ()):
        raise WrongCall("--rate-limits must let an input fall and rise, as in --rate-limits -2 2.")


def _limits(
    pairs: list[list[float]] | None, flag: str, count: int, kind: str
) -> tuple[Array, Array] | None:
    """Return the low and the high limit of each signal."""
    if pairs is None:
        return None
    require_count(pairs, flag, count, kind)
    for low, high in pairs:
        if low >= high:
            raise WrongCall(
                f"{flag} takes a low limit and then a higher one, not {low:g} {high:g}."
            )
    lows, highs = np.broadcast_to(pairs, (count, 2)).T
    return lows, highs


def _tracked(names: list[str] | None, data: InputOutputData) -> list[str] | None:
    chosen = data.outputs if names is None else list(dict.fromkeys(names))
    choice = ", ".join(map(repr, data.outputs))
    for name in chosen:
        if name not in data.outputs:
            raise WrongCall(f"--tracked names {name!r}, which is not among the outputs: {choice}.")
    if len(chosen) > len(data.inputs):
        raise WrongCall(
            f"Each set point needs an input, so only {len(data.inputs)} of the outputs {choice} "
            "can have one. Say which with --tracked."
        )
    return None if names is None else chosen


def _designer(options: Namespace, data: InputOutputData) -> LoopDesigner:
    inputs, outputs, noise = len(data.inputs), len(data.outputs), options.input_noise
    require_count(noise, "--input-noise", inputs, "input")
    make: Callable[..., LoopDesigner]
    if options.controller == "predictive":
        make = partial(
            Predictive,
            options.horizon,
            rate_limits=_limits(options.rate_limits, "--rate-limits", inputs, "input"),
            output_limits=_limits(options.output_limits, "--output-limits", outputs, "output"),
        )
    elif options.controller == "tracking":
        make = partial(Tracking)
    else:
        make = partial(PID, options.controller)
    try:
        return make(
            limits=_limits(options.limits, "--limits", inputs, "input"),
            tracked=_tracked(options.tracked, data),
            settling_time=options.settling_time,
            peak=options.peak,
            input_noise=noise[0] if noise and len(noise) == 1 else noise,
            confidence=options.confidence,
            linear=options.linear,
        )
    except ValueError as error:
        raise WrongCall(str(error)) from None


def _present(options: Namespace, data: InputOutputData) -> tuple[float, float, float] | None:
    if options.present is None:
        return None
    Kc, Ti, Td = options.present
    if len(data.inputs) > 1 or len(data.outputs) > 1:
        raise WrongCall("--present describes one loop, so it needs one --input and one --output.")
    if not (0 < abs(Kc) < math.inf and Ti > 0 and 0 <= Td < math.inf):
        raise WrongCall(
            "--present takes a gain other than 0, a positive integral time (inf for none), and a "
            "derivative time (0 for none), as in --present 0.5 200 0."
        )
    return Kc, Ti, Td


def _design_values(design: Design) -> dict[str, object]:
    """Describe the design for scripts."""
    report = design._report()
    return {
        "certified": design.certified,
        "confidence": design.confidence,
        "gains": _loops(design) if isinstance(design, PIDDesign) else None,
        "metrics": {name: getattr(design.metrics, name) for name in _METRICS},
        "findings": finding_values(design.findings),
        "remarks": report.sentences,
    }


def _loops(design: PIDDesign) -> list[dict[str, object]]:
    """Return each loop's settings, and whether they act on signals with a curve undone."""
    gains, law = design.gains, design._law
    names = law.inputs + law.measured
    curved = {names[i] for i in law.compensation.curves}
    loops: list[dict[str, object]] = []
    for i, (output, moved) in enumerate(gains.pairing):
        kp, ki, kd = gains.kp[i], gains.ki[i], gains.kd[i]
        loops.append(
            {
                "output": output,
                "input": moved,
                "Kc": kp,
                "Ti": kp / ki if ki else None,
                "Td": abs(kd / kp) if kp else None,
                **{name: getattr(gains, name)[i] for name in (*PER_LOOP, "notch_period")},
                "delayed": gains.delayed,
                "needs_curve": bool(curved & {output, moved}),
            }
        )
    return loops
