"""What a printed design says of its measured disturbances."""

from collections.abc import Iterator

import numpy as np

from ddc._arguments import listing
from ddc._loops.analysis.disturbance_steps import (
    DisturbanceSteps,
    FittedDisturbances,
    fed_forward,
)
from ddc._models.law import Law
from ddc._numerics.linalg import Array

#: An error below this share of the one without feedforward is printed as "under" that share. No
#: fitted model is more exact.
_LEAST_SHARE = 1e-3

#: An output that moves by less than this share of another's error is not reached by that step.
_ROUNDING = 1e-10

_ON_THE_MODEL = (
    "The errors after a disturbance's step are those of the fitted model, without noise or limits. "
    "A real plant differs from it, so expect to gain less: the plausible plants are a sample, and "
    "not a bound."
)


def disturbance_sentences(upsets: DisturbanceSteps | None) -> Iterator[str]:
    """Say where the figures on feedforward hold."""
    if upsets is None:
        return
    yield _ON_THE_MODEL
    if upsets.unstable:
        drawn = upsets.unstable + len(upsets.plausible)
        yield (
            f"Those errors leave out {upsets.unstable} of {drawn} plausible plants, on which the "
            "loop does not come to rest."
        )


def disturbance_rows(
    law: Law, fitted: FittedDisturbances | None, upsets: DisturbanceSteps | None
) -> Iterator[tuple[str, str]]:
    """Yield the rows on which disturbances are fed forward, and on what that gains."""
    names = law.feedforward.names if law.feedforward else fitted.names if fitted else ()
    used = fed_forward(law)
    if used:
        yield "fed forward", listing(used, len(used))
    idle = [name for k, name in enumerate(names) if fitted and not fitted.acts[k]]
    if ignored := [name for name in idle if name not in used]:
        yield "ignored", f"{listing(ignored, len(ignored))}: the log shows no effect"
    if left := [name for name in names if name not in used and name not in idle]:
        yield "not fed forward", f"{listing(left, len(left))}: left to feedback"
    if upsets is not None:
        for k, name in enumerate(upsets.names):
            if name in used:
                yield f"step of {upsets.sizes[k]:g} in {name}", "\n".join(_gains(law, upsets, k))


def _gains(law: Law, upsets: DisturbanceSteps, k: int) -> Iterator[str]:
    """Yield lines on the tracked outputs' errors after the step in disturbance `k`."""
    responses = [upsets.without, upsets.fed_forward, *upsets.plausible]
    peaks = np.array([each.peak for each in responses])
    usual = peaks[:2].max(axis=0)
    sums = float(law.dt) * np.array([each.summed(usual) for each in responses])
    time = "samples" if law.dt is True else law.unit or "time units"
    for i in law.tracked:
        if usual[i, k] > _ROUNDING * usual[list(law.tracked), k].max():
            name = law.measured[i]
            yield f"peak error in {name}: {_compared(peaks[:, i, k])}"
            yield f"summed error, [{name}] * {time}: {_compared(sums[:, i, k])}"
    if limited := _limited(law, upsets.fed_forward.values[:, len(law.measured) :, k]):
        yield f"that step can drive {listing(limited)} to a limit, where these figures do not hold"


def _compared(errors: Array) -> str:
    """Word an error without feedforward, then with it, and then on each plausible plant."""
    without, fitted = errors[:2]
    least = _LEAST_SHARE * without if np.isfinite(without) else 0.0

    def worded(error: float) -> str:
        if not np.isfinite(error):
            return "unbounded"
        return f"under {_rounded(least)}" if error < least else _rounded(error)

    text = f"{worded(fitted)} with feedforward, {worded(without)} without"
    if worded(worst := errors[1:].max()) != worded(fitted):
        text += f"\n  with it, on plausible plants: up to {worded(worst)}"
    return text


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _limited(law: Law, moves: Array) -> list[str]:
    """Return the inputs that these moves, shaped (time, inputs), or their opposites would limit."""
    room = np.abs(law.limits - law.point[: len(law.inputs)]).min(axis=0)
    return [law.inputs[j] for j in np.flatnonzero(np.abs(moves).max(axis=0) > room)]
