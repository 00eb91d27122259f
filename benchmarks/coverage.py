"""How often does the 99% set hold the true plant, and what do the designs from such logs earn?"""

import warnings
from functools import partial
from typing import NamedTuple

import control as ct
import numpy as np
from scipy.signal import lfilter

import ddc
from benchmarks import processes
from benchmarks.reporting import in_parallel, table

#: The share of each kind's count on which controllers are judged too, as that takes longer.
DESIGNED_SHARE = 0.2

#: The share of the count that the plants with two inputs, or no stable rest, get.
OTHER_PLANTS_SHARE = 0.25

#: The number of samples in a log, unless it is an open-loop step.
SAMPLES = 800


class Case(NamedTuple):
    """A true plant and its log, with what it takes to find a PI's stability limit."""

    plant: ct.StateSpace
    data: ddc.InputOutputData
    integral_time: float
    stable_gain: float


def drift(rng, samples, pole):
    """Return stationary first-order noise of unit deviation."""
    lead_in = 500
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=lead_in + samples))[lead_in:]


def lags(rng):
    """Return a plant of unit gain and its main time constant.

    It has two lags and a dead time, and at times two more lags, an inverse response or a resonance.
    """
    slowest, s = rng.uniform(8, 40), ct.tf("s")
    ringing, damping = slowest / rng.uniform(3, 10), rng.uniform(0.1, 0.5)
    extras = [
        1,
        1 / (0.3 * slowest * s + 1) ** 2,
        1 - rng.uniform(0.1, 0.5) * slowest * s,
        1 / (ringing**2 * s**2 + 2 * damping * ringing * s + 1),
    ]
    plant = extras[rng.integers(4)] / (slowest * s + 1) / (rng.uniform(0.05, 0.8) * slowest * s + 1)
    return processes.delayed(ct.ss(plant).sample(1), int(rng.integers(8))), slowest


def prbs(rng, kind):
    """Random binary steps, under noise of 5% of the output's deviation."""
    plant, slowest = lags(rng)
    return Case(plant, processes.log_of(plant, slowest, rng, kind, samples=SAMPLES), slowest, 0.01)


def open_loop_step(rng):
    """One step, logged for seven time constants, under white noise and drift of 2% each."""
    plant, slowest = lags(rng)
    samples = int(8 * slowest)
    u = (np.arange(samples) >= slowest).astype(float)
    noise = 0.02 * rng.normal(size=samples) + 0.02 * drift(rng, samples, 0.95)
    y = ct.forced_response(plant, U=u).outputs + noise
    return Case(plant, ddc.InputOutputData(u + 5, y + 20, dt=1), slowest, 0.01)


def setpoint_step(rng):
    """One set-point step under a cautious PI, with white noise of 2% and drift of 5%."""
    plant, slowest = lags(rng)
    controller = processes.pi_at_limit(plant, slowest, 0.01) * rng.uniform(0.15, 0.4)
    lead_in = 300
    samples = lead_in + SAMPLES
    noise = 0.02 * rng.normal(size=samples) + 0.05 * drift(rng, samples, 0.97)
    setpoint = np.arange(samples) >= lead_in + SAMPLES // 4
    u = ct.forced_response(ct.feedback(controller, plant), U=setpoint - noise).outputs
    y = ct.forced_response(plant, U=u).outputs + noise
    return Case(plant, ddc.InputOutputData(u[lead_in:] + 5, y[lead_in:] + 20, dt=1), slowest, 0.01)


def coupled(rng):
    """Random binary steps in both inputs of a 2 x 2 plant."""
    plant, slowest = processes.coupled(rng)
    return Case(plant, processes.log_of(plant, slowest, rng, samples=SAMPLES), slowest, 0.01)


def integrating(rng):
    """Random binary steps into a level, under noise of 0.3% of its wandering."""
    plant, slowest = processes.drifting_off(rng, 0.0)
    data = processes.log_of(plant, slowest, rng, share=0.003, samples=SAMPLES)
    return Case(plant, data, 10 * slowest + 30, 0.1)


def unstable(rng):
    """Random binary steps, added to the output of a PI that holds an unstable plant."""
    plant, slowest = processes.drifting_off(rng, 0.02)
    integral_time, stable_gain = 10 * slowest + 30, 3 / slowest
    controller = processes.pi_at_limit(plant, integral_time, stable_gain) * 0.3
    data = processes.log_of(plant, slowest, rng, samples=SAMPLES, controller=controller)
    return Case(plant, data, integral_time, stable_gain)


#: For each kind of log: its generator, and its share of the count.
KINDS = {
    "PRBS, white noise": (partial(prbs, kind="white"), 1.0),
    "PRBS, coloured noise": (partial(prbs, kind="coloured"), 1.0),
    "one open-loop step": (open_loop_step, 1.0),
    "one set-point step in closed loop": (setpoint_step, 1.0),
    "2 x 2": (coupled, OTHER_PLANTS_SHARE),
    "integrating": (integrating, OTHER_PLANTS_SHARE),
    "unstable, in closed loop": (unstable, OTHER_PLANTS_SHARE),
}


class Outcome(NamedTuple):
    """What came of one log. None stands for what was not tried, or does not apply."""

    #: Whether the set holds the true plant. A log that is refused has no set.
    admitted: bool | None = None
    half_certified: bool | None = None
    refused: bool | None = None
    certified: bool | None = None
    #: Whether a design is uncertified, and says which experiment to run.
    advised: bool | None = None
    stable: bool | None = None
    #: Whether the true loop settles within twice the time that the design states.
    timely: bool | None = None


def case(kind, seed):
    """Return one log of a kind."""
    return KINDS[kind][0](np.random.default_rng([seed, sum(map(ord, kind))]))


def trial(seed, kind, designed):
    """Test a log's set, and for the first `designed` seeds its controllers too."""
    logged = case(kind, seed)
    with warnings.catch_warnings(action="ignore", category=ddc.DDCWarning):
        try:
            admitted = logged.data.admits(logged.plant)
        except ddc.ExcitationError:
            admitted = None
        if seed >= designed:
            return Outcome(admitted)
        return _tracking(logged)._replace(admitted=admitted, half_certified=_half(logged))


def _half(logged):
    """Tell whether a PI at half its stability limit is certified."""
    limit = processes.pi_at_limit(logged.plant, logged.integral_time, logged.stable_gain)
    try:
        return ddc.certify(logged.data, limit * 0.5, noise=ddc.RandomNoise(0.99)).certified
    except (ddc.InfeasibleError, ddc.ExcitationError):
        return False


def _tracking(logged):
    """Judge the default design on the true plant."""
    try:
        design = ddc.Tracking().design(logged.data)
    except (ddc.InfeasibleError, ddc.ExcitationError):
        return Outcome(refused=True, certified=False, advised=False)
    stable = bool(processes.is_stable(logged.plant, design.controller))
    timely = None
    if logged.plant.ninputs == 1:
        allowed = 2 * design.metrics.settling_time
        timely = stable and bool(
            processes.true_settling(logged.plant, design.runner(u=5), 3 * allowed) <= allowed
        )
    return Outcome(
        refused=False,
        certified=design.certified,
        advised=any(finding.code == "uncertain_response" for finding in design.findings),
        stable=stable,
        timely=timely,
    )


def _share(outcomes, field):
    """Count the outcomes of which `field` is true, among those that it applies to."""
    values = [value for each in outcomes if (value := getattr(each, field)) is not None]
    return f"{sum(values)} of {len(values)} ({np.mean(values):.1%})" if values else "-"


def report(count=200, only=""):
    """Return the tables of coverage and of designs, with `count` logs of each main kind."""
    found = {}
    for kind, (_, share) in KINDS.items():
        if only in kind:
            logs = max(round(share * count), 1)
            task = partial(trial, kind=kind, designed=max(round(DESIGNED_SHARE * logs), 1))
            found[kind] = in_parallel(task, range(logs), kind)
    main = [each for kind, outcomes in found.items() if KINDS[kind][1] == 1 for each in outcomes]
    coverage, designs = [], []
    fields = ("half_certified", "refused", "certified", "advised", "stable", "timely")
    for kind, outcomes in (found | {"the first four together": main}).items():
        without_set = sum(each.admitted is None for each in outcomes)
        coverage.append([kind, len(outcomes), without_set, _share(outcomes, "admitted")])
        designs.append([kind, *(_share(outcomes, field) for field in fields)])
    coverage_head = ["Logs", "Count", "Refused", "The 99% set holds the plant"]
    designs_head = [
        "Logs",
        "PI certified at half its limit",
        "`Tracking` refused",
        "Certified",
        "Uncertified, with the experiment to run",
        "Stable",
        "Settles within twice the stated time",
    ]
    return f"{table(coverage_head, coverage)}\n\n{table(designs_head, designs)}"
