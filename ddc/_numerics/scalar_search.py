"""Bisection and golden-section search over one positive number, on a logarithmic scale.

Both start from a guess, and step by factors of 4 until they have bracketed the answer.
"""

import math
from collections.abc import Callable

#: This many factors of 4 reach 24 decades from the guess.
_MOST_STRIDES = 40

#: A golden-section step goes this share of the way into the larger part of the bracket.
_GOLDEN = (3 - math.sqrt(5)) / 2


def largest(holds: Callable[[float], bool], guess: float, tolerance: float) -> float:
    """Return nearly the largest value for which `holds` is true, given that it is true below.

    The result is a value that was tried, within the relative `tolerance`; or 0, or infinity.
    """
    low, high, trial = 0.0, math.inf, guess
    for _ in range(_MOST_STRIDES):
        low, high = (trial, high) if holds(trial) else (low, trial)
        if low > 0 and high < math.inf:
            break
        trial = 4 * low if low else high / 4
    else:
        return high if low else low
    while high > (1 + tolerance) * low:
        trial = math.sqrt(low * high)
        low, high = (trial, high) if holds(trial) else (low, trial)
    return low


def minimiser(value: Callable[[float], float], guess: float, tolerance: float) -> float | None:
    """Return where `value` is least, or None if it is nowhere finite.

    `value` has one minimum, and is infinite below some threshold, which rules out scipy's
    parabolic steps. The search ends when the least value is known to the relative `tolerance`.
    """
    stride = math.log(4)
    middle = math.log(guess)
    for _ in range(_MOST_STRIDES):
        if (best := value(math.exp(middle))) < math.inf:
            break
        middle += stride
    else:
        return None
    sides = [(middle + step, value(math.exp(middle + step))) for step in (-stride, stride)]
    for _ in range(2 * _MOST_STRIDES):
        (left, at_left), (right, at_right) = sides
        if max(at_left, at_right) <= (1 + tolerance) * best or right - left < tolerance:
            break
        if min(at_left, at_right) < (1 - tolerance / 10) * best:  # still downhill: walk on
            side = int(at_right < at_left)
            sides[1 - side], (middle, best) = (middle, best), sides[side]
            outer = middle + (stride if side else -stride)
            sides[side] = outer, value(math.exp(outer))
            continue
        side = int(right - middle > middle - left)
        trial = middle + _GOLDEN * (sides[side][0] - middle)
        if (at_trial := value(math.exp(trial))) < best:
            sides[1 - side], middle, best = (middle, best), trial, at_trial
        else:
            sides[side] = trial, at_trial
    return math.exp(middle)
