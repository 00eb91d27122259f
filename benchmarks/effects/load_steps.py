"""Random processes whose log has a step in an unmeasured load, against the same log without it."""

import warnings

import control as ct
import numpy as np

import ddc
from benchmarks import processes
from benchmarks.reporting import progress, table

SAMPLES = 1000

#: A figure within this factor of the clean log's counts as near it.
NEAR = 1.25


def logs(seed, enters):
    """Return a test with random levels, without and with a load at the "input" or the "output".

    The load moves the output by one to three times its deviation in the clean log.
    """
    rng = np.random.default_rng(seed)
    plant, slowest = processes.process(rng)
    hold = round(slowest)
    u = np.repeat(rng.uniform(-1, 1, SAMPLES // hold + 1), hold)[None, :SAMPLES]
    response = ct.forced_response(plant, U=u[0]).outputs
    kind = ("white", "coloured")[seed % 2]
    y = response + 0.1 * response.std() * processes.noise(rng, kind, (1, SAMPLES))
    size = rng.choice([-1, 1]) * rng.uniform(1, 3) * response.std()
    load = size * (np.arange(SAMPLES) >= rng.uniform(0.15, 0.85) * SAMPLES)
    if enters == "input":
        load = ct.forced_response(plant, U=load / plant.dcgain()).outputs
    return ddc.InputOutputData(u, y, dt=1), ddc.InputOutputData(u, y + load, dt=1)


def figures(data):
    """Return the model's gain, and the PI's kp and ki."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddc.DDCWarning)
        gains = ddc.PID("pi").design(data).gains
    gain = data._model.unscaled.at(np.array([1e-6])).real.item()
    return np.array([gain, gains.kp[0], gains.ki[0]])


def report(count=20) -> str:
    """Return how often the step is found, and how often each figure is near the clean log's."""
    rows = []
    for enters in ("input", "output"):
        found, near = 0, np.zeros(3, int)
        for seed in progress(range(count), f"load at the {enters}"):
            clean, loaded = logs(seed, enters)
            ratios = figures(loaded) / figures(clean)
            near += (ratios > 1 / NEAR) & (ratios < NEAR)
            model = loaded._model
            found += [each.finding(model.logged).code for each in model.effects] == ["load_step"]
        rows.append([enters, count, found, *near])
    head = ["Load at the", "Logs", "Found alone", "Gain near", "kp near", "ki near"]
    return table(head, rows)
