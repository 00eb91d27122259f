"""From an experiment to a certified LQR controller, checked against the true plant."""

import control as ct
import numpy as np

import ddc

# The experiment. A simulated plant stands in for the rig; the design never sees its matrices.
plant = ddc.plants.batch_reactor()
u = ddc.excitation(inputs=2, samples=30, seed=0)
run = ct.forced_response(plant, U=u)

data = ddc.InputStateData.from_response(run, dt=plant.dt)
print(data.diagnose(), end="\n\n")

Q, R = np.eye(4), np.eye(2)
design = ddc.LQR(Q, R).design(data)
print(design, end="\n\n")

_, _, K = ct.dare(plant.A, plant.B, Q, R)
print(f"Largest difference from dare's gain: {np.abs(design.K - K).max():.1e}")

loop = ct.feedback(plant, design.controller)
print(f"Spectral radius of the true plant:   {np.abs(plant.poles()).max():.3f}")
print(f"Spectral radius of the true loop:    {np.abs(loop.poles()).max():.3f}")
print(f"The certificate's check passes:      {design.certificate.check()}")
