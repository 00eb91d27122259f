"""The settings that `Tracking` and its kin share."""

import numbers
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import (
    confidence_level,
    limit_pair,
    limits_for,
    listing,
    per_signal,
    real_number,
    signal_setting,
)
from ddc._data.dataset import Dataset
from ddc._designers.designer import Designer, dataset_of
from ddc._errors import warn
from ddc._identification.model import IdentifiedModel
from ddc._loops.certification import assess_tuned_law
from ddc._loops.design.compensated import compensated
from ddc._loops.design.law_design import AssessedLoop
from ddc._loops.feedforward.disturbances import Feedback, TunedLoop
from ddc._loops.specification import Specification
from ddc._models.compensation import Compensation
from ddc._models.law import unlimited
from ddc._numerics.linalg import Array
from ddc._records.record import Record

#: The default input noise, as a share of the range between the limits. Without limits it is a share
#: of the log's range, which tends to be half the actuator's.
_NOISE_SHARE_OF_LIMITS = 0.01
_NOISE_SHARE_OF_LOG = 0.02

#: For that default, a curve counts as having at least this share of its mean slope. An operating
#: point in a dead band would otherwise slow the loop everywhere, for noise that moves nothing.
_LEAST_SLOPE_SHARE = 0.5

Tracked = str | int | Iterable[str | int] | None


class LoopDesigner(Designer):
    """A designer that works from the compact model. See `Tracking` for the settings."""

    def __init__(
        self,
        *,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        tracked: Tracked = None,
        settling_time: float | None = None,
        peak: float = 1.6,
        input_noise: ArrayLike | None = None,
        confidence: float | None = 0.99,
        linear: bool = False,
    ) -> None:
        self.limits = (
            None if limits is None else tuple(side.tolist() for side in limit_pair(limits))
        )
        self.tracked = _signals(tracked)
        self.settling_time = (
            None if settling_time is None else real_number(settling_time, "settling_time")
        )
        if self.settling_time is not None and self.settling_time <= 0:
            raise ValueError(f"settling_time must be positive, not {settling_time}.")
        self.peak = real_number(peak, "peak")
        if self.peak <= 1:
            raise ValueError(f"peak must exceed 1, not {peak}: 1.3 is gentle, and 2 is brisk.")
        noise = None if input_noise is None else signal_setting(input_noise, "input_noise")
        self.input_noise = None if noise is None else noise.tolist()
        if noise is not None and noise.min() <= 0:
            raise ValueError(f"input_noise must be positive, not {self.input_noise}.")
        self.confidence = None if confidence is None else confidence_level(confidence)
        if not isinstance(linear, bool | np.bool_):
            raise TypeError(f"linear must be True or False, not {linear!r}.")
        self.linear = bool(linear)

    def _input_limits(self, record: Record) -> Array:
        """Return the limits of this record's inputs, in the log's units."""
        names = record.inputs
        return unlimited(len(names)) if self.limits is None else limits_for(self.limits, names)

    def _prepare(self, data: Dataset) -> tuple[IdentifiedModel, Specification]:
        """Check the settings against the data before any slow work, and then fit the model.

        The specification is in the signals of the model's linear plant.
        """
        record = dataset_of(Dataset, self, data)._record  # type: ignore[type-abstract]
        m, names = len(record.inputs), record.inputs
        limits = self._input_limits(record)
        tracked = _positions(self.tracked, record)
        logged = record.u + (0 if record.origin is None else record.origin[:m, None])
        if record.rest is not None:
            logged = np.column_stack([logged, logged[:, 0] - record.u[:, 0] + record.rest])
        span, moved = limits[1] - limits[0], np.ptp(logged, axis=1)
        noise = np.where(
            np.isfinite(span), _NOISE_SHARE_OF_LIMITS * span, _NOISE_SHARE_OF_LOG * moved
        )
        if self.input_noise is not None:
            noise = per_signal(self.input_noise, names, "input_noise")
        model = data._loop_model
        if self.linear:
            model = model.for_linear_controller()
        for j in np.flatnonzero(
            (logged.min(axis=1) >= limits[1]) | (logged.max(axis=1) <= limits[0])
        ):
            warn(
                f"The log's {names[j]} runs from {logged[j].min():g} to {logged[j].max():g}, all "
                f"outside its limits of {limits[0, j]:g} to {limits[1, j]:g}. Limits are absolute, "
                "in the log's units."
            )
        given = self.input_noise is not None
        compensation = Compensation(model.curves)
        slopes = compensation.slopes(compensation.to_logged(model.point[:m]))
        if not given:
            slopes = np.maximum(slopes, _LEAST_SLOPE_SHARE * compensation.mean_slopes(m))
        limits, noise = compensation.to_linear(limits), noise * slopes
        return model, Specification(
            limits, tracked, self.settling_time, self.peak, noise, given, self.confidence
        )

    def _assessed(
        self, model: IdentifiedModel, tuned: TunedLoop[Feedback], cautions: Sequence[str] = ()
    ) -> AssessedLoop:
        """Certify and measure a tuned loop, and make it run on the log's signals."""
        loop = assess_tuned_law(
            model,
            tuned.law,
            self.confidence,
            cautions=(*cautions, *tuned.feedback.cautions, *tuned.cautions),
            limited_by=tuned.feedback.limited_by,
        )
        noise = np.hypot(loop.metrics.input_noise, tuned.input_noise)
        loop = replace(loop, metrics=replace(loop.metrics, input_noise=noise))
        return compensated(loop, model, self._input_limits(model.record))


def _signals(tracked: Tracked) -> list[str | int] | None:
    if tracked is None:
        return None
    chosen = (
        list(tracked)
        if isinstance(tracked, Iterable) and not isinstance(tracked, str)
        else [tracked]
    )
    if any(isinstance(k, bool) or not isinstance(k, str | numbers.Integral) for k in chosen):
        raise TypeError(f"tracked must hold outputs' names or positions, not {tracked!r}.")
    if not chosen:
        raise ValueError("tracked is empty. Name at least one output, or leave it out.")
    return [str(k) if isinstance(k, str) else int(k) for k in chosen]


def _positions(tracked: Sequence[str | int] | None, record: Record) -> tuple[int, ...]:
    names, m = record.measured, len(record.inputs)
    inputs = f"{m} inputs" if m > 1 else f"{m} input"
    if tracked is None and len(names) > m:
        raise ValueError(
            f"With {inputs}, only {m} of the outputs {listing(names)} can follow a set point. "
            f"Say which, as in tracked={list(names[:m])!r}. The others still serve as measurements."
        )
    positions = []
    for key in range(len(names)) if tracked is None else tracked:
        if key not in (names if isinstance(key, str) else range(-len(names), len(names))):
            raise ValueError(
                f"tracked has {key!r}, but the {len(names)} outputs are {listing(names)}."
            )
        positions.append(names.index(key) if isinstance(key, str) else key % len(names))
    if len(set(positions)) < len(positions):
        raise ValueError(f"tracked names an output twice: {tracked!r}.")
    if len(positions) > m:
        raise ValueError(f"tracked has {len(positions)} outputs, but {inputs} can hold only {m}.")
    return tuple(positions)
