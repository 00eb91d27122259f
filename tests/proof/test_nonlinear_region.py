"""The check of a nonlinear law's region, on claims whose true limits are known."""

from dataclasses import replace
from itertools import product

import control as ct
import numpy as np
import pytest
from scipy.optimize import minimize

from ddc._models.term_parser import parse_terms
from ddc._proof.certificate import Certificate, Coordinates, Grounds
from ddc._proof.inequality import Claim
from ddc._proof.nonlinear_region import RegionClaim, RemainderClaim, TermsClaim, converges, reach

ONE, ZERO, NO_TERMS = np.ones(1), np.zeros((1, 1)), np.zeros((1, 0))
CUBE = parse_terms(["x**3"], ["x"], np.zeros(1))
SINE = parse_terms(["sin(x)"], ["x"], np.zeros(1))


def scalar(Z, radius, *, spread=0.0, term=None, box=None, discrete=True, **more):
    """Return the claim that ``abs(x) <= radius`` is a region of a scalar plant."""
    Z = np.array([Z], float)
    box = radius * 1.0001 if box is None else box
    terms = TermsClaim(term, ONE, box * ONE, ONE) if term else None
    R = np.diag(np.broadcast_to(spread, Z.shape[1])).astype(float)
    return RegionClaim((Z, np.eye(1), R), discrete, np.eye(1) / radius**2, 1.0, terms, **more)


def with_multipliers(claim, levels, radius):
    spread, term, remainder = levels * claim.P[0, 0]
    return replace(
        claim,
        multiplier=spread,
        terms=claim.terms and replace(claim.terms, multipliers=ONE * term / radius**2),
        remainder=claim.remainder
        and replace(claim.remainder, multipliers=ONE * remainder / claim.P[0, 0]),
    )


def provable(claim, K=0.0, N=0.0):
    """Tell whether the check accepts the claim with the best multipliers that a search finds."""
    (Z, L, R), K = claim.plants, np.array([[K]])
    N = np.array([[N]]) if claim.terms else NO_TERMS
    middle, radius = 0.0, 0.0
    if claim.terms:
        (sector,) = claim.terms.dictionary.sectors(claim.terms.box, claim.terms.centred)
        middle, radius = sector.m.item(), sector.S.item() ** 0.5
    gain = N.item() if claim.terms else 0.0
    V = np.array([[-K.item() - gain * middle, -gain * radius], [1, 0], [middle, radius]])
    V = V[: Z.shape[1]]
    push = claim.remainder.bound[0] * claim.P[0, 0] ** 0.5 if claim.remainder else 0.0
    G, x = np.append(Z @ V, [push, L.item()]), np.eye(4)[0]

    def largest_eigenvalue(logs):
        spread, term, remainder = np.exp(np.clip(logs, -12, 12))
        M = np.outer(G, G) - np.outer(x, x) if claim.discrete else np.outer(x, G) + np.outer(G, x)
        M += np.diag([term + remainder, -term, -remainder, -spread])
        M[:2, :2] += spread * V.T @ R.T @ R @ V
        return np.linalg.eigvalsh(M)[-1]

    best = minimize(largest_eigenvalue, [3, -1, -2], method="Nelder-Mead", tol=1e-6).x
    return converges(with_multipliers(claim, np.exp(np.clip(best, -12, 12)), radius), K, N, ONE)


@pytest.mark.parametrize("size", [0.97, 1.01])
@pytest.mark.parametrize(
    ("Z", "options", "N", "true_radius"),
    [
        ([1, 0.5, 1], {}, 0.0, 0.5**0.5),
        ([1, 0.5, -1], {}, 0.0, 1.5**0.5),
        ([1, 0.5, 1], {}, 0.75, 2**0.5),
        ([1, 0.5, 1], {"spread": [0, 0.2, 0]}, 0.0, 0.3**0.5),
        ([1, 0.5, 1], {"spread": [0, 0, 0.1]}, 1.0, 5**0.5),
        ([1, 0.5, 1], {"spread": [0.1, 0, 0]}, 1.0, 5**0.5),
        ([1, -2, 1], {"discrete": False}, 0.0, 2**0.5),
        ([1, -2, 1], {"discrete": False, "spread": [0, 0, 0.5]}, 1.0, 2.0),
    ],
)
def test_a_region_is_accepted_up_to_the_true_one(Z, options, N, true_radius, size):
    claim = scalar(Z, size * true_radius, term=CUBE, **options)
    assert provable(claim, N=N) == (size < 1)


def test_a_symmetric_sector_forgets_the_sign_of_a_term():
    for radius in (0.69, 0.72):
        claim = scalar([1, 0.5, -1], radius, term=CUBE)
        claim = replace(claim, terms=replace(claim.terms, centred=False))
        assert provable(claim) == (radius**2 < 0.5)


@pytest.mark.parametrize(("discrete", "A"), [(True, 0.5), (False, -0.5)])
def test_a_remainder_is_borne_up_to_the_true_region(discrete, A):
    for radius in (0.49, 0.505):
        box = 1.0001 * radius
        remainder = RemainderClaim(np.array([1.0, box]), ONE * box**2, ONE)
        claim = scalar([1, A], radius, discrete=discrete, remainder=remainder)
        assert provable(claim) == (radius < 0.5)


def test_the_region_must_lie_in_the_box_of_the_terms():
    assert not provable(scalar([1, 0.5, 1], 0.5, term=CUBE, box=0.499))


def test_limits_and_the_remainder_see_the_cancelling_input():
    # At x = 2, u = -0.5 x - x**3 = -9.
    for size in (9.01, 8.99):
        remainder = RemainderClaim(np.array([size, 2.1]), ONE * 0.01, ONE)
        for more in ({"limits": ONE * size}, {"remainder": remainder}):
            assert provable(scalar([1, 0.5, 1], 2, term=CUBE, **more), 0.5, 1) == (size > 9)


def test_the_whole_space_needs_bounds_that_hold_everywhere():
    whole = scalar([1, 1.2, 0.3], 1, term=SINE, box=np.inf, whole_space=True)
    assert provable(whole, K=1)
    assert not provable(whole, K=1.9)
    assert not provable(replace(whole, limits=ONE * 1e9), K=1)
    assert provable(replace(whole, limits=ONE * np.inf), K=1)
    assert not provable(replace(whole, terms=replace(whole.terms, box=ONE * 1e9)), K=1)
    remainder = RemainderClaim(np.full(2, 1e9), ONE * 1e-9, ONE)
    assert not provable(replace(whole, remainder=remainder), K=1)
    cubic = replace(whole, terms=TermsClaim(CUBE, ONE, ONE * np.inf, ONE))
    assert not converges(cubic, ZERO + 1, ZERO + 0.3, ONE)


@pytest.mark.parametrize("seed", range(4))
def test_reach_bounds_the_inputs_of_all_sectors_closely(seed):
    rng = np.random.default_rng(seed)
    K, N, root = rng.normal(size=(2, 3)), rng.normal(size=(2, 2)), rng.normal(size=(3, 3))
    middle, factors = rng.normal(size=(2, 3)), rng.normal(size=(2, 1 + seed % 2, 3))
    x = rng.normal(size=(3, 50_000))
    x = np.linalg.solve(root, x / np.linalg.norm(x, axis=0))
    u = np.abs((K + N @ middle) @ x) + np.abs(N) @ np.linalg.norm(factors @ x, axis=1)
    found = np.vstack([u, np.abs(x)]).max(axis=1)
    bound = reach(K, N, root.T @ root, middle, factors.transpose(0, 2, 1) @ factors)
    assert (found <= bound).all()
    assert (bound <= 1.01 * found).all()


@pytest.fixture
def certificate():
    """``x+ = u + 0.5 x + x**3`` with all of it cancelled for ``abs(x) <= 6``, in odd units."""
    inputs, state, scale = 5.0, 3.0, 7.0
    Z = np.array([[inputs / state, 0.5, scale / state]])
    terms = TermsClaim(CUBE, ONE * scale, ONE * 2.001, ONE * 5e-4)
    region = RegionClaim((Z, ZERO, np.zeros((1, 3))), True, ZERO + 0.25, 1.0, terms)
    grounds = Grounds(
        (Z[:, :2], ZERO, np.zeros((1, 2))),
        Coordinates(ONE * inputs, ONE * state, np.array([True])),
        Claim(True, np.eye(1), ZERO, 1.0),
        region=region,
    )
    return Certificate(ZERO + 0.5, np.eye(1), "", _N=np.eye(1), _grounds=grounds)


def test_the_check_reads_the_present_gains(certificate):
    assert certificate.check()
    assert certificate._grounds.region_matrix(1) == pytest.approx(1 / 36)
    assert not replace(certificate, K=ZERO - 0.45).check()  # stable, but too slow for the proof
    certificate._N *= 0.97  # at x = 6, this leaves 1.08 x
    assert not certificate.check()


@pytest.mark.parametrize("N", [None, np.ones((1, 2)), ZERO + np.nan, ZERO + 1 + 0j, [["1"]]])
def test_a_malformed_gain_on_the_terms_fails(certificate, N):
    assert not replace(certificate, _N=N).check()


def test_a_linear_proof_does_not_cover_a_gain_on_terms(certificate):
    linear = replace(certificate, _grounds=replace(certificate._grounds, region=None))
    assert not linear.check()
    assert replace(linear, _N=None).check()


def test_the_region_that_is_shown_must_be_the_proved_one(certificate):
    shown = certificate._grounds.region_matrix(1)
    certificate = replace(certificate, _region=shown)
    assert certificate.check()
    shown /= 1.001
    assert not certificate.check()


def test_a_remainder_that_follows_a_state_shrinks_with_that_state():
    # x1+ = d, x2+ = 0.9 x2. A remainder that may follow x2 is too much; one that follows x1 is not.
    plants = np.array([[0, 0, 0], [0, 0, 0.9]]), np.zeros((2, 1)), np.zeros((1, 3))

    def accepted(bound, follows):
        remainder = RemainderClaim(np.full(3, 1.001), np.array([bound, 0]), np.ones(2), follows)
        claims = [
            RegionClaim(plants, True, np.eye(2), 1.0, None, replace(remainder, multipliers=levels))
            for levels in np.linspace(0.01, 1.2, 60)[:, None] * np.ones(2)
        ]
        return any(converges(claim, np.zeros((1, 2)), NO_TERMS, np.ones(2)) for claim in claims)

    assert accepted(0.98, np.array([0, -1]))
    assert not accepted(1.01, np.array([0, -1]))
    for follows in (None, np.array([-1, -1]), np.array([1, -1])):
        assert accepted(0.4, follows)
        assert not accepted(0.44, follows)  # 0.44**2 + 0.9**2 > 1


@pytest.mark.parametrize("discrete", [True, False])
def test_accepted_regions_with_an_integrator_hold_on_a_grid(discrete):
    # x+ or xdot = u + x**3, with a tenth of doubt about the cube, and an integrator of x.
    Z = np.array([[1, 0, 0, 1], [0, 1, discrete, 0]], float)
    plants = Z, np.eye(2, 1), np.array([[0, 0, 0, 0.1]])
    K, N = np.array([[0.5, 0.5]] if discrete else [[2.0, 1.0]]), np.array([[0.8]])
    loop = Z[:, 1:3] - Z[:, :1] @ K
    shape = (ct.dlyap if discrete else ct.lyap)(loop.T, np.eye(2))
    shape = (shape + shape.T) / 2 * np.linalg.inv(shape)[0, 0]
    angles = np.linspace(0, 2 * np.pi, 400)
    rim = np.linalg.solve(np.linalg.cholesky(shape).T, [np.cos(angles), np.sin(angles)])
    verdicts = []
    for size in (0.3, 0.6, 0.9, 1.3, 2.0, 3.0):
        P, x = shape / size**2, size * rim
        terms = TermsClaim(CUBE, ONE, ONE * size * 1.001, ONE)
        claims = (
            RegionClaim(plants, discrete, P, spread, replace(terms, multipliers=ONE * level))
            for spread, level in product(np.geomspace(0.3, 100, 6) / size**2, repeat=2)
        )
        accepted = any(converges(claim, K, N, np.ones(2)) for claim in claims)
        moved = np.array([loop @ x + np.eye(2, 1) * left * x[0] ** 3 for left in (0.1, 0.3)])
        change = moved * (P @ moved) - x * (P @ x) if discrete else moved * (P @ x)
        verdicts.append((accepted, change.sum(axis=1).max() < 0))
    assert (True, False) not in verdicts
    assert verdicts[0] == (True, True) and verdicts[-1] == (False, False)
