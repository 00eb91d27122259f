"""From a noisy log file to a running loop."""

from pathlib import Path

import ddc

log = Path(__file__).with_name("heater.csv")
data = ddc.InputOutputData.from_file(log, time="time", inputs="power", outputs="temperature")
design = ddc.Tracking(limits=(0, 100)).design(data)
print(design, end="\n\n")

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
