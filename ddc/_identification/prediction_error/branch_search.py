"""A quick search for one output's model, where the plant is stable and the loop was open.

Each input gets a branch with a dead time of its own. Correlation with a grid of first-order lags
finds it, at all dead times at once. Then each branch in turn is fitted to what the others leave: it
is moved, given another pole or dropped, as the BIC asks. Only the finished sum of branches is
reduced to a predictor, so the costly refinement of a predictor runs just a few times.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import block_diag
from scipy.signal import lfilter

from ddc._identification.prediction_error.branches import Branch, BranchFit, Signals, fitted_noise
from ddc._identification.prediction_error.criterion import FLOOR, PredictionError
from ddc._identification.prediction_error.dead_times import LONGEST_DELAY_SHARE
from ddc._identification.prediction_error.long_arx import (
    balancing_projections,
    poles_to_try,
    solved,
)
from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.refine import (
    evaluate_predictor,
    improved,
    refined,
    retimed,
)
from ddc._identification.prediction_error.samples import Samples, Tap, lagged
from ddc._identification.prediction_error.search import least_gain, richer, with_resonances
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array

#: Shorter runs are left to the general search, which spends fewer terms on a run's start.
_SHORTEST_RUN = 200

#: In a longer run, the branches are first sought in this many samples.
_FIRST_SAMPLES = 3000

#: The number of time constants that the scan tries.
_SCANNED_POLES = 8

#: The first noise filter is nearly a difference, as the other inputs' responses are slow noise.
_FIRST_NOISE = (-0.9, -0.3)

#: A new branch is the best of thousands, so it must beat the BIC's charge by this much.
_LEAST_EVIDENCE = 4.0

#: The samples that are left out beyond the longest dead time, so that it has room to grow.
_DELAY_ROOM = 6

#: The most poles in a branch. More are left to the general search.
_MOST_ORDER = 3

#: The time constants, in samples, at which a branch's further pole starts.
_FURTHER_LAGS = (0.5, 2.0, 6.0)

#: The most rounds of changes to the branches.
_MOST_ROUNDS = 8

#: A branch is worth changing if seven spare terms lower the deviance by this much. Noise alone
#: does so once in twenty times.
_PROMISING = 14.0

#: A response that the branch misses is sought this many samples before and after its dead time.
_REACH = 12

#: The model has missed something if fifteen spare terms over that reach lower the deviance by this
#: much. Noise alone does so about once in a thousand times.
_MISFIT = 37.0

#: The errors are not white if their last few samples predict this share of their variance.
_COLOURED_SHARE = 0.1

#: The number of those samples.
_COLOUR_MEMORY = 8

#: Beside a second pole, the best dead time can move by a sample in the reduction. Finding it gains
#: little, at a cost that grows with the cube of the inputs, so it is done for at most this many.
_MOST_RETIMED = 3


class Outcome(NamedTuple):
    """What the quick search found."""

    fit: PredictionError
    #: Whether the errors show nothing more, so that the general search need not run.
    complete: bool


def quick_fit(samples: Samples, earliest: int) -> Outcome | None:
    """Fit the one output of `samples`. None if the log does not suit, or no input acts."""
    batch = max(samples.batches, key=lambda each: each.y.size)
    if samples.presumed or batch.y.shape[2] < _SHORTEST_RUN:
        return None
    search = _Search(batch.u[..., :_FIRST_SAMPLES], batch.y[0, :, :_FIRST_SAMPLES], earliest)
    fit = search.settled(search.first_branches())
    if batch.y.shape[2] > _FIRST_SAMPLES:
        search = _Search(batch.u, batch.y[0], earliest, search.noise)
        fit = search.settled(fit.branches, timed=True)
    if not fit.branches:
        return None
    order = int(search.colour > 2 * np.log(samples.count))
    reduced = _best_reduction(fit, search.noise[:, None, None][..., :order], samples)
    if reduced is None:
        return None
    if order:
        model = reduced.model
        reduced = improved(reduced, replace(model, noise=richer(model.noise, 0.98)))
    if len(fit.branches) <= _MOST_RETIMED and any(branch.order > 1 for branch in fit.branches):
        reduced = retimed(reduced, earliest)
    complete = (
        search.largest_misfit(fit) < _MISFIT + least_gain(samples)
        and not _coloured(reduced)
        # The branches saw only one batch, and an input may have moved only in another.
        and (len(samples.batches) == 1 or not _correlated(reduced, earliest))
    )
    return Outcome(with_resonances(reduced, earliest, feedback=False), complete)


class _LagScan:
    """The best first-order lag from an input to any errors, among all dead times."""

    def __init__(self, signals: Signals, earliest: int) -> None:
        self.signals, self.earliest = signals, earliest
        length = min(signals.y.shape[1], 2 * _FIRST_SAMPLES)
        self.poles = poles_to_try(length, _SCANNED_POLES)
        self.span = int(LONGEST_DELAY_SHARE * signals.y.shape[1])
        self.size = next_fast_len(signals.y.shape[1] + self.span, real=True)
        self._lags: dict[int, tuple[Array, Array]] = {}

    def best(self, j: int, errors: Array) -> tuple[Branch, float]:
        """Return the lag from input `j` that explains most of `errors`, and its chi-square."""
        if j not in self._lags:
            u = lagged(self.signals.u[j], self.earliest + 1)
            lags = np.array([lfilter([1.0], [1, -pole], u) for pole in self.poles])
            energies = np.sum(lags**2, axis=1).cumsum(axis=1)[:, ::-1][:, : self.span]
            self._lags[j] = rfft(lags, self.size).conj(), energies + FLOOR**2
        spectra, energies = self._lags[j]
        padded = np.zeros(self.signals.y.shape)
        padded[:, self.signals.first :] = errors
        products = np.sum(spectra * rfft(padded, self.size), axis=1)
        cross = irfft(products, self.size)[:, : self.span]
        explained = cross**2 / energies
        k, delay = np.unravel_index(explained.argmax(), explained.shape)
        b, a = np.array([cross[k, delay] / energies[k, delay]]), np.array([-self.poles[k]])
        evidence = explained[k, delay] / (np.mean(errors**2) + FLOOR**2)
        return Branch(j, int(delay) + self.earliest, b, a), float(evidence)


class _Search:
    """The search for the branches of one output, and for the noise filter beside them."""

    def __init__(self, u: Array, y: Array, earliest: int, noise: Array | None = None) -> None:
        self.raw, self.earliest = Signals.of(u, y, 0), earliest
        self.noise = np.array(_FIRST_NOISE) if noise is None else noise
        #: The deviance that the noise filter saves.
        self.colour = 0.0
        self.needed = 3 * np.log(y.size) + _LEAST_EVIDENCE

    def first_branches(self) -> tuple[Branch, ...]:
        """Return a lag for each input that clearly acts, the strongest first."""
        signals = self.raw.whitened(self.noise)
        return self._with_new_branches(BranchFit((), signals), _LagScan(signals, self.earliest))

    def settled(self, branches: tuple[Branch, ...], *, timed: bool = False) -> BranchFit:
        """Change the branches until none asks for it. `timed` trusts their dead times."""
        for _ in range(_MOST_ROUNDS):
            fit = self._refitted(branches)
            scan = _LagScan(fit.signals, self.earliest)
            changed = self._with_better_branches(fit, scan, timed)
            branches, timed = self._with_new_branches(changed, scan), True
            if _structure(branches) == _structure(fit.branches):
                return fit
        return self._refitted(branches)

    def _refitted(self, branches: tuple[Branch, ...]) -> BranchFit:
        """Fit all branches together, then the noise filter, and the branches again."""
        longest = max((branch.delay for branch in branches), default=0)
        if not longest < self.raw.first <= longest + 2 * _DELAY_ROOM:
            self.raw = Signals.of(self.raw.u, self.raw.y, longest + _DELAY_ROOM)
        branches = BranchFit(branches, self.raw.whitened(self.noise)).refined(6).branches
        errors = BranchFit(branches, self.raw).errors
        self.noise, self.colour = fitted_noise(errors, self.noise, self.raw.slowest)
        if self.colour < 0:  # it has stuck where no filter at all does better
            self.noise, self.colour = fitted_noise(errors, np.array([-0.5, -0.5]), self.raw.slowest)
        return BranchFit(branches, self.raw.whitened(self.noise)).refined(6)

    def _with_new_branches(self, fit: BranchFit, scan: _LagScan) -> tuple[Branch, ...]:
        idle = set(range(len(self.raw.u))) - {branch.input for branch in fit.branches}
        found = {j: scan.best(j, fit.errors) for j in idle}
        start = fit
        for j in sorted(idle, key=lambda j: -found[j][1]):
            lag, evidence = found[j] if fit is start else scan.best(j, fit.errors)
            if evidence > self.needed or self._misfit(_rest(fit), lag) > _MISFIT:
                alone = BranchFit((lag,), _rest(fit).signals).refined(2)
                fit = BranchFit(fit.branches + alone.branches, fit.signals)
        return fit.branches

    def _with_better_branches(self, fit: BranchFit, scan: _LagScan, timed: bool) -> BranchFit:
        for j in [branch.input for branch in fit.branches]:
            k = [branch.input for branch in fit.branches].index(j)
            alone = fit.alone(k)
            better = self._better(alone, scan, timed)
            if better is not alone:
                branches = fit.branches[:k] + better.branches + fit.branches[k + 1 :]
                fit = BranchFit(branches, fit.signals)
        return fit

    def _better(self, alone: BranchFit, scan: _LagScan, timed: bool) -> BranchFit:
        """Return the best change to a single branch, which may be to drop it."""
        (branch,), bare = alone.branches, BranchFit((), alone.signals)
        astray = self._misfit(alone, branch) > _MISFIT
        promising = astray or self._promise(alone) > _PROMISING
        best = self._retimed(alone) if promising or not timed else alone
        if promising or branch.order > 1:
            lag, _ = scan.best(branch.input, bare.errors)
            if branch.order > 1 or abs(lag.delay - best.branches[0].delay) > 1:
                afresh = BranchFit((lag,), alone.signals).refined(4, best.score)
                best = self._retimed(afresh) if afresh.score < best.score else best
        astray = astray and (best is alone or self._misfit(best, best.branches[0]) > _MISFIT)
        if astray or (promising and (best is alone or self._promise(best) > _PROMISING)):
            starts = [
                BranchFit((each,), alone.signals).with_best_numerators()
                for each in self._raised(best.branches[0], astray)
            ]
            if starts:
                raised = min((each.refined(3) for each in starts), key=lambda each: each.score)
                raised = self._retimed(raised.refined(6, best.score))
                best = raised if raised.score < best.score - _LEAST_EVIDENCE else best
        return bare if bare.score < best.score else best

    def _promise(self, alone: BranchFit) -> float:
        """Return the deviance that spare delays and lags would save beside a single branch."""
        (branch,), u = alone.branches, alone.signals.u[alone.branches[0].input]
        start = max(branch.delay - 1, self.earliest) + 1
        spares = [lagged(u, start + k) for k in range(4)]
        spares += [lfilter([1.0], [1, -pole], spares[1]) for pole in (0.6, 0.88, 0.98)]
        return alone.promise(spares)

    def _misfit(self, fit: BranchFit, branch: Branch) -> float:
        """Return the deviance that a response of any shape near a branch's onset would save."""
        u, start = fit.signals.u[branch.input], max(branch.delay - _REACH, self.earliest) + 1
        quick = lfilter([1.0], [1, -0.5], u)
        spares = [lagged(quick, start + k) for k in range(0, 2 * _REACH + 1, 2)]
        spares += [lfilter([1.0], [1, -pole], spares[-1]) for pole in (0.88, 0.97)]
        return fit.promise(spares)

    def largest_misfit(self, fit: BranchFit) -> float:
        """Return the strongest sign that the response to some input is not as fitted."""
        scan = _LagScan(fit.signals, self.earliest)
        scanned = [scan.best(j, fit.errors)[0] for j in range(len(self.raw.u))]
        onsets = {branch.input: branch.delay for branch in fit.branches}
        elsewhere = [
            lag for lag in scanned if abs(lag.delay - onsets.get(lag.input, np.inf)) > _REACH
        ]
        return max(
            *(self._misfit(fit, branch) for branch in fit.branches),
            # These dead times were picked from hundreds, which alone is worth a parameter or two.
            *(self._misfit(_rest(fit), lag) - self.needed / 2 for lag in elsewhere),
            0.0,
        )

    def _raised(self, branch: Branch, astray: bool) -> Iterator[Branch]:
        """Yield the branch with one more pole, which takes the place of some of its dead time.

        One that is far `astray` may have skipped an inverse response, and also starts much earlier.
        """
        if branch.order < _MOST_ORDER:
            for lag in _FURTHER_LAGS:
                delay = max(branch.delay - round(0.7 * lag), self.earliest)
                yield branch.with_poles(np.append(branch.poles, np.exp(-1 / lag)), delay)
            if astray:
                poles = np.append(branch.poles, np.exp(-1 / _FURTHER_LAGS[-1]))
                for delay in sorted({max(branch.delay - k, self.earliest) for k in (8, _REACH)}):
                    yield branch.with_poles(poles, delay)

    def _retimed(self, alone: BranchFit) -> BranchFit:
        """Move a single branch's dead time for as long as that improves the fit."""
        best = alone
        for direction in (-1, 1):
            while True:
                (branch,) = best.branches
                delay = branch.delay + direction
                if not self.earliest <= delay < self.raw.y.shape[1] / 2:
                    break
                trial = BranchFit((replace(branch, delay=delay),), alone.signals)
                trial = trial.refined(4, best.score)
                # A zero can stand in for a sample of delay. Of two that fit alike, take the longer.
                if trial.score >= best.score + direction * (branch.order > 1):
                    break
                best = trial
            if best is not alone:
                break
        return best


def _rest(fit: BranchFit) -> BranchFit:
    """Return the fit without branches to what `fit` leaves."""
    return BranchFit((), replace(fit.signals, y=fit.left))


def _structure(branches: tuple[Branch, ...]) -> set[tuple[int, int, int]]:
    return {(branch.input, branch.delay, branch.order) for branch in branches}


def _best_reduction(fit: BranchFit, noise: Array, samples: Samples) -> PredictionError | None:
    """Return the predictor of the best order, as the general search would rank it.

    Seen from one output, lags of much the same speed cannot be told apart, and so share states.
    """
    models, needed = list(_truncations(fit, noise)), least_gain(samples)
    state_cost = (len(fit.branches) + 1) * np.log(samples.count) + needed
    ideal = samples.count * np.log(fit.variance)

    def loss(each: PredictionError) -> float:
        return float(samples.count * np.log(each.covariance[0, 0]) - ideal)

    starts: list[PredictionError] = []
    for model in models:
        if start := evaluate_predictor(model, samples):
            starts.append(start)
            if loss(start) < state_cost:
                break
    best = None
    for start in reversed(starts):
        if best is None:
            best = refined(start, 12)
            continue
        trial = refined(start, 12, best.score + needed)
        if trial.merit > best.merit + needed:
            break
        best = trial
    return best


def _truncations(fit: BranchFit, noise: Array) -> Iterator[Predictor]:
    """Yield the sum of the branches with 1, 2, ... states, by balanced truncation.

    The states' covariance in the log stands for the controllability Gramian.
    """
    branches, signals = fit.branches, fit.signals
    F = block_diag(*(branch.companion for branch in branches))
    B = block_diag(*(np.eye(branch.order, 1) for branch in branches))
    C = np.concatenate([branch.b for branch in branches])[None]
    taps = [Tap(branch.input, branch.delay) for branch in branches]
    rows = [
        row
        for branch in branches
        for row in branch.states(lagged(signals.u[branch.input], branch.delay + 1))
    ]
    states = signals.projected(np.array(rows)).reshape(len(F), -1)
    gramian = doubling(F, None, C.T @ C, True)
    if gramian is None:
        return
    by_input = np.argsort([tap.input for tap in taps])
    for left, right in balancing_projections(states @ states.T, gramian):
        yield Predictor(
            left @ F @ right, left @ B[:, by_input], None, C @ right, tuple(sorted(taps)), noise
        )


def _coloured(fit: PredictionError) -> bool:
    """Tell whether the errors' past predicts much of them."""
    gram = np.zeros(())
    for errors in fit.errors():
        rows = np.array([lagged(errors.white, k).ravel() for k in range(_COLOUR_MEMORY + 1)])
        gram = gram + rows @ rows.T
    explained = gram[0, 1:] @ solved(gram[1:, 1:], gram[1:, :1])[:, 0]
    return bool(explained > _COLOURED_SHARE * gram[0, 0])


def _correlated(fit: PredictionError, earliest: int) -> bool:
    """Tell whether a lag from any input explains the errors of any batch."""
    noise = np.append(fit.model.noise[:, 0, :1], [0.0, 0.0])[:2]
    for errors in fit.errors():
        signals = Signals.of(errors.batch.u, errors.batch.y[0], errors.first).whitened(noise)
        scan = _LagScan(signals, earliest)
        evidence = max(scan.best(j, errors.white[0])[1] for j in range(fit.samples.m))
        if evidence > _MISFIT + least_gain(fit.samples):
            return True
    return False
