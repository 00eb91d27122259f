"""What `design.check` says of routine logs under the new controller, with and without a change."""

import warnings
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter

import ddc
from benchmarks.effects.backlash import DT, LIMITS, U0, Y0, CautiousPI
from benchmarks.reporting import progress, table

SEEDS = range(2)
STATUSES = ("unchanged", "unclear", "changed")


@dataclass(frozen=True)
class Oven:
    """Two lags and a dead time in samples, behind a valve with `play`."""

    play: float = 0.0
    gain: float = 1.5
    delay: int = 4
    second_lag: float = 20.0

    def log(self, controller, seed, levels=(0, 5, -3, 2, -4, 0), hold=960):
        """Return a log in which the set point goes through `levels`, under a wandering load."""
        rng = np.random.default_rng(seed)
        setpoints = Y0 + np.repeat(levels, hold)
        loads = lfilter([0.1], [1, -0.995], rng.normal(size=len(setpoints)))
        stem, pipe, slow, fast, rows = U0, [0.0] * self.delay, 0.0, 0.0, []
        for setpoint, load in zip(setpoints, loads, strict=True):
            y = Y0 + fast + 0.1 * rng.normal()
            u = np.clip(controller.step(y, setpoint), *LIMITS).item()
            rows.append((u, y))
            stem = min(max(stem, u - self.play / 2), u + self.play / 2)
            pipe.append(stem - U0 + load)
            fast += (1 - np.exp(-DT / self.second_lag)) * (slow - fast)
            slow += (1 - np.exp(-DT / 120)) * (self.gain * pipe.pop(0) - slow)
        u, y = np.array(rows).T
        return ddc.InputOutputData(u[None], y[None], dt=DT)


def report() -> str:
    """Count the verdicts, over PID and Tracking designs for valves with and without play."""
    counts: dict[str, Counter[str]] = {}
    designers = (ddc.PID, ddc.Tracking)
    cases = [(kind, Oven(play)) for kind in designers for play in (0.0, 3.0) for _ in SEEDS]
    for seed, (designer, oven) in enumerate(progress(cases, "health")):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ddc.DDCWarning)
            design = designer(limits=LIMITS).design(oven.log(CautiousPI(), seed))
        later = {
            "none": oven,
            "1.6 times the gain": replace(oven, gain=1.6 * oven.gain),
            "five samples more dead time": replace(oven, delay=oven.delay + 5),
        }
        for name, plant in later.items():
            status = design.check(plant.log(design.runner(u=U0), 100 + seed)).status
            counts.setdefault(name, Counter())[status] += 1
    rows = [(name, *(count[status] for status in STATUSES)) for name, count in counts.items()]
    return table(("Change in the plant", *STATUSES), rows)
