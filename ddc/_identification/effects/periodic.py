"""Periodic disturbances that no input drives: hum, a shaft's ripple, and slow cycles.

An output is regressed on all that the inputs may have done to it. Peaks in the spectrum of what is
left are fitted as sines, jointly with that regression. A sine's phase advances with time or, for a
shaft's ripple, with the integral of the output, which is the shaft's angle. Its amplitude and phase
may wander, and it may have harmonics.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, cast

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import median_filter
from scipy.optimize import minimize_scalar
from scipy.signal import correlate, find_peaks, lfilter
from scipy.signal.windows import tukey

from ddc._finding import Finding
from ddc._identification.effects.effect import Effect, Proposal, Sketch, Stage
from ddc._identification.effects.response_basis import Regression, ResponseBasis, gram, solve
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.joined import JoinedFit
from ddc._numerics.linalg import Array
from ddc._records.record import Record
from ddc._records.signals import describe_time

#: Each experiment has a phase of its own, so many short ones cannot show a sine.
_MOST_EXPERIMENTS = 12
_SHORTEST_EXPERIMENT = 40

#: The regression needs this many samples for each regressor.
_SAMPLES_PER_REGRESSOR = 2.5

#: A sine must lower the BIC by this much, as it is the best of all frequencies.
_LEAST_EVIDENCE = 25.0

#: A harmonic, or more freedom to wander, must lower it by this much.
_LEAST_REFINEMENT = 10.0

#: A sine below this share of the output's deviation does no harm, and may be a rounding pattern.
_NEGLIGIBLE = 2e-3

#: The spectrum's background is its median over this many frequencies.
_BACKGROUND_WIDTH = 61

#: A peak is examined if noise would reach it, anywhere in the spectrum, with about this chance.
_PEAK_CHANCE = 0.01

#: So many peaks are examined.
_MOST_PEAKS = 2

#: With less of a period than this in the log, a cycle is a drift.
_FEWEST_PERIODS = 0.75

#: With fewer periods than this, a cycle is slow: some sine of that period fits any drift.
_SLOW_PERIODS = 4.0

#: A sine that could be drift, or a resonance's noise, must have this many times the variance of
#: all else that is unexplained.
_DOMINANCE = 8.0

#: At least this share of a sine must be unlike anything that the inputs could have caused.
_LEAST_DISTINCT = 0.08

#: The highest harmonic.
_MOST_HARMONICS = 7

#: The numbers of B-splines that are tried for an amplitude and a phase that wander.
_SPLINE_COUNTS = (3, 5, 8, 12, 18, 27, 40, 60)

#: Once a sine is beyond doubt, each further parameter of its wandering costs only this much. The
#: BIC would leave enough of it behind to become a pole of the plant.
_WANDER_PENALTY = 2.0

#: A wandering sine is tried where a steady one has this share of the variance that it leaves.
_PROMISING_SHARE = 0.15

#: Wandering is not tried if all that is left near the sine's frequency, times this, would not pay
#: for it. The factor allows for what the basis and the noise model have absorbed.
_ABSORBED = 2.0

#: Each B-spline spans at least so many periods, and samples, so that the band stays narrow.
_PERIODS_PER_SPLINE = 3
_SAMPLES_PER_SPLINE = 16

#: The decays, in e-folds per experiment, of the resonances that are tried in a sine's place.
_RIVAL_DECAYS = (0.5, 4.0, 16.0)

#: A mode with less than this damping ratio is a resonance.
_RESONANT = 0.1

#: Noise rings it within so many of its half-widths.
_RESONANCE_WIDTHS = 3.0

#: A loop's own oscillation makes up at least this share of the variance that the inputs cause.
_OSCILLATING_SHARE = 0.1

#: An input repeats itself if its changes have this autocorrelation at some lag.
_REPEATING = 0.9

#: At a harmonic of such an input, a sine must be this many times the neighbouring harmonics.
_ABOVE_NEIGHBOURS = 5.0

#: The frequencies of a shaft's ripple are summed up by this many lines.
_RIPPLE_LINES = 8


class Line(NamedTuple):
    """A line in a disturbance's spectrum."""

    #: The frequency, in radians per sample.
    angle: float
    variance: float


@dataclass(frozen=True, eq=False)
class Periodic(Effect):
    """A periodic disturbance that adds to one output."""

    stage: ClassVar[Stage] = Stage.HUM
    lasting: ClassVar[bool] = False

    signal: int
    #: What it adds at each sample of the log.
    wave: Array
    #: The amplitude of the fundamental.
    amplitude: float
    #: The fundamental's radians per sample or, for a shaft, per unit of the summed output.
    rate: float
    #: Whether the frequency is proportional to the output, as a shaft's ripple is to its speed.
    follows_speed: bool
    #: The fundamental's median frequency, in radians per sample.
    angle: float
    #: Whether the log holds only a few periods.
    slow: bool
    #: The fundamental and its harmonics.
    lines: tuple[Line, ...]
    #: What its parameters add to the BIC.
    penalty: float

    @classmethod
    def proposals(cls, record: Record, fit: PredictionError) -> Iterator[Proposal]:
        """Yield the clearest periodic disturbance of each output."""
        lengths = [length for length, _ in record.lengths]
        if len(lengths) > _MOST_EXPERIMENTS or max(lengths) < _SHORTEST_EXPERIMENT:
            return
        shared = None if isinstance(fit, JoinedFit) else _bases(record, fit, _poles(fit))
        for index in range(len(record.v)):
            part = _part_for(fit, index)
            if bases := _bases(record, part, _poles(part)) if shared is None else shared:
                output = _Output(record, index, part, bases)
                if proposal := output.best(output.peaks()):
                    yield proposal

    def refitted(self, record: Record, fit: PredictionError) -> Self:
        """Fit it again, beside the modes of a model that it has not distorted."""
        index = self.signal - len(record.u)
        part = _part_for(fit, index)
        bases = _bases(record, part, _poles(part))
        if not bases:
            return self
        proposal = _Output(record, index, part, bases).best([(self.rate, self.follows_speed)])
        return self if proposal is None else cast(Self, proposal.effect)

    def removed_from(self, record: Record) -> Record:
        """Subtract the wave from its output."""
        outputs = record.v.copy()
        outputs[self.signal - len(record.u)] -= self.wave
        return replace(record, v=outputs)

    def restored(self, outputs: Array, record: Record) -> Array:
        """Add the wave to a model's outputs."""
        outputs = outputs.copy()
        outputs[self.signal - len(record.u)] += self.wave
        return outputs

    def cost(self, record: Record) -> float:
        """Return the penalty for its parameters."""
        return self.penalty

    def finding(self, record: Record) -> Finding:
        """Give the amplitude and the period."""
        name = record.measured[self.signal - len(record.u)]
        period = describe_time(2 * np.pi / self.angle * record.dt, record.dt, record.unit)
        if self.follows_speed:
            what = f"a ripple whose frequency follows {name}, with a typical period of {period}"
        else:
            what = f"{'a slow cycle' if self.slow else 'a sine'} with a period of {period}"
        message = (
            f"{name}: {what} and an amplitude of {self.amplitude:.3g}. No input drives it, so it "
            "is taken for a disturbance, and not for part of the plant."
        )
        return Finding("periodic", message, name, self.amplitude)

    def sketch(self, record: Record) -> Sketch:
        """Draw the first few periods or, if the frequency follows the speed, all of them."""
        shown = len(self.wave) if self.follows_speed else int(20 * np.pi / self.angle)
        wave, name = self.wave[:shown], record.measured[self.signal - len(record.u)]
        return Sketch("time", f"periodic part of {name}", np.arange(len(wave)) * record.dt, wave)


def _part_for(fit: PredictionError, output: int) -> PredictionError:
    """Return the smallest fit that describes an output."""
    return fit.parts[output] if isinstance(fit, JoinedFit) else fit


def _poles(fit: PredictionError) -> Array:
    """Return the plant's poles, with one for each complex pair."""
    poles = np.linalg.eigvals(fit.model.A).astype(complex)
    return np.asarray(poles[poles.imag >= 0])


def _bases(record: Record, fit: PredictionError, poles: Array) -> list[ResponseBasis]:
    choices = ResponseBasis.choices(record, fit, poles)
    return [each for each in choices if each.count > _SAMPLES_PER_REGRESSOR * len(each.rows)]


class _Sine(NamedTuple):
    """A periodic term, fitted together with a basis."""

    basis: ResponseBasis
    rate: float
    follows_speed: bool
    #: Complex regressors for each harmonic, by its number.
    terms: dict[int, Array]
    fit: Regression

    @property
    def rows(self) -> Array:
        """The real regressors."""
        return _real_rows(self.terms)

    @property
    def phasors(self) -> dict[int, Array]:
        """Each harmonic as a rotating phasor, whose real part is the signal."""
        real, imaginary = np.split(self.fit.coefficients, 2)
        ends = np.cumsum([len(rows) for rows in self.terms.values()])
        weights = np.split(real - 1j * imaginary, ends[:-1])
        return {k: each @ self.terms[k] for k, each in zip(self.terms, weights, strict=True)}


def _real_rows(terms: dict[int, Array]) -> Array:
    rows = np.vstack(list(terms.values()))
    return np.vstack([rows.real, rows.imag])


class _Output:
    """The search for a periodic disturbance in one output."""

    def __init__(
        self, record: Record, index: int, fit: PredictionError, bases: list[ResponseBasis]
    ) -> None:
        self.fit = fit
        self.record, self.bases, self.signal = record, bases, len(record.u) + index
        self.y = record.v[index] - record.v[index].mean()
        self.speed = record.v[index] + (0 if record.origin is None else record.origin[self.signal])
        gaps = np.diff(np.unique(record.v[index]))
        #: The standard deviation of the sensor's rounding, if it rounds.
        self.rounding = gaps.min() / np.sqrt(12) if len(gaps) else 0.0
        self.plain = [basis.regress(self.y) for basis in bases]
        self.runs = bases[0].runs
        self.longest = max(self.runs, key=lambda run: run.stop - run.start)

    def _clock(self, follows_speed: bool) -> Array:
        """Return what the phase is proportional to: the time, or the shaft's angle."""
        if follows_speed:
            return np.asarray(np.cumsum(self.speed) - self.speed / 2)
        return np.arange(len(self.y), dtype=float)

    def _one_period(self, follows_speed: bool) -> float:
        """Return the rate at which the longest experiment holds one period."""
        return float(2 * np.pi / (np.ptp(self._clock(follows_speed)[self.longest]) or 1.0))

    def peaks(self) -> Iterator[tuple[float, bool]]:
        """Yield the rates at which the residual's spectrum stands out, and for which clock."""
        best = int(np.argmin([fit.criterion for fit in self.plain]))
        for follows_speed in (False, True):
            found: dict[int, float] = {}
            for k in {0, best}:
                residual = (self.plain[k].residual * self.bases[k].usable)[self.longest]
                heights = _peak_heights(residual, self._clock(follows_speed)[self.longest])
                least = np.log(len(heights) / _PEAK_CHANCE)
                for periods in find_peaks(heights, height=least, distance=3)[0]:
                    found[periods] = max(found.get(periods, 0.0), heights[periods])
            fast = sorted((k for k in found if k >= _SLOW_PERIODS), key=lambda k: -found[k])
            slow = sorted((k for k in found if k < _SLOW_PERIODS), key=lambda k: -found[k])
            for periods in fast[:_MOST_PEAKS] + ([] if follows_speed else slow[:1]):
                yield periods * self._one_period(follows_speed), follows_speed

    def best(self, peaks: Iterable[tuple[float, bool]]) -> Proposal | None:
        """Return the disturbance near one of `peaks` that explains most, if any is clear."""
        steady = [self._steady(basis, *peak) for peak in peaks for basis in self.bases]
        sines = [self._elaborated(sine) for sine in steady if self._is_promising(sine)]
        for sine in sorted(sines, key=lambda sine: sine.fit.criterion):
            if self.is_disturbance(sine):
                # A freely wandering sine and a false resonance could cancel each other.
                plain = self._without_resonance(sine)
                closer = sine
                if plain.fit.criterion <= sine.fit.criterion + _LEAST_EVIDENCE:
                    closer = self._wandering(plain, _WANDER_PENALTY)
                further = len(closer.fit.coefficients) - len(sine.fit.coefficients)
                # The frequency counts as three parameters, as it was searched for.
                penalty = (len(sine.fit.coefficients) + 3) * np.log(len(self.y))
                penalty += further * _WANDER_PENALTY
                return Proposal(self.effect(closer, float(penalty)), self.evidence(sine))
        return None

    def _is_promising(self, sine: _Sine) -> bool:
        """Tell whether a steady sine helps, or takes so much that a wandering one may."""
        wave = sine.fit.coefficients @ sine.rows
        large = wave.var() > _PROMISING_SHARE * sine.fit.residual[sine.basis.usable].var()
        return bool(self.evidence(sine) > 0 or (large and self._periods(sine) >= _SLOW_PERIODS))

    def _steady(self, basis: ResponseBasis, near: float, follows_speed: bool) -> _Sine:
        """Return the best steady sine whose rate is within a period per experiment of `near`."""
        clock, step = self._clock(follows_speed), self._one_period(follows_speed)

        def terms(rate: float) -> dict[int, Array]:
            return {1: basis.in_each_run(np.exp(1j * rate * clock)[None])}

        whitener = basis.regress(self.y, _real_rows(terms(near))).whitener
        if near < _SLOW_PERIODS * step:  # a noise model would hide what a wrong rate leaves
            whitener = np.ones(1)
        rows = basis.whitened(basis.rows, whitener)
        projector = np.linalg.inv(gram(rows))

        def beyond_basis(signals: Array) -> Array:
            white = basis.whitened(signals, whitener)
            return np.asarray(white - (white @ rows.T) @ projector @ rows)

        y = beyond_basis(self.y)

        def squares(rate: float) -> float:
            sines = beyond_basis(_real_rows(terms(rate)))
            return float(np.sum((y - solve(sines, y) @ sines) ** 2))

        grid = np.maximum(near + step * np.linspace(-1, 1, 7), _FEWEST_PERIODS * step)
        start = min(grid, key=squares)
        shift = minimize_scalar(
            lambda shift: squares(start + shift * step),
            bounds=(-1 / 3, 1 / 3),
            options={"xatol": 1e-7},
        ).x
        rate = float(start + shift * step)
        fit = basis.regress(self.y, _real_rows(terms(rate)))
        return _Sine(basis, rate, follows_speed, terms(rate), fit)

    def evidence(self, sine: _Sine) -> float:
        """Return by how much the sine lowers the BIC."""
        return min(fit.criterion for fit in self.plain) - sine.fit.criterion

    def _periods(self, sine: _Sine) -> float:
        return sine.rate / self._one_period(sine.follows_speed)

    def _better(self, sine: _Sine, terms: dict[int, Array], penalty: float) -> _Sine:
        """Return the sine with more terms, if they are clearly worth `penalty` per parameter."""
        rows, basis = _real_rows(terms), sine.basis
        if basis.count < _SAMPLES_PER_REGRESSOR * (len(rows) + len(basis.rows)):
            return sine
        fit = basis.regress(self.y, rows)
        refund = (np.log(basis.count) - penalty) * (len(rows) - len(sine.fit.coefficients))
        better = fit.criterion - refund < sine.fit.criterion - _LEAST_REFINEMENT
        return sine._replace(terms=terms, fit=fit) if better else sine

    def _elaborated(self, sine: _Sine) -> _Sine:
        """Add harmonics, and let the fundamental wander, as far as the BIC supports either."""
        steady = self._with_harmonics(sine)
        wandering = self._wandering(steady, np.log(sine.basis.count))
        return steady if wandering is steady else self._with_harmonics(wandering)

    def _wandering(self, sine: _Sine, penalty: float) -> _Sine:
        carrier = np.exp(1j * sine.rate * self._clock(sine.follows_speed))
        length = self.longest.stop - self.longest.start
        most = min(self._periods(sine) / _PERIODS_PER_SPLINE, length / _SAMPLES_PER_SPLINE)
        for count in _SPLINE_COUNTS:
            further = 2 * (count * len(self.runs) - len(sine.terms[1]))
            if further > 0 and count <= most:
                price = further * penalty + _LEAST_REFINEMENT
                if _ABSORBED * self._left_near(sine, carrier, count) < price:
                    continue
                splines = np.hstack([_splines(run.stop - run.start, count) for run in self.runs])
                fundamental = sine.basis.in_each_run(splines * carrier)
                sine = self._better(sine, sine.terms | {1: fundamental}, penalty)
        return sine

    def _left_near(self, sine: _Sine, carrier: Array, periods: int) -> float:
        """Return the deviance that is left within so many periods per experiment of `carrier`."""
        raw = sine.fit.residual
        left = np.array([raw, lfilter(sine.fit.whitener, 1, raw)]) * sine.basis.usable
        near = np.zeros(2)
        for run in self.runs:
            power = np.abs(np.fft.fft((left * carrier.conj())[:, run])) ** 2
            band = np.roll(power, periods, axis=1)[:, : 2 * periods + 1]
            near += 2 * band.sum(axis=1) / power.shape[1]
        share = float((near / (np.sum(left**2, axis=1) + 1e-300)).max())
        return float(-sine.basis.count * np.log1p(-share)) if share < 1 else np.inf

    def _with_harmonics(self, sine: _Sine) -> _Sine:
        """Try the harmonics in turn, twice: the noise model hides one while another is missing."""
        turning = np.exp(1j * np.angle(sine.phasors[1]))[None]
        numbers, penalty = range(2, _MOST_HARMONICS + 1), np.log(sine.basis.count)
        harmonics = {k: sine.basis.in_each_run(turning**k) for k in numbers}
        for _ in range(2):
            before = sine
            for k in numbers:
                sine = self._better(sine, sine.terms | {k: harmonics[k]}, penalty)
            if sine is before:
                break
        return sine

    def is_disturbance(self, sine: _Sine) -> bool:
        """Tell whether the sine is clearly there, and is neither drift nor the inputs' doing."""
        basis, periods = sine.basis, self._periods(sine)
        wave = (sine.fit.coefficients @ sine.rows)[basis.usable]
        if self.evidence(sine) < _LEAST_EVIDENCE or wave.std() < _NEGLIGIBLE * self.y.std():
            return False
        # Rounding leaves a pattern of its own in a response that repeats or ramps.
        if wave.std() < self.rounding:
            return False
        if periods < _SLOW_PERIODS:
            rest = sine.fit.residual[basis.usable]
            if periods < _FEWEST_PERIODS or wave.var() < _DOMINANCE * rest.var():
                return False
        rows = basis.rows[:, basis.usable]
        distinct, whole = (
            np.var(wave - solve(each, wave) @ each) for each in (rows, rows[basis.forced :])
        )
        if distinct < _LEAST_DISTINCT * whole:
            return False
        other_causes = (self._rings, self._rides_resonance, self._goes_round, self._repeats_input)
        return not any(explains(sine) for explains in other_causes)

    def _angles(self, sine: _Sine) -> Array:
        """Return the fundamental's frequency at each sample."""
        return np.abs(sine.rate * (self.speed if sine.follows_speed else np.ones(len(self.y))))

    def _rings(self, sine: _Sine) -> bool:
        """Tell whether a resonance that the inputs drive explains the log as well."""
        basis, angle = sine.basis, float(np.median(self._angles(sine)))
        length = self.longest.stop - self.longest.start
        poles = np.exp(1j * angle - np.array(_RIVAL_DECAYS) / length)
        rival = basis.regress(self.y, np.vstack([basis.ringing(pole) for pole in poles]))
        return rival.criterion < sine.fit.criterion

    def _rides_resonance(self, sine: _Sine) -> bool:
        """Tell whether the sine may be noise that rings a resonance which the inputs drive."""
        wave = sine.fit.coefficients @ sine.rows
        steady = len(sine.terms[1]) == len(self.runs)
        if steady and wave.var() > _DOMINANCE * sine.fit.residual[sine.basis.usable].var():
            return False
        return self._without_resonance(sine).fit.criterion > sine.fit.criterion + _LEAST_EVIDENCE

    def _without_resonance(self, sine: _Sine) -> _Sine:
        """Fit the same terms without any resonance that the model has near their frequency."""
        poles, angle = _poles(self.fit), np.median(self._angles(sine))
        decays = np.abs(np.log(np.abs(poles) + 1e-9))
        width = _RESONANCE_WIDTHS * (decays + self._one_period(False))
        near = (np.abs(np.angle(poles) - angle) < width) & (decays < _RESONANT * np.angle(poles))
        if not near.any():
            return sine
        sines = [
            sine._replace(basis=basis, fit=basis.regress(self.y, sine.rows))
            for basis in _bases(self.record, self.fit, poles[~near])
        ]
        return min(sines, key=lambda each: each.fit.criterion, default=sine)

    def _goes_round(self, sine: _Sine) -> bool:
        """Tell whether the inputs swing with the sine, and cause as much of it in the output.

        That is a loop's own oscillation, of which a linear model always leaves a little.
        """
        if self._periods(sine) < _SLOW_PERIODS:
            return False
        usable, fundamental = sine.basis.usable, sine.phasors[1]
        driven = (self.y - sine.fit.residual - sine.fit.coefficients @ sine.rows)[usable]
        rows = np.array([fundamental.real, fundamental.imag])[:, usable]
        driven = driven - driven.mean()
        relative = solve(rows, driven)
        share = np.var(relative @ rows) / (driven.var() + 1e-300)
        return bool(np.hypot(*relative) > 1 and share > _OSCILLATING_SHARE)

    def _repeats_input(self, sine: _Sine) -> bool:
        """Tell whether the sine is one of many harmonics that a periodic input has left."""
        angle = float(self._angles(sine)[self.longest].mean())
        own = np.abs(sine.phasors[1][self.longest]).sum() / 2
        left = (sine.fit.residual + sine.fit.coefficients @ sine.rows) * sine.basis.usable
        left = left[self.longest]
        for u in self.record.u[:, self.longest]:
            if period := _repetition(u):
                spacing = 2 * np.pi / period
                harmonic = round(angle / spacing)
                if abs(angle - harmonic * spacing) < self._one_period(False) / 3:
                    angles = spacing * (harmonic + np.array([-2, -1, 1, 2]))
                    others = np.abs(np.exp(1j * np.outer(angles, range(len(left)))) @ left)
                    if harmonic <= _MOST_HARMONICS or own < _ABOVE_NEIGHBOURS * max(others):
                        return True
        return False

    def effect(self, sine: _Sine, penalty: float) -> Periodic:
        """Return the sine as a term of the model."""
        phasors, angles = sine.phasors, self._angles(sine)
        count = _RIPPLE_LINES if sine.follows_speed else 1
        typical = np.quantile(angles, (np.arange(count) + 0.5) / count)
        lines = [
            Line(_aliased(k * angle), float(np.mean(phasor.real**2)) / count)
            for k, phasor in phasors.items()
            for angle in typical
        ]
        return Periodic(
            signal=self.signal,
            wave=sine.fit.coefficients @ sine.rows,
            amplitude=float(np.sqrt(2 * np.mean(phasors[1].real ** 2))),
            rate=sine.rate,
            follows_speed=sine.follows_speed,
            angle=max(float(np.median(angles)), self._one_period(False) * _FEWEST_PERIODS),
            slow=self._periods(sine) < _SLOW_PERIODS,
            lines=tuple(lines),
            penalty=penalty,
        )


def _peak_heights(residual: Array, clock: Array) -> Array:
    """Return the periodogram over its background, by the number of periods in the clock's range."""
    length = len(residual)
    places = (clock - clock.min()) / (np.ptp(clock) or 1.0) * (length - 1)
    # Samples are put on a finer grid of the clock, on which they need not be evenly spread.
    fine = 4
    gridded = np.bincount(
        np.rint(fine * places).astype(int), residual * tukey(length, 0.3), fine * length
    )
    halves = np.abs(np.fft.rfft(gridded, 2 * fine * length)[: length + 2]) ** 2
    power = np.maximum(halves[:-1:2], halves[1::2])
    background = median_filter(halves[:-1:2], _BACKGROUND_WIDTH, mode="mirror") / np.log(2)
    heights = power / (background + 1e-300)
    heights[1] = max(heights[:2])
    return np.concatenate([[0], heights[1:], [0]])


def _splines(length: int, count: int) -> Array:
    """Return `count` quadratic B-splines over `length` samples, as rows."""
    knots = np.arange(-2.0, count + 1)
    places = (np.arange(length) + 0.5) / length * (count - 2)
    return np.asarray(BSpline.design_matrix(places, knots, 2).toarray().T)


def _repetition(u: Array) -> int | None:
    """Return the number of samples after which an input repeats itself, if it does."""
    changes = np.diff(u)
    lags = np.arange(2, 2 * len(changes) // 3)
    products = correlate(changes, changes)[len(changes) - 1 + lags]
    energy = np.cumsum(changes**2)
    alike = products / (np.sqrt(energy[-1 - lags] * (energy[-1] - energy[lags - 1])) + 1e-300)
    peaks = find_peaks(np.where(products > 0.1 * energy[-1], alike, 0), height=_REPEATING)[0]
    return int(lags[peaks[0]]) if len(peaks) else None


def _aliased(angle: float) -> float:
    """Return the frequency between 0 and pi that sampling makes of `angle`."""
    return float(abs((angle + np.pi) % (2 * np.pi) - np.pi))
