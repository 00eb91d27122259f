"""Does a 99% certificate hold 99% of the time? A hunt with controllers just past their limit."""

import warnings
from functools import partial

import numpy as np

import ddc
from benchmarks import processes
from benchmarks.reporting import in_parallel, table

#: For each family of logs: how many, and the keywords of `case`.
FAMILIES = {
    **{f"{kind} noise": (250, {"kind": kind}) for kind in processes.NOISES},
    "short logs (150 samples)": (100, {"samples": 150}),
    "short, clean logs (0.5% noise)": (100, {"samples": 150, "share": 0.005}),
    "very noisy logs (30% noise)": (100, {"share": 0.3}),
    "closed loop, coloured noise": (100, {"closed": True, "kind": "coloured"}),
    "integrating": (100, {"plant": "integrating", "share": 0.003}),
    "unstable, in closed loop": (100, {"plant": "unstable", "closed": True}),
    "2 x 2": (60, {"plant": "coupled"}),
    "resampled, by 3": (100, {"resampled": 3}),
}


def case(seed, plant="stable", closed=False, resampled=1, **log):
    """Return a true plant, its log, and PI loops at their stability limit."""
    rng = np.random.default_rng([seed, sum(map(ord, repr([plant, closed, resampled, log])))])
    if plant == "stable":
        system, slowest = processes.process(rng)
        integral_time, start = slowest * rng.uniform(0.5, 2), 0.01 / system.dcgain()
    elif plant == "coupled":
        system, slowest = processes.coupled(rng)
        integral_time, start = slowest * rng.uniform(0.5, 2), 0.01
    else:
        system, slowest = processes.drifting_off(rng, 0.02 * (plant == "unstable"))
        integral_time, start = 10 * slowest + 30, 0.1 if plant == "integrating" else 3 / slowest
    limit = processes.pi_at_limit(system, integral_time, start)
    data = processes.log_of(system, slowest, rng, controller=limit * 0.3 if closed else None, **log)
    if resampled > 1:
        data, system = data.resample(resampled), _held(system, resampled)
        limit = processes.pi_at_limit(system, integral_time / resampled + 1, start)
    return system, data, limit


def _held(system, factor):
    powers = [np.linalg.matrix_power(system.A, k) for k in range(factor + 1)]
    return type(system)(powers[-1], sum(powers[:-1]) @ system.B, system.C, system.D, 1)


def trial(seed, keywords):
    """Return: falsely certified; certified at half the limit; and whether `worst_peak` held."""
    with warnings.catch_warnings(action="ignore", category=ddc.DDCWarning):
        plant, data, limit = case(seed, **keywords)
        over, half = (_certified(data, limit * factor) for factor in (1.02, 0.5))
    held = half is not None and half.metrics.worst_peak >= processes.true_peak(plant, limit * 0.5)
    false = over is not None and not processes.is_stable(plant, limit * 1.02)
    return false, half is not None, held


def _certified(data, controller):
    controller.dt = data.dt
    try:
        return ddc.certify(data, controller, noise=ddc.RandomNoise(0.99))
    except (ddc.InfeasibleError, ddc.ExcitationError):
        return None


def report(share=1.0, only=""):
    """Return the table of verdicts, on this `share` of the logs."""
    rows = []
    for name, (count, keywords) in FAMILIES.items():
        if only in name:
            seeds = range(round(share * count))
            found = in_parallel(partial(trial, keywords=keywords), seeds, name)
            false, certified, held = np.sum(found, axis=0)
            shares = f"{certified / len(seeds):.0%}", f"{held} of {certified}"
            rows.append([name, len(seeds), false, *shares])
    head = ["Logs", "Count", "False at 1.02 × the limit", "Certified at half", "`worst_peak` held"]
    return table(head, rows)


def tracking_trial(seed, kind, share):
    """Return the true peak, the states, the certificate's verdicts, and the settling's error."""
    rng = np.random.default_rng([seed, 13])
    plant, slowest = processes.process(rng)
    data = processes.log_of(plant, slowest, rng, kind, share)
    with warnings.catch_warnings(action="ignore", category=ddc.DDCWarning):
        try:
            design = ddc.Tracking(limits=(0, 10)).design(data)
        except ddc.ExcitationError:
            return np.nan, 0, False, False, np.nan
        wanted = 1.5 * design.metrics.settling_time
        slower = ddc.Tracking(settling_time=wanted, limits=(0, 10)).design(data)
    peak = processes.true_peak(plant, design.controller)
    held = design.certified and peak <= design.metrics.worst_peak
    error = abs(processes.true_settling(plant, slower.runner(u=5), 4 * wanted) / wanted - 1)
    return peak, design.controller.nstates, design.certified, held, error


def report_tracking(count=100):
    """Return the table of what `Tracking` does on the true plants."""
    rows = []
    for kind, share in (("white", 0.05), ("coloured", 0.05), ("coloured", 0.2)):
        found = in_parallel(partial(tracking_trial, kind=kind, share=share), range(count), kind)
        peak, states, certified, held, error = np.transpose(found)
        rows.append(
            [
                *(f"{kind}, {share:.0%}", count, np.isnan(peak).sum(), np.isinf(peak).sum()),
                *(f"{np.mean(peak <= 2):.0%}", int(states.max()), f"{certified.mean():.0%}"),
                *(f"{held.sum():.0f} of {certified.sum():.0f}", f"{np.nanmedian(error):.0%}"),
            ]
        )
    head = ["Noise", "Logs", "Refused", "Unstable", "True peak at most 2", "Most states"]
    return table([*head, "Certified", "`worst_peak` held", "Settling time's error"], rows)
