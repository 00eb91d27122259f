"""How well friction is found in the logs that motors give, and how often where there is none."""

from dataclasses import dataclass, replace

import numpy as np

import ddc

#: The simulation takes this many Euler steps in each sample.
_SUBSTEPS = 10


@dataclass(frozen=True)
class Motor:
    """A motor from volts to an encoder, with stiction. Time is in samples."""

    sliding: float = 0.8
    stiction: float = 1.0
    #: The volts that a steady load takes, such as a weight on a rope.
    load: float = 0.0
    #: Counts per sample, for each volt.
    gain: float = 40.0
    lag: float = 12.0
    delay: int = 0
    #: Whether the log has the counts in each sample, and not their total.
    speed: bool = False
    #: With a gain here, in volts per count, the test signal is added to a position loop's output.
    feedback: float = 0.0
    #: The standard deviation of a random force, in volts.
    rumble: float = 0.05

    def log(self, test: np.ndarray, seed: int = 0) -> ddc.InputOutputData:
        """Return the log of a test signal, from rest."""
        rumble = self.rumble * np.random.default_rng(seed).normal(size=len(test))
        rate, angle, counts, volts = 0.0, 0.5, [], [0.0] * self.delay
        for wanted, noise in zip(test, rumble, strict=True):
            counts.append(np.floor(angle))
            volts.append(wanted - self.feedback * counts[-1])
            force = volts[-1 - self.delay] - self.load + noise
            for _ in range(_SUBSTEPS):
                if rate or abs(force) > self.stiction:
                    steady = self.gain * (force - self.sliding * np.sign(rate or force))
                    after = rate + (steady - rate) / (self.lag * _SUBSTEPS)
                    rate = 0.0 if after * rate < 0 and self.sliding else after
                    angle += rate / _SUBSTEPS
        y = np.diff(counts, prepend=0) if self.speed else counts
        return ddc.InputOutputData(np.array(volts[self.delay :]), np.array(y))


def levels(seed: int, count: int = 60, hold: int = 20) -> np.ndarray:
    """Return steps to random levels between -6 and 6."""
    return np.repeat(np.random.default_rng([seed, 1]).uniform(-6, 6, count), hold)


def friction_in(design: ddc.Design) -> float:
    """Return the friction that a design reports, or zero."""
    return sum(each.size for each in design.findings if each.code == "friction")


_FEW_STEPS = np.repeat([0.0, 3, 6, 0, -3, -6, 0], 80)

_CASES = {
    "position": (Motor(), levels),
    "speed": (Motor(speed=True), levels),
    "position, a count in 4 samples per volt": (Motor(gain=0.25), levels),
    "position, with a load and dead time": (Motor(load=1.5, delay=3), levels),
    "position, in closed loop": (Motor(feedback=0.002), levels),
    "position, two levels": (Motor(), lambda seed: 4 * np.sign(levels(seed))),
    "position, six steps": (Motor(), lambda _: _FEW_STEPS),
    "speed, six steps": (Motor(speed=True), lambda _: _FEW_STEPS),
}


def _run(motor: Motor, test: np.ndarray, seed: int) -> tuple[float, bool]:
    design = ddc.PID(limits=(-12, 12)).design(motor.log(test, seed))
    return friction_in(design), design.certificate is not None


def report(seeds: int = 5) -> str:
    """Return a table of the friction found, as a share of the true one."""
    rows = ["| log | found / true | certified | found where there is none |", "|---|---|---|---|"]
    for name, (motor, test) in _CASES.items():
        found, certified = np.array([_run(motor, test(seed), seed) for seed in range(seeds)]).T
        smooth = replace(motor, sliding=0.0, stiction=0.0)
        false = sum(_run(smooth, test(seed), seed)[0] > 0 for seed in range(seeds))
        shares = found / motor.sliding
        rows.append(
            f"| {name} | {shares.min():.2f} to {shares.max():.2f} "
            f"| {certified.sum():.0f} of {seeds} | {false} of {seeds} |"
        )
    return "\n".join(rows)
