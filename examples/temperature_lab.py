"""LQR with integral action from a log of the Temperature Control Lab.

The log's first five columns are the time, two heaters and two temperatures.
"""

import argparse

import numpy as np

import ddc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("log", help="path of the log file")
try:
    data = ddc.InputStateData.from_file(
        parser.parse_args().log, time=0, inputs=[1, 2], states=[3, 4]
    )
    data = data.remove_offset()  # the ambient temperature
    print(data.diagnose(), end="\n\n")

    # An error of 1 degC costs as much as 5% of heating, and so does 1 degC summed over a minute.
    integrator = (data.dt / 60) ** 2
    designer = ddc.LQR(Q=[1, 1, integrator, integrator], R=1 / 5**2, integral_action=np.eye(2))
    design = designer.design(data)
except (OSError, ddc.DDCError) as error:
    parser.exit(1, f"{error}\n")

print(design, end="\n\n")
print(design.controller, end="\n\n")
if not design.certified:
    print(
        "This controller is not certified. The sensors are noisy, and the two temperatures are\n"
        "not the whole state: each heater warms up before its sensor does. Try it with care."
    )
