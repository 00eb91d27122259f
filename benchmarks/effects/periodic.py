"""Random processes whose log has hum or a slow cycle, against the same log without it."""

import warnings

import control as ct
import numpy as np

import ddc
from benchmarks import processes
from benchmarks.reporting import progress, table

SAMPLES = 800

#: A design counts as good if it is certified with this share of the clean log's integral gain.
ENOUGH = 0.75

#: Each disturbance's deviation over the output's, its range of periods, and its frequency's wander.
DISTURBANCES = {
    "hum": (0.3, (3, 15), 0.0),
    "hum that wanders by 1%": (0.3, (3, 15), 0.01),
    "slow cycle": (1.0, (250, 900), 0.0),
}


def logs(seed, size, periods, wander):
    """Return a plant, and a test with binary steps: without and with the disturbance."""
    rng = np.random.default_rng(seed)
    plant, slowest = processes.process(rng)
    hold, time = max(round(slowest / 2), 1), np.arange(SAMPLES)
    u = np.repeat(rng.choice([-1.0, 1.0], SAMPLES // hold + 1), hold)[:SAMPLES]
    response = ct.forced_response(plant, U=u).outputs
    y = response + 0.05 * response.std() * rng.standard_normal(SAMPLES)
    angles = 2 * np.pi / rng.uniform(*periods) * (1 + wander * np.sin(time / 150))
    wave = np.sqrt(2) * size * response.std() * np.sin(np.cumsum(angles) + rng.uniform(0, 7))
    return plant, ddc.InputOutputData(u, y, dt=1), ddc.InputOutputData(u, y + wave, dt=1)


def pi(data):
    """Return the PI design, or None if it is refused."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddc.DDCWarning)
        try:
            return ddc.PID("pi").design(data)
        except ddc.DDCError:
            return None


def report(count=20) -> str:
    """Return how often the disturbance is found, and the PI is about as good as without it."""
    rows = []
    for name, disturbance in DISTURBANCES.items():
        found = good = notched = false = 0
        for seed in progress(range(count), name):
            plant, clean, disturbed = logs(seed, *disturbance)
            reference, design = pi(clean), pi(disturbed)
            if reference is None or design is None:
                continue
            found += any(each.code == "periodic" for each in design.findings)
            notched += bool(design.gains.notch_period.any())
            if design.certified:
                good += bool(design.gains.ki[0] / reference.gains.ki[0] >= ENOUGH)
                peak = processes.true_peak(plant, design.controller)
                false += bool(peak > design.metrics.worst_peak)
        rows.append([name, count, found, notched, good, false])
    head = ["Disturbance", "Logs", "Found", "Notched", "Certified, ki near", "False certificates"]
    return table(head, rows)
