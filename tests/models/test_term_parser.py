"""The grammar of `terms`."""

import numpy as np
import pytest

from ddc._models.term_parser import parse_terms
from ddc._proof.terms import MAX_TERMS

DEFAULT = ["x[0]", "x[1]"]


@pytest.mark.parametrize(
    ("text", "states", "value"),
    [
        ("x1**2*x2", DEFAULT, 12),
        (" x[1] ^ 2 * x[0] ", DEFAULT, 18),
        ("x1*x1*x1", DEFAULT, 8),
        ("x1**2", ["x0", "x1"], 9),
        ("x10*x1**2", ["x1", "x10"], 12),
        ("sin(-x1 + 2*x2 - pi/4)**2", DEFAULT, np.sin(4 - np.pi / 4) ** 2),
        ("tanh (x2*1e-1/2)", DEFAULT, np.tanh(0.15)),
        ("tank level*tank**2", ["tank", "tank level"], 12),
        ("cos(angle [rad])*rate (rad/s)", ["angle [rad]", "rate (rad/s)"], 3 * np.cos(2)),
        ("cos(angle)*rate", ["angle [rad]", "rate (rad/s)"], 3 * np.cos(2)),
        ("sin(θ-i-d)", ["θ", "i-d"], np.sin(-1)),
        ("sin(sin)*pi", ["sin", "pi"], 3 * np.sin(2)),
    ],
)
def test_a_term_means_what_it_says(text, states, value):
    assert parse_terms(text, states, [2, 3]).offsets == pytest.approx([value])


def test_an_integer_gives_all_monomials():
    terms = parse_terms(3, ["a", "b"], [2, 3])
    assert terms.names == ("a**2", "a*b", "b**2", "a**3", "a**2*b", "a*b**2", "b**3")
    assert terms.offsets.tolist() == [4, 6, 9, 8, 12, 18, 27]


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ("x1", "is linear"),
        ("x2**1", "is linear"),
        ("1", "constant"),
        ("2*x1**2", "coefficient"),
        ("-x1**2", "coefficient"),
        ("sin(x1 - x1)", "constant"),
        ("x1**2 + x2**2", "is a sum"),
        ("x1**0", "whole number"),
        ("x1**-2", "whole number"),
        ("x1**2.5", "whole number"),
        ("x1**" + "9" * 5000, "whole number"),
        ("x1**5*x2**5", "add up"),
        ("x1**2**2", "must come"),
        ("x1/x2", "'/'"),
        ("x3**2", "'x3'.*The states are 'x"),
        ("x0**2", "x1 also means the first"),
        ("exp(x1)", "'exp'"),
        ("print('hello')", "'print'"),
        ("sin(x1*x2)", "not linear"),
        ("sin(x1**2)", "not linear"),
        ("sin(1/x1)", "not linear"),
        ("sin(sin(x1))", "a state or a number"),
        ("sin(x1/0)", "divides by zero"),
        ("sin(1e999*x1)", "too large"),
        ("sin(x1", "nothing where"),
        ("", "nothing where"),
        (["x1*x2", "x[1]*x[0]"], "same function"),
        (["x1**2", "x1*x1"], "same function"),
        (["sin(x1 - x2)", "sin(x2 - x1)"], "same function"),
        ([], "empty"),
        (1, "degree from 2"),
        (10**9, "degree from 2"),
        (["x1**2"] * (MAX_TERMS + 1), "limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_term_is_refused_with_its_reason(terms, reason):
    with pytest.raises(ValueError, match=reason):
        parse_terms(terms, DEFAULT, [0, 0])


@pytest.mark.parametrize("terms", [True, 2.0, np.sin, [np.sin], [2], {"x1**2"}])
def test_terms_of_another_type_are_refused(terms):
    with pytest.raises(TypeError, match="string"):
        parse_terms(terms, DEFAULT, [0, 0])


def test_monomials_are_counted_before_they_are_made():
    with pytest.raises(ValueError, match=f"limit is {MAX_TERMS}"):
        parse_terms(9, [f"s{index}" for index in range(200)], np.zeros(200))


def test_a_name_that_fits_two_states_is_refused():
    with pytest.raises(ValueError, match="The states are"):
        parse_terms("flow**2", ["flow (in)", "flow (out)"], [0, 0])
