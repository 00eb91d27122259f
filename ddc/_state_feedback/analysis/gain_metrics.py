"""The metrics of a design whose plant comes from a regression."""

from dataclasses import replace

import control as ct
import numpy as np

from ddc._design.metrics import Metrics
from ddc._loops.analysis.frequency_response import LoopAnalysis, frequencies
from ddc._loops.analysis.given_law import law_of
from ddc._loops.analysis.step_response import measure
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._state_feedback.analysis.gain_model import GainModel

#: A continuous loop is sampled this many times per time constant of its fastest pole.
_OVERSAMPLING = 500


def gain_metrics(model: GainModel, controller: ct.StateSpace) -> Metrics:
    """Return the metrics on the fitted plant, with its residuals for the sensor noise."""
    if model.matrices is None:  # each figure needs the open loop
        unknown = np.full(controller.noutputs, np.nan)
        return Metrics(settling_time=np.nan, overshoot=np.nan, peak=np.nan, input_noise=unknown)
    plant, wiring, scale, m = model.system(), model.wiring, model.sizes, controller.noutputs
    if plant.dt == 0:
        period = 1 / (_OVERSAMPLING * np.abs(ct.feedback(plant, controller).poles()).max())
        plant, controller = plant.sample(period), controller.sample(period)
    law = law_of(controller, (wiring.inputs, wiring.measured), 0 * scale, scale, model.unit)
    scaled = DelayedStateSpace.plain(*map(np.asarray, ct.ssdata(plant))).scaled(
        1 / scale[m:], scale[:m]
    )
    angles = frequencies(scaled, 10**5, 80)
    noise = np.diag(model.noise / scale[m:])
    metrics = measure(law, LoopAnalysis(scaled, law.tracked, angles, noise), scale)
    # The residuals of derivatives say nothing of the noise in the states.
    return replace(metrics, input_noise=np.full(m, np.nan)) if wiring.dt == 0 else metrics
