"""`Predictive` beside direct-data-driven-mpc, and within limits on the rigs."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

import ddc
from benchmarks.loops.catalogue import RIGS
from benchmarks.loops.compare import designed
from benchmarks.loops.rig import Rig
from benchmarks.loops.score import run
from benchmarks.reporting import Skipped, in_parallel, progress, table

# The linearised four tanks of Berberich, Köhler, Müller and Allgöwer, IEEE TAC 66(4), 2021.
_A = np.diag([0.921, 0.918, 0.924, 0.937]) + np.diag([0.041, 0.033], 2)
_B = np.array([[0.017, 0.001], [0.001, 0.023], [0, 0.061], [0.072, 0]])
_NOISE, _LIMIT, _HORIZON, _TARGET, _STEPS = 0.002, 2.0, 30, np.array([0.65, 0.77]), 150

Controller = Callable[[NDArray], NDArray]


def tank_log(samples: int, seed: int) -> tuple[NDArray, NDArray]:
    """Return u and y of the example's experiment, as (time, signals)."""
    rng, x = np.random.default_rng(seed), np.zeros(4)
    u, y = rng.uniform(-1, 1, (samples, 2)), rng.uniform(-_NOISE, _NOISE, (samples, 2))
    for k in range(samples):
        y[k] += x[:2]
        x = _A @ x + _B @ u[k]
    return u, y


def tank_run(controller: Controller, seed: int) -> tuple[float, NDArray]:
    """Fill the tanks from rest. Return the squared error, and the time of each step."""
    rng, x, error, times = np.random.default_rng([1, seed]), np.zeros(4), 0.0, []
    for _ in range(_STEPS):
        y, start = x[:2] + rng.uniform(-_NOISE, _NOISE, 2), time.perf_counter()
        u = controller(y)
        times.append(time.perf_counter() - start)
        error += np.sum((x[:2] - _TARGET) ** 2)
        x = _A @ x + _B @ u
    return error, np.array(times)


def ours(u: NDArray, y: NDArray) -> Controller:
    """Return `Predictive`, which is told only the horizon and the limits."""
    designer = ddc.Predictive(_HORIZON, limits=(-_LIMIT, _LIMIT))
    loop = designer.design(ddc.InputOutputData(u.T, y.T, dt=1)).runner(u=0)
    return partial(loop.step, setpoint=_TARGET)


def theirs(u: NDArray, y: NDArray) -> Controller:
    """Return the package's robust controller, with the settings of its example."""
    try:
        import direct_data_driven_mpc as rival
    except ImportError:
        raise Skipped("install direct-data-driven-mpc") from None
    mpc = rival.LTIDataDrivenMPCController(
        *(4, 2, 2, u, y, _HORIZON, 3 * np.eye(2 * _HORIZON), 1e-4 * np.eye(2 * _HORIZON)),
        u_s=np.ones((2, 1)),
        y_s=_TARGET[:, None],
        eps_max=_NOISE,
        lamb_alpha=0.1 / _NOISE,
        lamb_sigma=1000,
        U=np.array([[-_LIMIT, _LIMIT]] * 2),
        c=1.0,
        slack_var_constraint_type=rival.SlackVarConstraintType.NONE,
        controller_type=rival.LTIDataDrivenMPCType.ROBUST,
    )
    mpc.set_past_input_output_data(np.zeros((8, 1)), np.zeros((8, 1)))

    def step(measured: NDArray) -> NDArray:
        mpc.update_and_solve_data_driven_mpc()
        chosen = mpc.get_optimal_control_input_at_step(0).ravel()
        mpc.store_input_output_measurement(chosen[:, None], measured[:, None])
        return chosen

    return step


def report_tanks(seeds: int = 3) -> str:
    """Return both packages' errors and times on the same logs, and ours on longer logs."""
    cases = [("direct-data-driven-mpc", theirs, 400), *(("ddc", ours, n) for n in (400, 40_000))]
    rows, first = [], None
    for name, make, samples in progress(cases, "four tanks"):
        runs = [tank_run(make(*tank_log(samples, seed)), seed) for seed in range(seeds)]
        error, times = np.mean([r[0] for r in runs]), 1e3 * np.concatenate([r[1] for r in runs])
        first = first or (error, times.mean())
        spans = (f"{float(f'{ms:.2g}'):g} ms" for ms in (times.mean(), np.quantile(times, 0.99)))
        speed = float(f"{first[1] / times.mean():.2g}")
        rows.append([name, f"{samples:,}", *spans, f"{speed:,.0f}", f"{error / first[0]:.3f}"])
    head = "Samples", "Mean step", "99th percentile", "Times faster", "Squared error, relative"
    return table(["Package", *head], rows)


class _Previewed:
    """Steps the set points after `wait` samples, and tells the runner in advance or not."""

    def __init__(self, loop: ddc.Runner, step: NDArray, wait: int, told: bool) -> None:
        self.loop, self.step_size, self.wait, self.told = loop, step[:, None], wait, told

    def step(self, y: NDArray, setpoint: NDArray) -> NDArray:
        coming = setpoint[:, None] + self.step_size * (
            np.arange(max(self.wait, 0) + 1) >= self.wait
        )
        self.wait -= 1
        return self.loop.step(y, coming if self.told else coming[:, 0])


def _step_error(rig: Rig, design: ddc.Design, told: bool, seed: int) -> float:
    step, wait = np.array(rig.small_step, float), rig.duration // 2
    result = run(rig, _Previewed(design.runner(u=rig.rest), step, wait, told), seed)
    if result is None:
        return np.inf
    return np.abs(result[1] - step[:, None] * (np.arange(rig.duration) + 1 >= wait)).sum()


def limited_trial(name: str, seed: int) -> list[float]:
    """Step beyond an output limit under rate limits, and then step with and without notice."""
    rig = RIGS[name]
    data, rate = rig.data(seed), np.ptp(rig.limits) * (0.2 if rig.steadying else 0.03)
    start, size = rig.plant(rig).y[: rig.shown], rig.large_step[0]
    outputs = np.outer([-np.inf, np.inf], np.ones(len(start)))
    outputs[int(size > 0), 0] = start[0] + 0.7 * size
    maker = partial(ddc.Predictive, rate_limits=(-rate, rate), output_limits=tuple(outputs))
    design = designed(maker, rig, data)
    loop = design.runner(u=rig.rest)
    result = run(rig, loop, seed, step=rig.large_step)
    if result is None:
        return [np.inf] * 5
    passed = result[1][0] / size + 0.3
    fastest = np.abs(np.diff(result[0], prepend=np.array(rig.rest)[:, None])).max() / rate
    notice = _step_error(rig, design, True, seed) / _step_error(rig, design, False, seed)
    return [fastest, passed.max(), -passed[-rig.duration // 5 :].mean(), notice, loop.fallbacks]


def report_limits(seeds: int = 2) -> str:
    """Return the worst of each figure over the seeds, for each rig."""
    cases = [(name, seed) for name in RIGS for seed in range(seeds)]
    found = in_parallel(lambda case: limited_trial(*case), cases, "planning")
    rows = [
        [name, f"{rate:.2f}", f"{max(passed, 0):.1%}", f"{short:.1%}", f"{notice:.2f}", int(failed)]
        for name, (rate, passed, short, notice, failed) in zip(
            RIGS, np.reshape(found, (len(RIGS), seeds, -1)).max(axis=1), strict=True
        )
    ]
    head = "Rate over its limit", "Passes the limit by", "Settles short by", "Error with notice"
    return table(["Rig", *head, "Fallbacks"], rows)
