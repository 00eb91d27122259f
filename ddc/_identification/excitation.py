"""Whether an experiment determines a model at all, which every fit must know before it starts."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._finding import Finding
from ddc._numerics.linalg import Array, positive, row_norms
from ddc._numerics.tolerances import RANK
from ddc._records.excitation import joint_order
from ddc._records.noise_levels import rounding_noise
from ddc._records.record import Record

#: A third dimension above this share of the first is more than any rounding of a sine.
_NO_SINE = 0.1

#: Rounding errors reach half a step, which is 1.73 of their standard deviation.
_ROUNDED = 1.8


#: The tests for feedback look at this many samples.
FEEDBACK_SAMPLES = 5000

#: An input counts as coloured if white noise would look so this rarely.
_CHANCE_COLOURED = 1e-4


def experiment_advice() -> str:
    return (
        "Record a test in which each input steps up and down on its own, far enough to move the "
        "outputs well beyond their noise and long enough for them to settle, or for a level or a "
        f"position to reach a steady slope: {wording.STEP_GENERATOR}, to random levels."
    )


def richer_input_advice() -> str:
    return f"Repeat the experiment with a richer input, such as {wording.RANDOM_STEPS}."


def starts_at_step_advice() -> str:
    return (
        "If this is a step test whose log starts at the step, give the input before it: "
        f"{wording.AFTER_REST}."
    )


def only(names: Sequence[str]) -> str | None:
    """Return the name for a finding's `signal`, if a single signal is concerned."""
    return names[0] if len(names) == 1 else None


def singular_values(W: Array, magnitude: Array) -> Array:
    """Return the singular values of `W` with each row divided by its magnitude."""
    return np.linalg.svd(W / positive(magnitude)[:, None], compute_uv=False)


def rank(values: Array) -> int:
    """Count the singular values that stand above rounding error."""
    return int(np.count_nonzero(values > RANK * max(values[0], 1.0)))


def dead_channels(record: Record) -> Finding | None:
    """Name the signals that never change."""
    for kind, samples, names in (
        ("input", record.u, record.inputs),
        ("measured signal", record.v, record.measured),
    ):
        if samples.shape[1] < 2:
            continue
        suspects = (samples[:, 0] == samples[:, -1]).nonzero()[0].tolist()
        dead = [names[i] for i in suspects if (samples[i] == samples[i, 0]).all()]
        if dead:
            remedy = (
                f"{starts_at_step_advice()} Otherwise leave it out, or excite it with an input "
                f"such as {wording.RANDOM_STEPS}."
                if kind == "input"
                else "Check the sensor and that an input reaches it, or leave it out."
            )
            return Finding(
                "dead_channel",
                f"The {kind} {listing(dead)} is constant throughout: a dead channel carries no "
                f"excitation, and its effect cannot be told from an offset. {remedy}",
                signal=only(dead),
            )
    return None


def single_sine(record: Record, exact: bool = True) -> Finding | None:
    """Say so if the only experiment was driven by nothing but one sine per input.

    Unless the data are `exact`, the plant's response to the sine's rounding errors is lost.
    """
    u = record.u
    if len(record.lengths) > 1 or u.shape[1] < 6:
        return None
    if not all(_second_order(row) or (not exact and _rounded_sine(row)) for row in u):
        return None
    return Finding(
        "single_sine",
        f"The input {listing(record.inputs)} is a single sine, pulse or ramp: it is "
        f"persistently exciting of order 2 at most. {richer_input_advice()}",
        signal=only(record.inputs),
    )


def _second_order(u: Array) -> bool:
    first = u[:5].tolist()
    peak = max(map(abs, first)) or 1.0
    a, b, c, d, e = (sample / peak for sample in first)
    if abs(a * (c * e - d * d) - b * (b * e - c * d) + c * (b * d - c * c)) > 1e-9:
        return False  # five samples already show order 3
    return joint_order([u[None]], 3) <= 2


def _rounded_sine(u: Array) -> bool:
    """Tell whether shifted copies of `u` span two dimensions, but for an offset and rounding."""
    # Shifts of every size tell slow sines apart as well as fast ones.
    reach = len(u) // 2
    shifts = np.unique(np.round(float(reach) ** np.linspace(0, 1, 12)).astype(int)) - 1
    starts = np.linspace(0, len(u) - reach, min(len(u) - reach + 1, 400)).astype(int)
    copies = u[shifts[:, None] + starts]
    values = np.linalg.svd(copies - copies.mean(axis=1, keepdims=True), compute_uv=False)
    if values[2] > _NO_SINE * values[0]:
        return False
    left = np.linalg.norm(values[2:]) / np.sqrt((len(shifts) - 2) * (len(starts) - 2))
    return bool(left < _ROUNDED * rounding_noise(u[None])[0])


def weakest_rows(W: Array, magnitude: Array) -> list[int]:
    """Return the rows that make up the least excited direction of `W`."""
    direction = np.abs(np.linalg.svd(W / positive(magnitude)[:, None])[0][:, -1])
    return np.flatnonzero(direction > 0.02 * direction.max()).tolist()


def dependence(W: Array, magnitude: Array, names: Sequence[str], inputs: int) -> str:
    """Explain why the rows of `W`, of which the first `inputs` are inputs, are dependent."""
    values = singular_values(W, magnitude)
    lead = f"The data have rank {rank(values)} where {len(W)} is needed"
    still = [names[i] for i in np.flatnonzero(row_norms(W) <= RANK * magnitude).tolist()]
    if still:
        return (
            f"{lead}: {listing(still)} is constant within each experiment. {richer_input_advice()}"
        )
    unit = W / row_norms(W)[:, None]
    for i, j in np.argwhere(np.triu(np.abs(unit @ unit.T), 1) > 1 - 1e-12):
        if rank(singular_values(W[[i, j]], magnitude[[i, j]])) < 2:
            return (
                f"{lead}: {names[j]} duplicates {names[i]}, up to a factor. Leave one of them "
                "out, or excite them independently."
            )
    if rank(singular_values(W[:inputs], magnitude[:inputs])) < inputs:
        together = [names[i] for i in weakest_rows(W[:inputs], magnitude[:inputs])]
        return f"{lead}: the inputs {listing(together)} move together. {richer_input_advice()}"
    rows = weakest_rows(W, magnitude)
    together = [names[i] for i in rows]
    if rows[0] < inputs:
        return (
            f"{lead}: {listing(together)} move together, as under pure feedback or a very simple "
            f"input. Add an exciting signal, such as {wording.RANDOM_STEPS}, to the input."
        )
    return (
        f"{lead}: {listing(together)} move together, so the input does not excite every state. "
        "Leave out a redundant state, or combine short runs from different initial states."
    )


def varied_inputs(u: Array) -> Array:
    """Drop long holds, and inputs of three levels or fewer, which no linear controller sends."""
    u = u[:, :FEEDBACK_SAMPLES]
    if np.mean(np.diff(u) == 0) > 0.5:
        u = u[:, np.append(True, np.diff(u).any(axis=0))]
    return u[[len(np.unique(row)) > 3 for row in u]]


def coloured(u: Array) -> bool:
    """Tell whether any input has a significant autocorrelation (Box and Pierce, 1970)."""
    u = u - u.mean(axis=1, keepdims=True)
    u = u / positive(row_norms(u))[:, None]
    shifts = range(1, 5)
    score = u.shape[1] * sum(np.einsum("ij,ij->i", u[:, k:], u[:, :-k]) ** 2 for k in shifts)
    return bool(chdtrc(len(shifts), np.max(score, initial=0.0)) < _CHANCE_COLOURED)


def may_be_fed_back(record: Record) -> bool:
    """Tell whether some input looks like no test signal: neither binary, held nor white."""
    return not record.test_signal and coloured(varied_inputs(record.u))


def changed_between_samples(record: Record) -> bool:
    """Tell whether the inputs are known not to have been held, other than by resampling."""
    return not record.held and not record.noted("averaged")
