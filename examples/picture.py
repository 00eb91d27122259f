"""Draw the README's picture: a pendulum controller from five transitions."""

from pathlib import Path

import control as ct
import numpy as np

import ddc

u = ddc.excitation(1, 6, amplitude=0.3, seed=0)
run = ct.input_output_response(ddc.plants.inverted_pendulum(), np.arange(6) / 10, u, [0.15, -0.1])
data = ddc.InputStateData(run.inputs, run.states, dt=0.1, inputs="torque", states=["angle", "rate"])

designer = ddc.NonlinearLocal([0, 0], 0, remainder=lambda dx, du: [0, 0.164 * dx[0] ** 3])
figure = designer.design(data).plot().figure
figure.savefig(Path(__file__).parents[1] / "docs/pendulum.png", dpi=90)
