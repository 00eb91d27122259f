"""The metrics of a design whose plant comes from a regression."""

from dataclasses import replace

import control as ct
import numpy as np

from ddc._analysis.given_law import law_of
from ddc._analysis.judge import Judge, frequencies
from ddc._analysis.metrics import Metrics, measure
from ddc._linalg import Array, positive
from ddc._proof.filters import Filter
from ddc._records.record import Record
from ddc._regression.past import Past
from ddc._regression.transitions import Transitions

#: A continuous loop is sampled this many times per time constant of its fastest pole.
_OVERSAMPLING = 500


def signal_sizes(record: Record) -> Array:
    """Return the typical size of each of ``[u; y]``, which a run that grows does not inflate."""
    sizes = []
    for signals in (record.u, record.v):
        signals = signals[:, :: 1 + signals.shape[1] // 10_000]
        spread = np.abs(signals - signals.mean(axis=1, keepdims=True)).mean(axis=1)
        early = np.median(np.abs(signals - signals[:, :1]), axis=1)
        sizes.append(positive(np.where(early > 0, np.minimum(spread, early), spread)))
    return np.concatenate(sizes)


def gain_metrics(
    regression: Transitions | Past, controller: ct.StateSpace, scale: Array
) -> Metrics:
    """Return the metrics on the fitted plant, with its residuals for the sensor noise."""
    plant, record, m = regression.model(), regression.record, controller.noutputs
    if plant.dt == 0:
        period = 1 / (_OVERSAMPLING * np.abs(ct.feedback(plant, controller).poles()).max())
        plant, controller = plant.sample(period), controller.sample(period)
    law = law_of(controller, (record.inputs, record.measured), 0 * scale, scale, record.unit)
    scaled = Filter.plain(*map(np.asarray, ct.ssdata(plant))).scaled(1 / scale[m:], scale[:m])
    angles = frequencies(scaled, 10**5, 80)
    noise = np.diag(regression.fit.noise[-plant.noutputs :] / scale[m:])
    metrics = measure(law, Judge(scaled, law.tracked, angles, noise), scale)
    # The residuals of derivatives say nothing of the noise in the states.
    return replace(metrics, input_noise=np.full(m, np.nan)) if record.dt == 0 else metrics
