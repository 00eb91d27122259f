"""Why an experiment does not determine its plant, in the user's signal names."""

from collections.abc import Sequence

import numpy as np

from ddc._arguments import listing
from ddc._identification.least_squares.fit import Fit
from ddc._numerics.linalg import Array, positive, row_norms
from ddc._numerics.tolerances import RANK
from ddc._records.excitation import joint_order
from ddc._records.noise_levels import rounding_noise
from ddc._records.record import Record
from ddc._records.repeats import held_outputs as held_outputs
from ddc._records.resampling import AVERAGED
from ddc._records.rest import RESTED

RICHER_INPUT = "Repeat the experiment with a richer input, such as ddc.excitation(...)."

#: A third dimension above this share of the first is more than any rounding of a sine.
_NO_SINE = 0.1

#: Rounding errors reach half a step, which is 1.73 of their standard deviation.
_ROUNDED = 1.8

NOT_HELD = (
    "The inputs were not held between samples, as a controller holds them: each sample depends on "
    "the next input too. ct.forced_response ramps the input of a continuous plant, and of a "
    "discrete one on a grid coarser than its dt. Sample the plant first, with plant.sample(dt), "
    "and simulate every step. On a rig, log as u(k) what is applied from sample k to k + 1."
)

STARTS_AT_STEP = (
    "If this is a step test whose log starts at the step, give the input before it: "
    "data.after_rest(u=...)."
)


def not_held(record: Record) -> bool:
    """Tell whether the inputs changed between samples, other than by resampling."""
    return not record.held and AVERAGED not in record.notes


def not_measured(record: Record) -> str | None:
    """Say so if some samples were computed or held, so that no claim about their errors holds."""
    computed = (note for note in (AVERAGED, RESTED) if note in record.notes)
    found = held_outputs(record) or next(computed, None)
    return found.message if found else None


def singular_values(W: Array, magnitude: Array) -> Array:
    """Return the singular values of `W` with each row divided by its magnitude."""
    return np.linalg.svd(W / positive(magnitude)[:, None], compute_uv=False)


def rank(values: Array) -> int:
    """Count the singular values that stand above rounding error."""
    return int(np.count_nonzero(values > RANK * max(values[0], 1.0)))


def dead_channels(record: Record) -> str | None:
    """Name the signals that never change."""
    for kind, samples, names in (
        ("input", record.u, record.inputs),
        ("measured signal", record.v, record.measured),
    ):
        if samples.shape[1] < 2:
            continue
        suspects = np.flatnonzero(samples[:, 0] == samples[:, -1])
        dead = [names[i] for i in suspects if (samples[i] == samples[i, 0]).all()]
        if dead:
            remedy = (
                f"{STARTS_AT_STEP} Otherwise leave it out, or excite it with an input such as "
                "ddc.excitation(...)."
                if kind == "input"
                else "Check the sensor and that an input reaches it, or leave it out."
            )
            return (
                f"The {kind} {listing(dead)} is constant throughout: a dead channel carries no "
                f"excitation, and its effect cannot be told from an offset. {remedy}"
            )
    return None


def single_sine(record: Record, exact: bool = True) -> str | None:
    """Say so if the only experiment was driven by nothing but one sine per input.

    Unless the data are `exact`, the plant's response to the sine's rounding errors is lost.
    """
    u = record.u
    if len(record.lengths) > 1 or u.shape[1] < 6:
        return None
    if not all(_second_order(row) or (not exact and _rounded_sine(row)) for row in u):
        return None
    return (
        f"The input {listing(record.inputs)} is a single sine, pulse or ramp: it is "
        f"persistently exciting of order 2 at most. {RICHER_INPUT}"
    )


def _second_order(u: Array) -> bool:
    a, b, c, d, e = u[:5] / (np.abs(u[:5]).max() or 1.0)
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
        return f"{lead}: {listing(still)} is constant within each experiment. {RICHER_INPUT}"
    unit = W / row_norms(W)[:, None]
    for i, j in np.argwhere(np.triu(np.abs(unit @ unit.T), 1) > 1 - 1e-12):
        if rank(singular_values(W[[i, j]], magnitude[[i, j]])) < 2:
            return (
                f"{lead}: {names[j]} duplicates {names[i]}, up to a factor. Leave one of them "
                "out, or excite them independently."
            )
    if rank(singular_values(W[:inputs], magnitude[:inputs])) < inputs:
        together = [names[i] for i in weakest_rows(W[:inputs], magnitude[:inputs])]
        return f"{lead}: the inputs {listing(together)} move together. {RICHER_INPUT}"
    rows = weakest_rows(W, magnitude)
    together = [names[i] for i in rows]
    if rows[0] < inputs:
        return (
            f"{lead}: {listing(together)} move together, as under pure feedback or a very simple "
            "input. Add an exciting signal, such as ddc.excitation(...), to the input."
        )
    return (
        f"{lead}: {listing(together)} move together, so the input does not excite every state. "
        "Leave out a redundant state, or combine short runs from different initial states."
    )


NO_SPARE_SAMPLES = (
    "There are no spare samples to confirm that the data are exact, so noise would go unnoticed. "
    "Record more samples."
)


UNLOGGED = (
    "The residuals are not noise: they follow from the sample before, as they do if a state was "
    "not logged, the input is delayed or a disturbance drifts. Log the missing state, or use "
    "ddc.InputOutputData with ddc.OutputFeedback."
)


SINGLE_STEPS = (
    "Runs of a single step cannot show a state that was not logged and starts each run at rest, "
    "such as an actuator's lag. Record runs of 3 samples or more, from the same assorted states."
)


def short_runs(steps: int) -> str:
    """Ask for runs of at least this many steps."""
    return (
        "The runs are too short to show a state that was not logged, such as an actuator's lag, "
        "so a simpler plant than the true one could explain them. Record longer runs, of "
        f"{steps + 1} samples or more."
    )


def absorbed_offset(fit: Fit, record: Record) -> str | None:
    """Say so if the fit would absorb an offset without leaving any residual."""
    if record.offset or record.origin is not None or not fit.absorbs_constant():
        return None
    if any(not v[:, 0].any() for _, v in record.experiments()):
        return None  # a start at exactly zero shows that the signals are deviations
    return (
        "The inputs add up to a constant, so an offset in the measurements cannot be told from "
        "their effect. Record a rest period too, or give the equilibrium with data.around(...)."
    )


def offset_evident(fit: Fit, record: Record) -> bool:
    """Tell whether a constant term would explain significantly more of the data."""
    chance = fit.constant_significance()
    if chance > 0.05:
        return False
    # A measurement that never comes near zero makes an offset likely beforehand.
    low, high = record.v.min(axis=1), record.v.max(axis=1)
    far = (low > 0.2 * high) | (high < 0.2 * low)
    return chance < 1e-5 or (bool(far.any()) and fit.spare >= 50 and fit.factor.mass >= 50)


OFFSET_ADVICE = (
    "The data show a constant offset, which biases the design. Call data.remove_offset() if "
    "it is unknown, or data.around(...) if you know the equilibrium."
)
