"""Feedforward by a reference model: the best answer to a step in a disturbance, and its result.

The answer is that of a linear-quadratic regulator on the fitted plant, which sees the step coming
for as long as the disturbance's dead time exceeds the inputs'. See Anderson and Moore (1990),
"Optimal Control: Linear Quadratic Methods", chapter 4. It inverts nothing, so it also serves plants
with unstable zeros or poles. The weights are then chosen by the loop's errors on plausible plants.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ddc._loops.feedforward.lead_lag import lead_lag_response
from ddc._loops.feedforward.problem import WORTHWHILE, FeedforwardProblem, Solution
from ddc._models.plant import realisation, steady_states
from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace

#: The weights on the push's squared moves that are tried first, as powers of ten.
_MOVE_EXPONENTS = np.arange(-8.0, 7.0, 2.0)

#: The best of them is then shifted by each of these in turn, either way.
_REFINEMENTS = (1.0, 0.5, 0.25, 0.125)

#: The weights on the push's distance from its steady value, over that on its moves. The first
#: suits a noisy sensor, and the last an input with little room.
_DISTANCE_RATIOS = (1e-3, 0.1, 10.0)

#: The time constants, in samples, that are tried for a lag on a noisy reading. The first is none.
_READING_LAGS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)

#: An output without a set point has this weight, so that the reference model holds it steady too.
_UNTRACKED_WEIGHT = 1e-3

#: The push's peak is sought over this many samples after the dead times.
_PEAK_SAMPLES = 64

#: The filter waits until its response has reached this share of its largest value.
_NEGLIGIBLE = 1e-6

#: Its poles stay this far inside the unit circle, so that single precision keeps them there.
_STABILITY_MARGIN = 1e-6


class _Answer(NamedTuple):
    """A filter, and its push's largest and last values after a step."""

    filter: DelayedStateSpace
    peak: Array
    steady: Array


class _StepRegulator:
    """The plant after a step in the disturbance, as a distance from where it will come to rest.

    Its clock starts when the first push arrives, so the inputs' common dead time needs no states.
    The state is the plant's, the pushes that are still on their way, and the last push.
    """

    def __init__(self, plant: DelayedStateSpace, tracked: tuple[int, ...]) -> None:
        n, p, m = len(plant.A), len(plant.C), plant.width - 1
        pushed = plant.source < m
        self.dead_time = int(plant.delay[pushed].min())
        prompt = replace(
            plant,
            B=plant.B[:, pushed],
            D=plant.D[:, pushed],
            source=plant.source[pushed],
            delay=plant.delay[pushed] - self.dead_time,
            width=m,
        )
        A, B, C, self.D = realisation(prompt)
        self.A = scipy.linalg.block_diag(A, np.zeros((m, m)))
        self.B, self.C = np.vstack([B, np.eye(m)]), np.hstack([C, np.zeros((p, m))])
        self.weights = np.where(np.isin(np.arange(p), tracked), 1, _UNTRACKED_WEIGHT)

        # What the step adds to the next state and to the outputs, until all of it has arrived.
        last = max(self.dead_time, plant.delay[~pushed].max(initial=0))
        arrived = np.arange(last + 1)[:, None] >= plant.delay[~pushed]
        on_state, on_output = np.zeros((last + 1, len(self.A))), arrived @ plant.D[:, ~pushed].T
        on_state[:, :n] = arrived @ plant.B[:, ~pushed].T
        state, self.unanswered = np.zeros(len(self.A)), np.zeros((self.dead_time, p))
        for k in range(self.dead_time):
            self.unanswered[k] = self.C @ state + on_output[k]
            state = self.A @ state + on_state[k]
        rest, self.steady_push, self.steady_outputs = self._rest(
            on_state[-1], on_output[-1], list(tracked)
        )
        self.start = state - rest
        self.to_come_on_state = (on_state - on_state[-1])[self.dead_time : last]
        self.to_come_on_output = (on_output - on_output[-1])[self.dead_time : last]

    def _rest(
        self, on_state: Array, on_output: Array, tracked: list[int]
    ) -> tuple[Array, Array, Array]:
        """Return x, u and y at rest, with the least push that leaves the tracked outputs at 0."""
        n = len(self.A)
        drift = np.hstack([self.A - np.eye(n), self.B])
        x, u = np.split(np.linalg.lstsq(drift, -on_state, rcond=None)[0], [n])
        y = self.C @ x + self.D @ u + on_output
        xs, us, ys = steady_states(DelayedStateSpace.plain(self.A, self.B, self.C, self.D))
        mix = np.linalg.lstsq(ys[tracked], -y[tracked], rcond=None)[0]
        spare = scipy.linalg.null_space(ys[tracked])
        sizes = np.vstack([us, _UNTRACKED_WEIGHT * ys])
        left = np.append(u, _UNTRACKED_WEIGHT * y) + sizes @ mix
        mix = mix - spare @ np.linalg.pinv(sizes @ spare) @ left
        return x + xs @ mix, u + us @ mix, y + ys @ mix

    def answer(self, move_weight: float, distance_weight: float) -> _Answer | None:
        """Return the filter for these weights, or None if the Riccati equation gives none."""
        A, B, (n, m) = self.A, self.B, self.B.shape
        # The cost is the sum of the squares of ``E x + F u``, plus what is to come on the outputs.
        move, distance, weights = np.sqrt(move_weight), np.sqrt(distance_weight), self.weights
        E = np.vstack([weights[:, None] * self.C, -move * np.eye(m, n, n - m), np.zeros((m, n))])
        F = np.vstack([weights[:, None] * self.D, move * np.eye(m), distance * np.eye(m)])
        try:
            P = scipy.linalg.solve_discrete_are(A, B, E.T @ E, F.T @ F, s=E.T @ F)
            inverse = np.linalg.inv(F.T @ F + B.T @ P @ B)
        except (np.linalg.LinAlgError, ValueError):
            return None
        K = inverse @ (F.T @ E + B.T @ P @ A)
        closed = A - B @ K
        if not np.abs(np.linalg.eigvals(closed)).max() < 1 - _STABILITY_MARGIN:
            return None

        preview = len(self.to_come_on_state)
        ahead, slope = np.zeros((preview, m)), np.zeros(n)
        for k in reversed(range(preview)):
            error = np.append(weights * self.to_come_on_output[k], np.zeros(2 * m))
            slope = P @ self.to_come_on_state[k] + slope
            ahead[k] = -inverse @ (F.T @ error + B.T @ slope)
            slope = (E - F @ K).T @ error + closed.T @ slope
        return self._as_filter(K, ahead)

    def _as_filter(self, K: Array, ahead: Array) -> _Answer:
        """Return the filter whose step response is that of ``u(k) = ahead[k] - K x(k)``.

        Until the dead times have passed, it has a column for each sample. Its states do the rest.
        """
        closed, shown = self.A - self.B @ K, self.C - self.D @ K
        x, pushes, outputs = self.start, [], []
        for k, early in enumerate(ahead):
            pushes.append(early - K @ x)
            outputs.append(self.C @ x + self.D @ pushes[-1] + self.to_come_on_output[k])
            x = self.A @ x + self.B @ pushes[-1] + self.to_come_on_state[k]
        outputs.append(shown @ x)
        later = x
        for _ in range(self.dead_time + _PEAK_SAMPLES):
            pushes.append(-K @ later)
            later = closed @ later
        push = self.steady_push + np.array(pushes)
        expected = np.vstack([self.unanswered, self.steady_outputs + np.array(outputs)])
        head = np.hstack([push[: len(expected)], expected])

        sizes = np.abs(head).max(axis=1)
        delay = np.arange(np.argmax(sizes >= _NEGLIGIBLE * sizes.max()), len(head))
        B = np.zeros((len(x), len(delay)))
        B[:, -1] = closed @ x - x
        C = np.vstack([-K @ np.linalg.matrix_power(closed, self.dead_time), shown])
        D = np.diff(head[delay], axis=0, prepend=0).T
        filter = DelayedStateSpace(closed, B, C, D, np.zeros(len(delay), int), delay, 1)
        return _Answer(filter, np.abs(push).max(axis=0), self.steady_push)


def _smoothed(filter: DelayedStateSpace, lag: float) -> DelayedStateSpace:
    """Return the filter with a lag on each output, which is the same as one on its input."""
    if not lag:
        return filter
    (rows, n), share = filter.C.shape, 1 / (1 + lag)
    C, D = np.hstack([share * filter.C, (1 - share) * np.eye(rows)]), share * filter.D
    A = np.vstack([np.hstack([filter.A, np.zeros((n, rows))]), C])
    return replace(filter, A=A, B=np.vstack([filter.B, D]), C=C, D=D)


def _best_use(problem: FeedforwardProblem, budget: Array, answer: _Answer) -> Solution:
    """Return the answer to the best share of the disturbance, read through the best lag.

    Slow pushes would make the feedback put up with the errors that they are expected to leave. A
    lag on the reading leaves the disturbance's quick part to the feedback instead.
    """
    push, f = problem.equivalent(answer.filter)
    lags = lead_lag_response(problem.angles, np.zeros(1), np.array(_READING_LAGS), np.zeros(1))
    solutions = []
    for lag, response in zip(_READING_LAGS, lags.T[:, :, None], strict=True):
        a, b = problem.cost_terms(response * push, response * f)
        usage = problem.usage(response * f, budget, answer.peak, answer.steady).max()
        share = float(np.clip(-b / a, 0, 1 / max(usage, 1))) if a > 0 else 0.0
        filter = answer.filter.scaled(np.ones(len(answer.filter.C)), np.array([share]))
        solution = Solution(
            filter=_smoothed(filter, lag),
            cost=a * share**2 + 2 * b * share + 1,
            noise_gain=share * problem.noise_gain(response * f),
        )
        solutions.append(solution)
    plain, best = solutions[0], min(solutions, key=lambda solution: solution.cost)
    return best if best.cost < WORTHWHILE * plain.cost else plain


def reference_model(problem: FeedforwardProblem, budget: Array) -> Solution | None:
    """Return the best filter within the input noise `budget`, if any is worth having."""
    regulator = _StepRegulator(problem.plant, problem.tracked)
    tried: dict[tuple[float, float], Solution] = {}

    def attempt(exponent: float, ratio: float) -> None:
        if answer := regulator.answer(10**exponent, ratio * 10**exponent):
            tried[exponent, ratio] = _best_use(problem, budget, answer)

    for exponent, ratio in product(_MOVE_EXPONENTS, _DISTANCE_RATIOS):
        attempt(exponent, ratio)
    for ratio, shift in product(_DISTANCE_RATIOS, _REFINEMENTS):
        if costs := {key[0]: each.cost for key, each in tried.items() if key[1] == ratio}:
            exponent = min(costs, key=costs.__getitem__)
            attempt(exponent - shift, ratio)
            attempt(exponent + shift, ratio)
    best = min(tried.values(), key=lambda solution: solution.cost, default=None)
    return best if best and best.cost < WORTHWHILE else None
