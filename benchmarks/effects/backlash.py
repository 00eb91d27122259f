"""A temperature loop whose valve has play, retuned from a log of its routine operation."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

import ddc
from benchmarks.reporting import progress, table

DT = 5.0
LIMITS = (0, 100)
U0 = 50.0
Y0 = 80.0


class CautiousPI:
    """The controller that runs the loop before it is retuned: Kc 0.5, Ti 200 s."""

    def __init__(self):
        self.integral = U0

    def step(self, y, setpoint):
        self.integral += 0.5 * DT / 200 * (setpoint - y)
        return self.integral + 0.5 * (setpoint - y)


@dataclass
class Loop:
    """The plant ``1.5 exp(-20 s) / ((120 s + 1) (20 s + 1))`` behind a valve with `play`."""

    play: float

    def run(self, controller, setpoints, loads, rng):
        """Return the inputs, the measured outputs and the true ones."""
        stem, pipe, slow, fast, log = U0, [0.0] * 4, 0.0, 0.0, []
        for setpoint, load in zip(setpoints, loads, strict=True):
            y = Y0 + fast + 0.1 * rng.normal()
            u = np.clip(controller.step(y, setpoint), *LIMITS).item()
            log.append((u, y, Y0 + fast))
            stem = min(max(stem, u - self.play / 2), u + self.play / 2)
            pipe.append(stem - U0 + load)
            fast += (1 - np.exp(-DT / 20)) * (slow - fast)
            slow += (1 - np.exp(-DT / 120)) * (1.5 * pipe.pop(0) - slow)
        return np.array(log).T

    def history(self, seed):
        """Return eight hours with five changes of the set point, and a wandering load."""
        rng = np.random.default_rng(seed)
        setpoints = Y0 + np.repeat([0, 5, -3, 2, -4, 0], 960)
        loads = lfilter([0.1], [1, -0.995], rng.normal(size=len(setpoints)))
        u, y, _ = self.run(CautiousPI(), setpoints, loads, rng)
        return ddc.InputOutputData(u[None], y[None], dt=DT)

    def step_error(self, controller):
        """Return the summed absolute error in the hour after a step of 5."""
        setpoints = np.full(720, Y0 + 5)
        *_, true = self.run(controller, setpoints, np.zeros(720), np.random.default_rng(0))
        return np.abs(true - setpoints).sum()


def retuned(play, seed):
    """Return the play that was found, and the new PI's step error over the old one's."""
    loop = Loop(play)
    data = loop.history(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddc.DDCWarning)
        design = ddc.PID("pi", limits=LIMITS).design(data)
    findings = [effect.finding(data._model.logged) for effect in data._model.effects]
    found = sum(each.size for each in findings if each.code == "backlash")
    return found, loop.step_error(design.runner(u=U0)) / loop.step_error(CautiousPI())


def report(count=8) -> str:
    """Return, for each play, how well it is found and how the retuned PI does."""
    rows = []
    for play in progress((0, 2, 4, 7), "backlash"):
        found, ratios = np.array([retuned(play, seed) for seed in range(count)]).T
        figures = (np.abs(found - play).max(), np.median(ratios), ratios.max())
        rows.append([play, count, np.count_nonzero(found), *(f"{x:.2f}" for x in figures)])
    head = ["Play", "Logs", "Found", "Its worst error", "Step error, new / old PI", "At worst"]
    return table(head, rows)
