"""The values of terms and the bounds on them, against brute force."""

import re
from fractions import Fraction

import numpy as np
import pytest
from numpy import cos, sin, tanh

from ddc._models.term_parser import parse_terms

STATES = ["a", "b", "c"]
FUNCTIONS = {
    "a**2": lambda a, b, c: a**2,
    "a**3": lambda a, b, c: a**3,
    "b**9": lambda a, b, c: b**9,
    "a*b": lambda a, b, c: a * b,
    "a**2*b": lambda a, b, c: a**2 * b,
    "a*b**2*c**3": lambda a, b, c: a * b**2 * c**3,
    "sin(a)": lambda a, b, c: sin(a),
    "cos(3*b)": lambda a, b, c: cos(3 * b),
    "tanh(20*c)": lambda a, b, c: tanh(20 * c),
    "sin(a - 2*b + 0.3)": lambda a, b, c: sin(a - 2 * b + 0.3),
    "sin(a)*cos(a)": lambda a, b, c: sin(a) * cos(a),
    "a*sin(-a/2)": lambda a, b, c: a * sin(-a / 2),
    "b**2*sin(a)": lambda a, b, c: b**2 * sin(a),
    "c*cos(a)**2": lambda a, b, c: c * cos(a) ** 2,
    "tanh(a - b)**3*cos(b + c)*a": lambda a, b, c: tanh(a - b) ** 3 * cos(b + c) * a,
    "tanh(9*a)*sin(a/9)": lambda a, b, c: tanh(9 * a) * sin(a / 9),
}


def whole(x):
    return np.stack([function(*x.T) for function in FUNCTIONS.values()], axis=-1)


def gradient(x):
    """Differentiate by a complex step, which is exact to rounding."""
    return whole(x + 1e-30j * np.eye(3)).imag.T / 1e-30


def ends(terms, box):
    """Return the least and the greatest slope of each sector, along each state."""
    sectors = terms.sectors(box)
    middle = np.array([sector.m for sector in sectors])
    radius = np.sqrt([sector.S.diagonal() for sector in sectors])
    return middle - radius, middle + radius


def case(seed):
    """Return a generator and the dictionary about a point, some of whose entries are zero."""
    rng = np.random.default_rng(seed)
    centre = rng.normal(0, 1.5, 3) * (rng.random(3) < 0.6)
    return rng, parse_terms(list(FUNCTIONS), STATES, centre)


def points_in(box, rng, count=2000):
    """Return points on the box's faces, inside it, and at every scale near its axes."""
    inside = np.clip(rng.uniform(-1.3, 1.3, (count, 3)), -1, 1)
    inside[::2] *= 10 ** rng.uniform(-5, 0, (count // 2, 3))
    return inside * np.where(np.isfinite(box), box, 1e4)


@pytest.mark.parametrize("seed", range(5))
def test_values_and_slopes_match_the_functions(seed):
    rng, terms = case(seed)
    dx = rng.normal(0, 1, (200, 3))
    slopes = gradient(terms.centre)
    assert np.allclose(terms.offsets, whole(terms.centre), rtol=1e-12, atol=1e-14)
    assert np.allclose(terms.slopes, slopes, rtol=1e-12, atol=1e-14)
    expected = whole(terms.centre + dx) - whole(terms.centre) - dx @ slopes.T
    assert np.allclose(terms.values(dx), expected, rtol=1e-10, atol=1e-11)
    assert np.allclose(terms.values(dx[0]), expected[0])


def test_values_keep_their_digits_near_the_equilibrium():
    h = 1e-12
    at_zero = parse_terms(["sin(a)", "cos(a)", "tanh(a)"], ["a"], [0]).values([h])
    assert np.allclose(at_zero, [-(h**3) / 6, -(h**2) / 2, -(h**3) / 3], rtol=1e-12, atol=0)
    away = parse_terms(["sin(a)", "tanh(a)", "a**5"], ["a"], [2]).values([h])
    quintic = float((2 + Fraction(h)) ** 5 - 32 - 80 * Fraction(h))
    expected = [-sin(2) * h**2 / 2, -tanh(2) / np.cosh(2) ** 2 * h**2, quintic]
    assert np.allclose(away, expected, rtol=1e-10, atol=0)


@pytest.mark.parametrize("seed", range(20))
def test_no_point_in_the_box_leaves_a_sector(seed):
    rng, terms = case(seed)
    box = np.where(rng.random(3) < 0.2, np.inf, 10 ** rng.uniform(-3, 2, 3))
    dx = points_in(box, rng)
    q = terms.values(dx)
    for centred in True, False:
        for index, sector in enumerate(terms.sectors(box, centred)):
            held = np.array(
                [bool(re.search(rf"\b{name}\b", terms.names[index])) for name in STATES]
            )
            assert np.array_equal(terms.holds[index], held)
            assert not (sector.m[~held].any() or sector.S[~held].any())
            assert centred or not sector.m.any()
            if not np.isfinite(sector.S).all():
                assert np.isinf(box[held]).any()
                continue
            p = q[:, index] - dx @ sector.m
            assert np.all(p**2 <= np.sum(dx @ sector.S * dx, axis=1) * (1 + 1e-9))


@pytest.mark.parametrize("text", ["a**2", "a**3", "a**6", "sin(a)", "tanh(4*a)", "a*cos(2*a)"])
@pytest.mark.parametrize("centre", [0, 0.7, -3])
def test_a_sector_in_one_state_is_tight(text, centre):
    terms = parse_terms([text], ["a"], [centre])
    for box in 0.01, 1, 5:
        z = np.linspace(-box, box, 4000)
        ratios = terms.values(z[:, None])[:, 0] / z
        low, high = (end.item() for end in ends(terms, [box]))
        assert low <= ratios.min()
        assert high >= ratios.max()
        assert high - low <= 1.02 * np.ptp(ratios)


def test_known_sectors():
    terms = parse_terms(["a**3", "a*b", "a**2*b"], ["a", "b"], [0, 0])
    low, high = ends(terms, [2, 3])
    assert np.allclose(low, [[0, 0], [-(4.5**0.5), -(2**0.5)], [0, 0]], atol=1e-3)
    assert np.allclose(high, [[4, 0], [4.5**0.5, 2**0.5], [0, 4]], atol=1e-3)
    assert np.isinf(terms.sectors([np.inf, 1])[0].S[0, 0])

    terms = parse_terms(["sin(a)", "tanh(a)", "b*sin(a)", "a*sin(a)"], ["a", "b"], [0, 0])
    low, high = ends(terms, [np.inf, np.inf])
    assert np.allclose(low, [[-1.2172, 0], [-1, 0], [0, -1], [-1, 0]], atol=2e-3)
    assert np.allclose(high, [[0, 0], [0, 0], [0, 1], [1, 0]], atol=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_a_sensor_error_changes_a_term_by_no_more_than_its_bound(seed):
    rng, terms = case(seed)
    dx, error = rng.normal(0, 1, (20, 3)), 10 ** rng.uniform(-4, 0.5, 3)
    off = points_in(error, rng, 200)[:, None]
    change = abs(terms.values(dx + off) - terms.values(dx))
    assert np.all(change <= terms.steepest(dx, error) @ error + 1e-12)
    exact = abs(gradient(terms.centre + dx[0]) - gradient(terms.centre))
    assert np.allclose(terms.steepest(dx[0], 1e-9), exact, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("box", [[1], [1, -1], [1, np.nan]])
def test_a_bad_box_is_refused(box):
    with pytest.raises(ValueError, match="half-width"):
        parse_terms(2, ["a", "b"], [0, 0]).sectors(box)
