"""How often an effect is reported in the log of a linear plant, which has none."""

import warnings

import control as ct
import numpy as np

import ddc
from benchmarks import processes
from benchmarks.reporting import progress, table

#: The kinds of log, each with its plant and the course of its test signal.
KINDS = {
    "PRBS": ("process", "prbs"),
    "Random levels": ("process", "levels"),
    "Single step": ("process", "step"),
    "Square wave": ("process", "square"),
    "Set-point step, closed loop": ("controlled", "step"),
    "Set-point levels, closed loop": ("controlled", "levels"),
    "2 x 2": ("coupled", "any"),
    "Integrating": ("integrating", "any"),
    "Unstable, closed loop": ("unstable", "any"),
    "Resonant": ("resonant", "any"),
    "Fast": ("fast", "any"),
}

NOISES = ("white", "coloured", "drifting")

#: Every so many logs of a kind come from a sensor that rounds.
ROUNDED_EVERY = 4

FEWEST_SAMPLES = 100
MOST_SAMPLES = 1500


def plant_of(family, rng):
    """Return a plant, its slowest time constant, and its controller if it runs in a loop."""
    if family == "coupled":
        return *processes.coupled(rng), None
    if family == "integrating":
        return *processes.drifting_off(rng, 0.0), None
    if family == "unstable":
        while True:
            plant, slowest = processes.drifting_off(rng, rng.uniform(0.02, 0.1))
            controller = ct.ss([], [], [], 3 / abs(plant.dcgain()), 1)
            if processes.true_peak(plant, controller) < 3:
                return plant, slowest, controller
    if family == "resonant":
        time, damping = rng.uniform(1, 6), rng.uniform(0.02, 0.15)
        return ct.ss(ct.tf(1, [time**2, 2 * damping * time, 1])).sample(1), 4 * time, None
    if family == "fast":
        lag = ct.ss(ct.tf(1, [rng.uniform(0.2, 1.5), 1])).sample(1)
        return processes.delayed(lag, int(rng.integers(3))), 6, None
    plant, slowest = processes.process(rng)
    if family == "process":
        return plant, slowest, None
    controller = ct.ss(1, 1, 1 / slowest, 1, 1) * float(1 / plant.dcgain())
    while processes.true_peak(plant, controller) > 1.8:
        controller *= 0.7
    return plant, slowest, controller


def course_of(shape, rng, count, samples, slowest):
    """Return `count` test signals."""
    if shape == "any":
        shape = rng.choice(["prbs", "levels"])
    time = np.arange(samples)
    hold = int(np.clip(slowest * rng.uniform(0.3, 1.5), 1, samples // 16))
    if shape == "prbs":
        return ddc.excitation(count, samples, kind="prbs", hold=hold, seed=rng)
    if shape == "levels":
        return rng.uniform(-1, 1, (count, samples))[:, time // hold]
    if shape == "step":
        return 1.0 * (time >= samples * rng.uniform(0.05, 0.3, (count, 1)))
    half_period = np.minimum(slowest * rng.uniform(1, 4, (count, 1)), samples / 4).astype(int)
    return 1.0 * (time // half_period % 2)


def log_of(kind, seed):
    """Return a log of this kind, whose noise is 1% to 15% of each output's deviation."""
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    family, shape = KINDS[kind]
    plant, slowest, controller = plant_of(family, rng)
    fewest = max(FEWEST_SAMPLES, 6 * slowest)
    samples = int(np.exp(rng.uniform(np.log(fewest), np.log(MOST_SAMPLES))))
    course = course_of(shape, rng, plant.ninputs, samples, slowest)

    def run(system, signal):
        return ct.forced_response(system, U=signal, squeeze=False).outputs

    clean = run(plant if controller is None else ct.feedback(plant * controller), course)
    deviation = np.exp(rng.uniform(np.log(0.01), np.log(0.15))) * clean.std(axis=1, keepdims=True)
    errors = deviation * processes.noise(rng, NOISES[seed % len(NOISES)], clean.shape)
    increment = deviation * rng.uniform(1, 4)

    def read(outputs):
        return outputs if seed % ROUNDED_EVERY else increment * np.round(outputs / increment)

    if controller is None:
        u, y = course, read(clean + errors)
    else:
        u, y = np.zeros_like(course), np.zeros_like(clean)
        state, memory = np.zeros((plant.nstates, 1)), np.zeros((controller.nstates, 1))
        for k in range(samples):
            y[:, [k]] = read(plant.C @ state + errors[:, [k]])
            error = course[:, [k]] - y[:, [k]]
            u[:, [k]] = controller.C @ memory + controller.D @ error
            memory = controller.A @ memory + controller.B @ error
            state = plant.A @ state + plant.B @ u[:, [k]]
    return ddc.InputOutputData(u + 5, y + 20, dt=1)


def reported(data):
    """Return the findings about effects, or None if the log gives no model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddc.DDCWarning)
        diagnosis = data.diagnose()
        if not diagnosis.informative:
            return None
        try:
            model = data._model
        except ddc.DDCError:
            return None
    codes = {effect.finding(model.logged).code for effect in model.effects}
    return [each for each in diagnosis.findings if each.code in codes]


def tabulated(results):
    """Return the table of `results`, which holds each log's findings by the kind of log."""
    everything = [findings for logs in results.values() for findings in logs]
    rows = []
    for kind, logs in {**results, "All": everything}.items():
        alarms = [findings for findings in logs if findings]
        codes = sorted({each.code for findings in alarms for each in findings})
        rows.append([kind, len(logs), logs.count(None), len(alarms), ", ".join(codes) or "none"])
    return table(["Kind of log", "Logs", "Without a model", "With an effect", "Which"], rows)


def report(count=22) -> str:
    """Return, for each kind of log, in how many an effect is reported."""
    results = {}
    for kind in progress(list(KINDS), "linear plants"):
        results[kind] = [reported(log_of(kind, seed)) for seed in range(count)]
    return tabulated(results)
