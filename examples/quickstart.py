"""Two ways from data to a controller: the paper's LMIs, and a noisy log file to a running loop."""

import control as ct
import numpy as np
import scipy.linalg

import ddc

print("1. De Persis and Tesi's method: an LQR gain from 15 samples of an unstable reactor\n")
plant = ddc.plants.batch_reactor()  # stands in for the rig: the designer never sees it
run = ct.forced_response(plant, U=ddc.excitation(2, 15, seed=0))
samples = ddc.InputStateData(run.inputs, run.states, dt=plant.dt)
Q, R = np.eye(4), np.eye(2)
regulator = ddc.LQR(Q, R).design(samples)
print(regulator, end="\n\n")

# Check it against the true plant: by scipy's Riccati solver, and in python-control.
A, B = plant.A, plant.B
P = scipy.linalg.solve_discrete_are(A, B, Q, R)
optimal_gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
closed_loop = ct.feedback(plant, regulator.controller)
print(f"Largest difference from scipy's gain: {abs(regulator.K - optimal_gain).max():.0e}")
print(f"Largest pole's magnitude, open loop:   {max(abs(plant.poles())):.2f}")
print(f"Largest pole's magnitude, closed loop: {max(abs(closed_loop.poles())):.2f}")

print("\n2. From a heater's noisy log to a running loop\n")
log = ddc.example_log("heater")
data = ddc.InputOutputData.from_file(log, time="time", inputs="power", outputs="temperature")
design = ddc.Tracking(limits=(0, 100)).design(data)
print(design, end="\n\n")
print("Its feedback part:", design.transfer_function, sep="\n", end="\n\n")

# The heater rests at 40% and 45 degC. Take it to 55 degC, and open a window after five minutes.
loop, temperature = design.runner(u=40), 45.0
print("time (s)  power (%)  temperature (degC)")
for time in range(0, 601, 2):
    (power,) = loop.step(temperature, setpoint=55)
    if time % 40 == 0:
        print(f"{time:8} {power:10.1f} {temperature:19.1f}")
    # This stands in for the rig: apply the power, wait for the next sample, and measure.
    room = 21 if time < 300 else 15
    temperature += 0.02 * (room + 0.6 * power - temperature)
