"""A log's compact model, with all that is known of its errors."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._errors import ExcitationError
from ddc._identification.disturbance_model import DisturbanceModel, fitted_disturbances
from ddc._identification.disturbance_noise import following_inputs
from ddc._identification.effects.effect import Effect
from ddc._identification.effects.outliers import Outliers
from ddc._identification.effects.periodic import Periodic
from ddc._identification.effects.search import explain, without
from ddc._identification.effects.static_curve import StaticCurve
from ddc._identification.exact_disturbances import (
    as_inputs,
    driven_part,
    of_signals,
    set_of_signals,
)
from ddc._identification.exact_model import exact_plant, exact_uncertainty_set
from ddc._identification.excitation import changed_between_samples
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.order import best_arx_fit
from ddc._identification.prediction_error.confidence_band import ConfidenceBand, Departures
from ddc._identification.prediction_error.covariance import ParameterCovariance, covariances_of
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.disturbance_origin import independent_disturbances
from ddc._identification.prediction_error.input_origin import origin
from ddc._identification.prediction_error.joined import JoinedFit
from ddc._identification.prediction_error.nonlinearity import (
    VaryingDynamics,
    gain_variation,
    varying_dynamics,
)
from ddc._identification.prediction_error.realisation import plant_of
from ddc._identification.prediction_error.requirements import (
    require_excitation,
    require_response,
    too_few,
)
from ddc._identification.prediction_error.samples import Samples
from ddc._identification.size_limits import require_manageable_size
from ddc._models.curve import Curve
from ddc._models.plant import steady_states
from ddc._numerics.linalg import Array
from ddc._progress import working
from ddc._proof.joined_set import PlantSet
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._records.record import Record

#: Data whose short regression leaves more than this share are not worth testing for exactness.
#: A dead time beyond that regression's memory leaves more, so the full fit is asked too.
_NEARLY_EXACT = 1e-5

#: Slow errors beyond this multiple of the noise's floor are disturbances, and not sensor noise.
_MOST_COLOUR = 3.0


@dataclass(frozen=True, eq=False)
class IdentifiedModel:
    """The plant behind a record. `plant` is in units of `scale`, and has no negative delay."""

    #: The log without the `effects`, which is what the linear `plant` describes.
    record: Record
    plant: DelayedStateSpace
    scale: Array
    #: A state of rest near the last experiment, as absolute ``[u; y]``.
    point: Array
    #: What it came from: a fit to noisy data, or a regression that is exact. The latter has the
    #: disturbances that act as further inputs.
    source: PredictionError | ARXFit
    #: An ARX fit that leaves no residuals, but that the log could not confirm.
    unconfirmed_fit: ARXFit | None = None
    #: Whether the inputs stay at each value for a while, as no controller's output does.
    inputs_held: bool = True
    #: What the log shows beside a linear plant.
    effects: tuple[Effect, ...] = ()
    #: The log with those effects, as it was recorded.
    logged: Record = field(kw_only=True)
    #: False if the controller is linear. Then `record`, `point` and `scale` are in the log's own
    #: signals, and the uncertainty set spans all slopes of the curves among the `effects`.
    compensated: bool = field(default=True, kw_only=True)
    #: None if the log has no measured disturbances. Their effect is still in `record`.
    disturbances: DisturbanceModel | None = field(default=None, kw_only=True)

    @property
    def curves(self) -> dict[int, Curve]:
        """The curves from logged signals to those of `plant`, by position in ``[u; y]``."""
        if not self.compensated:
            return {}
        return {each.signal: each.curve for each in self.effects if each.curve is not None}

    @property
    def friction(self) -> Array:
        """For each input, how much of it Coulomb friction takes, in the log's units."""
        taken = np.zeros(self.m)
        for each in self.effects:
            if each.friction and self.compensated:
                taken[each.signal] = each.friction
        return taken

    def for_linear_controller(self) -> "IdentifiedModel":
        """Return the model as a controller meets it that undoes neither curves nor friction.

        Its gain lies midway between the least and the greatest that the curves give.
        """
        if not self.curves and not self.friction.any():
            return self
        point, scale = self.logged_point, self.scale.copy()
        for signal in self.curves:
            gain = np.mean(self._gain_ranges[signal])
            scale[signal] *= 1 / gain if signal < self.m else gain
        record = without([each for each in self.effects if each.curve is None], self.logged)
        return replace(self.rescaled(scale), record=record, point=point, compensated=False)

    def rescaled(self, scale: Array) -> "IdentifiedModel":
        """Return the model in which the same `plant` is in units of another `scale`."""
        disturbances, ratios = self.disturbances, scale / self.scale
        if disturbances:
            disturbances = disturbances.scaled(ratios[self.m :], 1 / ratios[: self.m])
        return replace(self, scale=scale, disturbances=disturbances)

    @property
    def static_curves(self) -> list[StaticCurve]:
        """The effects that are curves, whether or not the controller undoes them."""
        return [each for each in self.effects if isinstance(each, StaticCurve)]

    @cached_property
    def _gain_ranges(self) -> dict[int, Array]:
        """For each curve, the least and the greatest factor that it puts on the gain."""
        ranges = {}
        for each in self.static_curves:
            (low, high), room = each.gain_range, 1 + self.unexplained_variation[each.signal]
            ranges[each.signal] = np.array([low / room, high * room])
        return ranges

    @property
    def slopes(self) -> Array:
        """For each of ``[u; y]``, the slope of its curve at the operating point, or 1."""
        slopes = np.ones(len(self.scale))
        for signal, curve in self.curves.items():
            slopes[signal] = curve.slope(curve.inverse()(self.point[signal]))
        return slopes

    @property
    def linearised(self) -> DelayedStateSpace:
        """The plant near the operating point, between the logged signals and in their units."""
        return self.unscaled.scaled(1 / self.slopes[self.m :], self.slopes[: self.m])

    @property
    def logged_point(self) -> Array:
        """`point` in the logged signals."""
        point = self.point.copy()
        for signal, curve in self.curves.items():
            point[signal] = curve.inverse()(point[signal])
        return point

    @property
    def provisos(self) -> list[str]:
        """What a certificate assumes of effects and disturbances, or leaves open, as sentences."""
        sentences = [
            each.linear_proviso(self.logged)
            if isinstance(each, StaticCurve) and not self.compensated
            else each.proviso(self.logged)
            for each in self.effects
        ]
        if self.disturbances:
            sentences.append(
                "It assumes that the disturbances are logged with little noise, which is white, "
                "and that neither "
                f"the inputs nor the outputs move {listing(self.disturbances.names)}."
            )
        return list(dict.fromkeys(filter(None, sentences)))

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.plant.width

    @property
    def samples(self) -> int:
        """The number of samples in the log."""
        return self.record.u.shape[1]

    @property
    def exact(self) -> bool:
        """Whether the data were exact."""
        return isinstance(self.source, ARXFit)

    @property
    def parts(self) -> tuple[PredictionError, ...]:
        """The fit to each output, if they were fitted one by one. Otherwise it is empty."""
        return self.source.parts if isinstance(self.source, JoinedFit) else ()

    @property
    def unscaled(self) -> DelayedStateSpace:
        """The plant in the user's units."""
        return self.plant.scaled(self.scale[self.m :], 1 / self.scale[: self.m])

    @cached_property
    def spreads(self) -> list[ParameterCovariance]:
        """The covariance of a noisy fit, or of each of its parts."""
        assert isinstance(self.source, PredictionError)
        return covariances_of(self.source)

    @cached_property
    def unexplained_variation(self) -> Array:
        """The share by which the gain varied with each of ``[u; y]``, beyond any curve."""
        if isinstance(self.source, ARXFit):
            return np.zeros(len(self.scale))
        return gain_variation(self.source, self.spreads)

    @cached_property
    def variation(self) -> Array:
        """For each of ``[u; y]``, the share of its gain that a controller cannot count on."""
        shares = self.unexplained_variation.copy()
        for each in self.static_curves:
            if self.compensated:
                shares[each.signal] += each.doubt.guessed
            else:
                low, high = self._gain_ranges[each.signal]
                shares[each.signal] = (high - low) / (high + low)
        return shares

    @cached_property
    def dynamics(self) -> list[VaryingDynamics]:
        """How the dynamics vary, in a log that shows a curve or steps to several levels."""
        if isinstance(self.source, ARXFit):
            return []
        ranging = self.inputs_held and any(len(np.unique(u)) > 2 for u in self.logged.u)
        if not (self.static_curves or ranging):
            return []
        return varying_dynamics(self.source, self.spreads)

    @cached_property
    def band(self) -> ConfidenceBand:
        """The plants that a noisy log allows."""
        return self._band_of(self.spreads)

    @cached_property
    def likely_band(self) -> ConfidenceBand:
        """A band around the fit itself, with no hidden drift or slow lag. It proves nothing."""
        assert isinstance(self.source, PredictionError)
        spreads = covariances_of(self.source, slow_doubts=False)
        return self._band_of([replace(each, centre=np.zeros_like(each.centre)) for each in spreads])

    def _band_of(self, spreads: list[ParameterCovariance]) -> ConfidenceBand:
        assert isinstance(self.source, PredictionError)
        with working("measuring the uncertainty"):
            if isinstance(self.source, JoinedFit):
                band = ConfidenceBand.joined(self.source, spreads, self._departures())
            else:
                band = ConfidenceBand.of(self.source, spreads[0], self._departures())
        return replace(band, unit=replace(band.unit, scale=self.scale))

    def _departures(self) -> Departures:
        shares, errors, greatest = self.variation.copy(), np.zeros(len(self.scale)), 1.0
        if self.compensated:
            for each in self.static_curves:
                errors[each.signal] = each.doubt.random
        elif self.static_curves:
            # The gains at an input and at a sensor multiply, while the set's blocks add.
            at_inputs, at_sensors = 1 + shares[: self.m].max(), 1 + shares[self.m :].max()
            greatest = at_inputs * at_sensors
            if at_inputs > at_sensors:
                shares[self.m :] *= at_inputs
            else:
                shares[: self.m] *= at_sensors
        return Departures(shares, errors, self.dynamics, greatest)

    def family(self, level: float) -> PlantSet:
        """Return the plants that the log allows. Exact data need no level."""
        if not isinstance(self.source, ARXFit):
            return self.band.family(level)
        plants, inputs = exact_uncertainty_set(self.source), self.source.m
        if inputs == self.m:
            return plants
        return set_of_signals(plants, [*range(self.m), *range(inputs, len(plants.scale))])

    @property
    def covariance(self) -> Array:
        """The covariance of the errors of prediction, scaled."""
        p = len(self.plant.C)
        return np.zeros((p, p)) if isinstance(self.source, ARXFit) else self.source.covariance

    def noise_at(self, angles: Array) -> Array:
        """Return square roots of the sensor noise's spectrum, scaled."""
        p = len(self.plant.C)
        if isinstance(self.source, ARXFit):
            return np.zeros((len(angles), p, p))
        model, whitener = self.source.model, self.source.whitener
        lags = np.exp(-1j * angles[:, None] * np.arange(1, model.noise.shape[2] + 1))
        a, c = (1 + lags @ part.T for part in model.noise)
        colour = np.eye(p) * (c / a)[:, None]
        if model.K is not None:
            colour = (
                DelayedStateSpace.plain(model.A, model.K, model.C, np.eye(p)).at(angles) @ colour
            )
        root = np.linalg.inv(whitener)
        U, sizes, _ = np.linalg.svd(whitener @ colour @ root)
        return root @ U * np.minimum(sizes, _MOST_COLOUR)[:, None]


def identify(record: Record, is_exact: Callable[[ARXFit], bool]) -> IdentifiedModel:
    """Identify the plant, whatever its offset, or say which experiment would.

    `is_exact` tells whether the log confirms an ARX fit that leaves no residuals.
    """
    runs = [(u, y[:, : u.shape[1]]) for u, y in record.experiments()]
    lengths = tuple((u.shape[1],) * 2 for u, _ in runs)
    record = replace(record, v=np.hstack([y for _, y in runs]), lengths=lengths, offset=True)
    # A gross reading would set the scale of the first tests, or pass for a state of its own.
    glitches = tuple(Outliers.evident_in(record))
    plain = without(glitches, record)
    samples = Samples.of(plain)
    require_excitation(plain, samples)
    with working("fitting a compact model"), np.errstate(all="ignore"):
        source = origin(samples)
        past = _exact_regression(record) if source.error < _NEARLY_EXACT and not glitches else None
        # Hum in a noise-free log fits exactly too, as a mode that no controller could move.
        if past and is_exact(past) and not _swings_for_ever(past):
            return _exactly(record, past)
        require_manageable_size(record)
        if source.fed_forward:
            raise ExcitationError(_fed_forward(record, source.fed_forward))
        if source.slaved and not changed_between_samples(record):
            names = listing([record.inputs[j] for j in source.slaved])
            shown = "shows the controller and not the plant"
            if record.disturbances:
                shown = f"cannot tell its effect from that of {listing(record.disturbances)}"
            raise ExcitationError(
                f"The input {names} came from feedback alone, so the log {shown}. Record again "
                f"with steps in the set point, or with {wording.RANDOM_STEPS} added to the input. "
                "A simulation whose input was ramped between samples looks the same: sample the "
                "plant first."
            )
        if unexcited := following_inputs(samples).unexcited:
            raise ExcitationError(_fed_forward(record, unexcited))
        found = explain(record)
        if found is None:
            raise ExcitationError(too_few(record))
        fit, samples = found.fit, found.fit.samples
        if not found.effects and source.error >= _NEARLY_EXACT > np.sqrt(fit.covariance.max()):
            past = _exact_regression(record)
        if any(isinstance(each, Periodic) for each in found.effects):
            past = None
        if past and is_exact(past):
            return _exactly(record, past)
        require_response(found.record, fit)
        plant = plant_of(fit.model, samples.m)
    # A step from rest shows every frequency, though it is too simple for a regression on the past.
    stepped = all(batch.known for batch in samples.batches) and not plant.D.any()
    d_point = np.zeros(0) if found.record.d is None else found.record.d.mean(axis=1)
    point = _nearest_rest(fit, d_point) * samples.scale + record.zero
    return IdentifiedModel(
        found.record,
        plant,
        samples.scale,
        point,
        fit,
        unconfirmed_fit=None if stepped else past,
        inputs_held=bool(source.held),
        effects=found.effects,
        logged=record,
        disturbances=fitted_disturbances(found.record, fit),
    )


def _fed_forward(record: Record, inputs: tuple[int, ...]) -> str:
    return (
        f"The input {listing([record.inputs[j] for j in inputs])} follows from "
        f"{listing(record.disturbances)} alone, but for what may be sensor noise, or is repeated "
        "there, so the log cannot tell their effects apart. If it was fed forward, record again "
        f"with {wording.RANDOM_STEPS} added to it. A signal that the input moves is no "
        "disturbance: give it among the outputs, or leave it out."
    )


def _exact_regression(record: Record) -> ARXFit | None:
    """Return an ARX fit without residuals, with the disturbances it needs as further inputs."""
    if record.d is None:
        return _exact_arx_fit(record)
    needed = independent_disturbances(Samples.of(record))
    past = _exact_arx_fit(as_inputs(record, needed))
    for j in reversed(needed):
        fewer = [k for k in needed if k != j]
        simpler = _exact_arx_fit(as_inputs(record, fewer))
        # A sine can be left out too, but only by taking it for further modes. It may be too
        # simple for a regression that has it, and then there is no order to compare with.
        if simpler and (simpler.order <= past.order if past else not _swings_for_ever(simpler)):
            needed, past = fewer, simpler
    return past


def _exact_arx_fit(record: Record) -> ARXFit | None:
    pasts: dict[tuple[int, float], ARXFit] = {}

    def regression(lag: int, pole: float = 0.0) -> ARXFit:
        return pasts.setdefault((lag, pole), ARXFit(record, lag, pole))

    try:
        past = best_arx_fit(record, regression)
    except ExcitationError:
        return None
    return past if not past.fault and past.fits_exactly and past.order else None


def _swings_for_ever(past: ARXFit) -> bool:
    """Tell whether the exact plant has an undamped oscillation that no input drives."""
    plant = exact_plant(past).scaled(1 / past.sizes[past.m :], past.sizes[: past.m])
    poles, vectors = np.linalg.eig(plant.A)
    undamped = (poles.imag > _NEARLY_EXACT) & (np.abs(np.abs(poles) - 1) < _NEARLY_EXACT)
    driven = np.linalg.norm(np.linalg.pinv(vectors) @ plant.B, axis=1)
    residues = driven * np.linalg.norm(plant.C @ vectors, axis=0)
    return bool((undamped & (residues < _NEARLY_EXACT**2)).any())


def _exactly(record: Record, past: ARXFit) -> IdentifiedModel:
    m, sizes = past.m, past.sizes
    plant = exact_plant(past).scaled(1 / sizes[m:], sizes[:m])
    if np.abs(plant.D).max() < _NEARLY_EXACT**2:
        plant = replace(plant, D=0 * plant.D)
    point = past.equilibrium() + past.record.zero
    model = IdentifiedModel(record, plant, sizes, point, past, logged=record)
    return model if record.d is None else _split(model, past.record.inputs)


def _split(whole: IdentifiedModel, names: tuple[str, ...]) -> IdentifiedModel:
    """Split an exact model whose inputs, of these `names`, end with some of the disturbances."""
    record, joint = whole.record, whole.plant
    assert record.d is not None
    m, acting = len(record.u), [record.disturbances.index(name) for name in names[len(record.u) :]]
    of_d = np.arange(m, len(names))
    joint = replace(joint, D=np.where(np.abs(joint.D) < _NEARLY_EXACT**2, 0, joint.D))
    plant = driven_part(of_signals(joint, range(m))) if acting else joint
    if _lasting_modes(joint) > _lasting_modes(plant):
        raise ExcitationError(
            f"The plant has a mode that never fades, which {listing(names[m:])} can move and "
            f"{listing(record.inputs)} cannot. No controller could hold it."
        )
    if not len(plant.A):
        raise ExcitationError(
            f"The log shows no dynamics from {listing(record.inputs)} to "
            f"{listing(record.measured)}: only {listing(names[m:])} has any."
        )
    # Move along the states of rest until the disturbances stand at their means.
    along = np.vstack(steady_states(joint)[1:]) * whole.scale[:, None]
    gap = record.d[acting].mean(axis=1) - whole.point[of_d]
    point = whole.point + along @ np.linalg.lstsq(along[of_d], gap, rcond=None)[0]
    signals = np.array([*range(m), *(m + j for j in acting)])
    joint = replace(replace(whole, plant=joint).unscaled, source=signals, width=m + len(record.d))
    return replace(
        whole,
        plant=plant,
        scale=np.delete(whole.scale, of_d),
        point=np.delete(point, of_d),
        disturbances=DisturbanceModel.of(record, joint, ()),
    )


def _lasting_modes(plant: DelayedStateSpace) -> int:
    return int(np.sum(np.abs(np.linalg.eigvals(plant.A)) > 1 - _NEARLY_EXACT**2))


def _nearest_rest(fit: PredictionError, d_point: Array) -> Array:
    """Return the state of rest that is nearest to the mean of the last run, scaled.

    The disturbances stand at `d_point`.
    """
    model, plant, m = fit.model, plant_of(fit.model, fit.samples.m), fit.samples.m
    *_, errors = fit.errors()
    batch, B = errors.batch, model.B @ plant.selection
    mean = np.concatenate([batch.u[:, -1], batch.y[:, -1]]).mean(axis=1)
    drift = np.hstack([model.A - np.eye(model.n), B])
    x, u = np.split(np.linalg.lstsq(drift, -errors.push[:, -1], rcond=None)[0], [model.n])
    point = np.concatenate([u, model.C @ x + errors.offset[:, -1]])
    for path in model.paths:
        j = path.disturbance
        steady = path.gain * (d_point[j] / fit.samples.d_scale[j] - batch.d_start[j, -1])
        if path.at_input:
            point[path.entry] -= steady
        else:
            point[m + path.entry] += steady
    along = np.vstack(steady_states(plant)[1:]).reshape(-1, m)
    return batch.start[:, -1] + point + along @ along.T @ (mean - point)
