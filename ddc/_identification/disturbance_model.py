"""How the measured disturbances move the outputs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ddc._identification.prediction_error.criterion import PredictionError, moved
from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.realisation import joint_plant_of
from ddc._numerics.linalg import Array, positive
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._records.record import Group, Record

#: The number of plausible versions is twice this, as each error is drawn with both signs.
_DRAWS = 8

#: A direction in the parameters with less than this share of the information moves nothing.
_NO_INFORMATION = 1e-11

#: A drawn error raises the BIC by about 1 for each parameter. If it does by more than this, the
#: normal distribution is a poor guide so far out, and the error is halved.
_MOST_RISE = 4.0

#: It is halved at most this often.
_MOST_HALVINGS = 10

#: A signal whose neighbouring samples correlate less than this cannot be told from its noise.
_LEAST_CORRELATION = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class DisturbanceModel:
    """The plant with its disturbances as further inputs. Arrays have an entry per disturbance.

    A disturbance that the log shows no effect of has no path in `joint`.
    """

    names: tuple[str, ...]
    #: From ``[u; d]`` to y, in the linear plant's signals and the user's units. Its response to u
    #: is that of the model's plant. Each mode that is not stable is one that u can move.
    joint: DelayedStateSpace
    #: Whether each has a path.
    acts: Array
    #: The mean and the standard deviation in the log.
    point: Array
    sizes: Array
    #: The standard deviation of each sensor's white noise.
    noise: Array
    #: Each one's correlation from a sample to the next, without that noise. Near 1, it is slow.
    persistence: Array
    #: Equally likely versions of `joint` that the log allows, which tell how far to trust it.
    plausible: tuple[DelayedStateSpace, ...]

    def scaled(self, outputs: Array, inputs: Array) -> Self:
        """Return the model with these factors on the plant's outputs and on its inputs."""
        signals = np.append(inputs, np.ones(len(self.names)))
        return replace(
            self,
            joint=self.joint.scaled(outputs, signals),
            plausible=tuple(each.scaled(outputs, signals) for each in self.plausible),
        )

    @classmethod
    def of(
        cls, record: Record, joint: DelayedStateSpace, plausible: tuple[DelayedStateSpace, ...]
    ) -> Self:
        """Return the model with these responses, and with the disturbances of `record`."""
        assert record.d is not None
        runs = [run[Group.DISTURBANCES] for run in record.runs()]
        noise, persistence = np.transpose(
            [_noise_and_persistence([d[j] for d in runs]) for j in range(len(record.d))]
        )
        return cls(
            names=record.disturbances,
            joint=joint,
            acts=np.isin(len(record.u) + np.arange(len(record.d)), joint.source),
            point=record.d.mean(axis=1),
            sizes=record.d.std(axis=1),
            noise=noise,
            persistence=persistence,
            plausible=plausible,
        )


def fitted_disturbances(record: Record, fit: PredictionError) -> DisturbanceModel | None:
    """Return what a prediction-error fit says of the disturbances of `record`, if it has any."""
    if record.d is None:
        return None
    samples, m = fit.samples, fit.samples.m
    signals = 1 / np.append(samples.scale[:m], samples.d_scale)

    def joint(model: Predictor) -> DelayedStateSpace:
        return joint_plant_of(model, m, len(signals)).scaled(samples.scale[m:], signals)

    return DisturbanceModel.of(record, joint(fit.model), tuple(map(joint, _drawn(fit))))


def _drawn(fit: PredictionError) -> list[Predictor]:
    """Draw models from the normal distribution of the fit's parameters."""
    model, samples = fit.model, fit.samples
    hessian, _ = PredictionError(model, samples, fit.whitener).normal_equations()
    scale = 1 / positive(np.sqrt(hessian.diagonal()))
    values, V = np.linalg.eigh(hessian * scale * scale[:, None])
    kept = values > _NO_INFORMATION * values[-1]
    root = scale[:, None] * V[:, kept] / np.sqrt(values[kept])
    steps = np.random.default_rng(0).standard_normal((_DRAWS, kept.sum())) @ root.T

    def fits(trial: Predictor) -> bool:
        if not trial.usable(samples.longest):
            return False
        rise = PredictionError(trial, samples, fit.weight).score - fit.score
        return bool(rise < _MOST_RISE * kept.sum())

    models = []
    for step in steps:
        for sign in (1, -1):
            trials = (moved(model, sign * step / 2**count) for count in range(_MOST_HALVINGS))
            models.append(next(filter(fits, trials), model))
    return models


def _noise_and_persistence(runs: list[Array]) -> tuple[float, float]:
    """Take a signal for a first-order autoregression plus white noise, and estimate both.

    Half the mean square of its changes over k samples is ``noise^2 + variance (1 - pole^k)``.
    """
    total = float(np.hstack([run - run.mean() for run in runs]).var())
    if not total > 0 or max(map(len, runs)) < 3:
        return 0.0, 1.0
    one, two = (np.mean(np.hstack([d[k:] - d[:-k] for d in runs]) ** 2) / 2 for k in (1, 2))
    if one > (1 - _LEAST_CORRELATION) * total:
        return 0.0, float(max(1 - one / total, 0))
    pole = np.clip((total - two) / (total - one), _LEAST_CORRELATION, 1)
    noise = np.clip(total - (total - one) / pole, 0, one)
    return float(np.sqrt(noise)), float((total - one) / (total - noise))
