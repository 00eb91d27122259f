"""What the user of an identified model should know of it, though it allows a certificate."""

from collections.abc import Iterator

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._finding import Finding
from ddc._identification.effects.friction import Friction
from ddc._identification.excitation import only
from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.outputs import idle_inputs, unread_inputs
from ddc._identification.prediction_error.predictor import radius

#: The steady-state gain is unsettled if two standard errors exceed this share of it.
_UNSETTLED = 0.25

#: It is also unsettled if the log spans fewer of the slowest time constants than this.
_TIME_CONSTANTS = 3.0

#: A gain that varies by less than this share would be reported as varying by 0%.
_LEAST_VARIATION = 0.005

#: Dynamics that vary by less than this share are covered without a word.
_LEAST_DYNAMIC_VARIATION = 0.05

#: A set that uneven errors widened by this factor is worth a word.
_WIDENED = 2.0


def unsettled_gain(model: IdentifiedModel) -> Finding | None:
    """Say so if the log cannot settle the steady-state gain."""
    if not isinstance(model.source, PredictionError):
        return None
    m, length, at = model.m, model.source.samples.longest, np.array([1e-9])
    lead = "The log cannot settle the steady-state gain: "
    remedy = " If that gain matters, hold each input until the outputs come to rest."
    rates = np.abs(np.log(np.linalg.eigvals(model.plant.A).astype(complex) + 1e-12))
    if rates.min() * model.source.samples.count < _TIME_CONSTANTS:
        if any(isinstance(each, Friction) and each.positional for each in model.effects):
            return None  # a position drive has no steady-state gain
        return Finding(
            "unsettled_gain",
            f"{lead}the plant integrates, or is too slow for so short a log. A level or a position "
            "needs no more than this. If the plant does come to rest and that gain matters, hold "
            "each input until it does.",
        )
    if radius(model.plant.A) > np.exp(1 / length):
        return None
    family, gain = model.band.unit, model.plant.at(at)[0]
    random = family.deviations(at)[: max(len(model.parts), 1)]
    changes = np.concatenate(random, axis=1)[0] @ np.vstack([np.eye(m), gain])
    changes = np.linalg.solve(family.nominal.at(at)[0, :, m:], changes)
    acting = gain.any(axis=0)  # an input without effect has a finding of its own
    sizes = np.linalg.norm(gain[:, acting], axis=0)
    share = 2 * (np.linalg.norm(changes[..., acting], axis=(0, 1)) / sizes).max()
    if share > _UNSETTLED:
        return Finding(
            "unsettled_gain",
            f"{lead}it is known only to about {min(share, 10):.0%}.{remedy}",
        )
    return None


def effects(model: IdentifiedModel) -> list[Finding]:
    """Name what the model holds beside a linear plant."""
    return [effect.finding(model.logged) for effect in model.effects]


def without_effect(model: IdentifiedModel) -> Iterator[Finding]:
    """Name each input that moves no output, or only some of them."""
    assert isinstance(model.source, PredictionError)
    record, idle = model.record, idle_inputs(model.source)
    for j in idle:
        yield Finding(
            "idle_input",
            f"The log shows no effect of {record.inputs[j]} on {listing(record.measured)}. Check "
            "that it is connected and was moved far enough, or leave it out.",
            signal=record.inputs[j],
        )
    unmoved: dict[str, list[str]] = {}
    for output, part in zip(record.measured, model.parts, strict=False):
        for j in unread_inputs(part):
            if j not in idle:
                unmoved.setdefault(record.inputs[j], []).append(output)
    if unmoved:
        paths = [
            f"of {name} on {listing(unmoved[name])}" for name in record.inputs if name in unmoved
        ]
        yield Finding(
            "idle_path",
            f"The log shows no effect {'; '.join(paths)}. The model has none, and its "
            "uncertainty allows for one that the noise hides.",
            signal=only(list(unmoved)),
        )


def two_levels(model: IdentifiedModel) -> Finding | None:
    """Say so if an input took only two levels, through which every curve is a straight line."""
    record = model.logged
    names = [
        name for name, u in zip(record.inputs, record.u, strict=True) if len(np.unique(u)) == 2
    ]
    if not names:
        return None
    return Finding(
        "two_levels",
        f"Linearity was not tested, as {listing(names)} took only two levels.",
        signal=only(names),
    )


def direct_term(model: IdentifiedModel) -> Finding | None:
    """Say so if the model passes its inputs straight through."""
    if not model.plant.D.any() or not (model.exact or model.inputs_held):
        return None  # without held inputs it may be feedback, which no shift mends
    return Finding(
        "direct_term",
        "In this log the outputs follow the inputs of their own sample. If the logger writes the "
        f"input, waits, reads, and stores both in one row, use {wording.SHIFT}.",
    )


def varying_gain(model: IdentifiedModel) -> Finding | None:
    """Say so if the gain depends on the level of some signal."""
    names = model.record.inputs + model.record.measured
    shares = zip(names, model.unexplained_variation, strict=True)
    varying = {name: share for name, share in shares if share >= _LEAST_VARIATION}
    if not varying:
        return None
    amounts = listing([f"{share:.0%} with {name}" for name, share in varying.items()])
    return Finding(
        "nonlinear",
        f"The plant is nonlinear: over the log its gain varies by about {amounts}. The "
        "uncertainty was widened by as much, and covers only the logged range.",
        signal=only(list(varying)),
    )


def varying_dynamics(model: IdentifiedModel) -> Finding | None:
    """Say so if the time constants depend on the level of an output, which no curve undoes."""
    varying = {
        model.record.measured[each.output]: each.share
        for each in model.dynamics
        if each.share >= _LEAST_DYNAMIC_VARIATION
    }
    if not varying:
        return None
    amounts = listing([f"{share:.0%} with {name}" for name, share in varying.items()])
    return Finding(
        "varying_dynamics",
        f"The dynamics vary over the range, which no curve undoes: the response changes by about "
        f"{amounts}. The uncertainty was widened by as much. A log of a smaller range gives a "
        "faster loop there.",
        signal=only(list(varying)),
    )


def curve_beyond_linear_control(model: IdentifiedModel) -> Finding | None:
    """Rule out a linear controller's certificate where the set cannot span a curve's slopes."""
    if model.compensated:
        return None
    for curve in model.static_curves:
        name = (model.record.inputs + model.record.measured)[curve.signal]
        remedy = "log only the range in which the loop will work"
        if curve.dead_bands:
            cause = f"the gain may be zero with {name} {listing(curve.dead_bands)}"
        elif curve.unseen_bends:
            cause = (
                f"the curve of {name} bends sharply {listing(curve.unseen_bends)}, where too few "
                "levels were logged to bound its slope"
            )
            remedy = "log more levels there"
        elif not curve.at_input and len(model.plant.C) > 1 and not model.band.stable:
            cause = f"{name} has a curve, in a plant with several outputs that may be unstable"
        else:
            continue
        return Finding(
            "nonlinear",
            f"There is no certificate for a linear controller: {cause}. Use a design that undoes "
            f"the curve, or {remedy}.",
            signal=name,
        )
    return None


def uneven_errors(model: IdentifiedModel) -> Finding | None:
    """Say so if the prediction errors are far from stationary."""
    widened = max(spread.widened for spread in model.spreads)
    if not widened > _WIDENED:
        return None
    return Finding(
        "uneven_errors",
        "The model's errors are uneven, as from outliers, drift or nonlinearity, so the "
        f"uncertainty was widened up to {widened:.2g} times.",
    )
