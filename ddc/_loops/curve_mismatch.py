"""A log's model as a law meets it that undoes the curves of another log.

What is left between the law's curve and the plant's is a gain that varies over the range. The
model is centred on that gain, and its uncertainty set spans all of its values.
"""

from dataclasses import dataclass, field, fields

import numpy as np

from ddc._arguments import listing
from ddc._identification.effects.static_curve import StaticCurve
from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.confidence_band import Departures
from ddc._models.compensation import Compensation
from ddc._numerics.linalg import Array

#: Slopes that differ by less than this share are the same, but for rounding.
_SAME_SLOPE = 1e-9


@dataclass(frozen=True, eq=False)
class MismatchedModel(IdentifiedModel):
    """A model whose `scale` is in the linear signals of a law, and not in its own."""

    #: For each of ``[u; y]``, the share by which the gain varies because the curves differ.
    mismatch: Array = field(kw_only=True)
    #: The positions in ``[u; y]`` at which the law undoes a curve.
    undone: frozenset[int] = field(kw_only=True)
    #: What a certificate leaves open of the law's compensation, as sentences.
    caveats: tuple[str, ...] = field(kw_only=True)

    @property
    def provisos(self) -> list[str]:
        """What a certificate assumes of effects and of the law's compensation."""
        log = self.logged
        reworded = {each.proviso(log): each.linear_proviso(log) for each in self._left_in_loop}
        return [*(reworded.get(each, each) for each in super().provisos), *self.caveats]

    @property
    def _left_in_loop(self) -> list[StaticCurve]:
        """The log's curves on signals for which a law with other curves has none."""
        if not self.compensated:
            return []
        return [each for each in self.static_curves if each.signal not in self.undone]

    @property
    def beyond_proof(self) -> bool:
        """Whether the uncertainty set cannot span the mismatch.

        That of exact data has no term for it. With several outputs, a varying gain at one sensor
        is such a term only if the plant is stable. Nothing bounds the slope in a dead band.
        """
        if self.exact:
            return bool(self.mismatch.any())
        if any(each.dead_bands or each.unseen_bends for each in self._left_in_loop):
            return True
        at_sensors = self.mismatch[self.m :]
        return bool(at_sensors.any() and len(at_sensors) > 1 and not self.band.stable)

    def _departures(self) -> Departures:
        own, m = super()._departures(), self.m
        if not self.mismatch.any():
            return own
        # Gains in series multiply, while the set's blocks add.
        shares = (1 + own.variation) * (1 + self.mismatch) - 1
        at_inputs, at_sensors = 1 + shares[:m].max(), 1 + shares[m:].max()
        if at_inputs > at_sensors:
            shares[m:] *= at_inputs
        else:
            shares[:m] *= at_sensors
        greatest = (1 + self.mismatch[:m].max()) * (1 + self.mismatch[m:].max())
        return own._replace(variation=shares, greatest_gain=greatest)


def as_met_by(compensation: Compensation, model: IdentifiedModel) -> IdentifiedModel:
    """Return the model between the linear signals of a law that has this compensation."""
    if not compensation.curves:
        model = model.for_linear_controller()
    if not compensation:
        return model
    names = model.logged.inputs + model.logged.measured
    scale, mismatch, caveats = model.scale.copy(), np.zeros(len(names)), []
    for signal in sorted({*compensation.curves, *model.curves}):
        at = _where_slopes_count(model, compensation, signal)[:, None]
        ratios = Compensation(model.curves).slopes(at, signal) / compensation.slopes(at, signal)
        gains = ratios if signal < model.m else 1 / ratios
        low, high = gains.min(), gains.max()
        if signal not in compensation.curves:
            low, high = model._gain_ranges[signal]
        middle = (low + high) / 2
        scale[signal] *= 1 / middle if signal < model.m else middle
        if high - low > _SAME_SLOPE * high:
            mismatch[signal] = (high - low) / (high + low)
        if signal not in model.curves:
            least, most = _logged_range(model, signal)
            caveats.append(
                f"It holds near any steady state with {names[signal]} from {least:.4g} to "
                f"{most:.4g}, where the controller undoes a curve that this log does not show."
            )
    if differing := [names[i] for i in np.flatnonzero(mismatch)]:
        caveats.append(
            f"It allows for the difference in slope, in {listing(differing)}, between what the "
            "controller undoes and what this log shows."
        )
    if compensation.drives:
        caveats.append("It does not cover the runner's push against friction, or its resting band.")
    model = model.rescaled(scale)
    own = {each.name: getattr(model, each.name) for each in fields(IdentifiedModel)}
    return MismatchedModel(
        **own, mismatch=mismatch, undone=frozenset(compensation.curves), caveats=tuple(caveats)
    )


def describe_mismatch(model: MismatchedModel) -> str:
    """Say by how much the loop's gain varies, for the signal whose curves differ most."""
    signal = int(model.mismatch.argmax())
    name, share = (model.logged.inputs + model.logged.measured)[signal], model.mismatch[signal]
    return (
        f"The curve of {name} in this log is not what the controller undoes, so the loop's gain "
        f"varies {(1 + share) / (1 - share):.3g} times over the logged range."
    )


def _logged_range(model: IdentifiedModel, signal: int) -> tuple[float, float]:
    record = model.logged
    values = [*record.u, *record.v][signal] + record.zero[signal]
    return float(values.min()), float(values.max())


def _where_slopes_count(model: IdentifiedModel, compensation: Compensation, signal: int) -> Array:
    """Return a value in each stretch of the certified range on which both curves are straight."""
    shown = next((each for each in model.static_curves if each.signal == signal), None)
    edges = np.array(_logged_range(model, signal)) if shown is None else shown.shape.curve.x
    knots = edges
    if signal in compensation.curves:
        knots = np.union1d(edges, np.clip(compensation.curves[signal].x, edges[0], edges[-1]))
    if len(knots) == 1:
        return knots
    middles = (knots[1:] + knots[:-1]) / 2
    if shown is None:
        return np.asarray(middles)
    # The curve's own proviso keeps the other pieces out of the certificate.
    certified = shown._within_span & ~shown._unsettled
    return np.asarray(middles[certified[np.searchsorted(edges[1:-1], middles, side="right")]])
