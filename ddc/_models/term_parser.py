"""The user's `terms`, read by a small grammar. No text is ever evaluated as code.

::

    term     = factor {"*" factor}
    factor   = (state | function "(" argument ")") [("**" | "^") whole number]
    function = "sin" | "cos" | "tanh"
    argument = ["+" | "-"] summand {("+" | "-") summand}
    summand  = (number | "pi" | state) {"*" (number | "pi" | state) | "/" (number | "pi")}

A summand holds at most one state.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations_with_replacement, islice
from numbers import Integral
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ddc._proof.terms import MAX_DEGREE, MAX_TERMS, Dictionary, Factor, Term
from ddc._proof.terms_factors import FUNCTIONS

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_WORD = re.compile(r"\w+(\[\w*\])?")
_NAME_WITH_UNIT = re.compile(r"(.*\S)\s*(\[[^\[\]]*\]|\([^()]*\))")
_GRAMMAR = (
    "A term is a product of whole powers of states and of sin, cos and tanh, such as 'x1**2*x2' or "
    "'sin(x1 - 2*x2)'."
)


def terms_setting(terms: object) -> int | tuple[str, ...]:
    """Check all that can be checked of `terms` before the states are known."""
    if isinstance(terms, Integral) and not isinstance(terms, bool):
        if not 2 <= int(terms) <= MAX_DEGREE:
            raise ValueError(
                f"terms={terms} must be a degree from 2 to {MAX_DEGREE}. The linear part of the "
                "plant is always there."
            )
        return int(terms)
    if isinstance(terms, str):
        return (terms,)
    if isinstance(terms, set | frozenset | Mapping | bytes) or not isinstance(terms, Iterable):
        raise TypeError(
            "terms must be a list of strings, such as ['x1**3', 'sin(x2)'], or an integer for all "
            f"monomials up to that degree, not {terms!r}."
        )
    texts = tuple(islice(terms, MAX_TERMS + 1))
    if not texts:
        raise ValueError("terms is empty. Leave it out for a design without terms.")
    if len(texts) > MAX_TERMS:
        raise ValueError(
            f"terms holds more than the limit of {MAX_TERMS}. List those that the plant may really "
            "contain, and cover the rest with remainder=."
        )
    for text in texts:
        if not isinstance(text, str):
            raise TypeError(f"Each of terms must be a string, such as 'x1**3', not {text!r}.")
    return tuple(str(text) for text in texts)


def parse_terms(terms: object, states: Sequence[str], centre: ArrayLike) -> Dictionary:
    """Return the dictionary of `terms` over the states of these names, about the state `centre`."""
    setting = terms_setting(terms)
    if isinstance(setting, int):
        parsed = _monomials(setting, states)
    else:
        parsed = [_Reader(text, states).term() for text in setting]
        _refuse_duplicates(parsed)
    return Dictionary(tuple(parsed), np.array(centre, float))


def _monomials(degree: int, states: Sequence[str]) -> list[Term]:
    """Return the monomials from degree 2 up to `degree`. They are counted before they are made."""
    n = len(states)
    count = math.comb(n + degree, degree) - n - 1
    if count > MAX_TERMS:
        raise ValueError(
            f"terms={degree} makes {count} monomials of {n} states, and the limit is {MAX_TERMS} "
            "terms. List those that the plant may really contain, such as ['x1**3', 'x1*x2']."
        )
    terms = []
    for total in range(2, degree + 1):
        for chosen in combinations_with_replacement(range(n), total):
            powers = Counter(chosen).items()
            text = "*".join(states[i] if k == 1 else f"{states[i]}**{k}" for i, k in powers)
            terms.append(Term(text, tuple(Factor("state", _unit(i, n), k) for i, k in powers)))
    return terms


def _unit(state: int, n: int) -> tuple[float, ...]:
    return tuple(float(index == state) for index in range(n))


def _refuse_duplicates(terms: Sequence[Term]) -> None:
    """Refuse terms that differ only in their spelling or sign."""
    seen: dict[frozenset[tuple[object, int]], Term] = {}
    for term in terms:
        powers: Counter[object] = Counter()
        for factor in term.factors:
            argument = np.array([*factor.weights, factor.phase])
            argument *= np.sign(argument[np.flatnonzero(argument)[0]])
            powers[factor.function, tuple(argument)] += factor.power
        first = seen.setdefault(frozenset(powers.items()), term)
        if first is not term:
            raise ValueError(
                f"The terms {first.text!r} and {term.text!r} are the same function, up to its "
                "sign. Leave one out."
            )


def _spellings(states: Sequence[str]) -> dict[str, int]:
    """Return the ways to write each state: its name, that without its unit, or x1 for x[0]."""
    if list(states) == [f"x[{index}]" for index in range(len(states))]:
        short = [f"x{index + 1}" for index in range(len(states))]
    else:
        matches = [_NAME_WITH_UNIT.fullmatch(name) for name in states]
        short = [
            match[1] if match and not match[2][1:-1].isdigit() else name
            for match, name in zip(matches, states, strict=True)
        ]
    spellings = {name: index for index, name in enumerate(short) if short.count(name) == 1}
    return spellings | {name: index for index, name in enumerate(states)}


class _Reader:
    """A recursive-descent parser of one term."""

    def __init__(self, text: str, states: Sequence[str]) -> None:
        self.text, self.states = text.strip(), states
        self.spellings = _spellings(states)
        self.rest = self.text

    def term(self) -> Term:
        factors = [self._factor()]
        while self._take("*"):
            factors.append(self._factor())
        if self.rest.startswith(("+", "-")):
            self._refuse("is a sum. List each part as a term of its own.")
        if self.rest:
            self._unexpected("'*' or the end")
        # x*x becomes x**2, whose range is known not to be negative.
        powers: Counter[tuple[str, tuple[float, ...], float]] = Counter()
        for factor in factors:
            powers[factor.function, factor.weights, factor.phase] += factor.power
        if powers.total() > MAX_DEGREE:
            self._refuse(f"has powers that add up to more than the limit of {MAX_DEGREE}.")
        if powers.total() == 1 and factors[0].function == "state":
            self._refuse(
                "is linear. The linear part of the plant is always there, so leave it out."
            )
        merged = tuple(
            Factor(function, weights, power, phase)
            for (function, weights, phase), power in powers.items()
        )
        return Term(self.text, merged)

    def _factor(self) -> Factor:
        call = re.match(rf"({'|'.join(FUNCTIONS)})\s*\(", self.rest)
        if call and len(self._spelling()) < call.end():
            self._take(call[0])
            weights, phase = self._argument()
            if not self._take(")"):
                self._unexpected("')'")
            return Factor(call[1], weights, self._power(), phase)
        state = self._state()
        if state is None:
            self._refuse_factor()
        return Factor("state", _unit(state, len(self.states)), self._power())

    def _refuse_factor(self) -> NoReturn:
        if _NUMBER.match(self.rest) or self.rest.startswith("-"):
            self._refuse(
                "has a constant or a coefficient. Leave it out: the data give the coefficients, "
                "and the equilibrium accounts for a constant."
            )
        self._unexpected("a state, sin, cos or tanh")

    def _power(self) -> int:
        if not (self._take("**") or self._take("^")):
            return 1
        power = self._number()
        if power is None or not (1 <= power <= MAX_DEGREE and power.is_integer()):
            self._refuse(f"has a power that is not a whole number from 1 to {MAX_DEGREE}.")
        return int(power)

    def _argument(self) -> tuple[tuple[float, ...], float]:
        weights, phase = [0.0] * len(self.states), 0.0
        sign: float | None = self._sign() or 1.0
        while sign is not None:
            state, coefficient = self._summand()
            if state is None:
                phase += sign * coefficient
            else:
                weights[state] += sign * coefficient
            sign = self._sign()
        if not np.isfinite([*weights, phase]).all():
            self._refuse("holds a number that is too large.")
        if not any(weights):
            self._refuse("has a factor that is constant. Leave that out.")
        return tuple(weights), phase

    def _sign(self) -> float | None:
        if self._take("-"):
            return -1.0
        return 1.0 if self._take("+") else None

    def _summand(self) -> tuple[int | None, float]:
        """Read a multiple of one state, or a constant, for which the state is None."""
        state, coefficient, dividing = None, 1.0, False
        while True:
            found = self._state()
            if self.rest.startswith(("**", "^")) or (
                found is not None and (dividing or state is not None)
            ):
                self._refuse("has an argument that is not linear in the states.")
            if found is not None:
                state = found
            else:
                number = math.pi if self._take_word("pi") else self._number()
                if number is None:
                    self._unexpected("a state or a number")
                if dividing and number == 0:
                    self._refuse("divides by zero.")
                coefficient = coefficient / number if dividing else coefficient * number
            dividing = self._take("/")
            if not dividing and (self.rest.startswith("**") or not self._take("*")):
                return state, coefficient

    def _spelling(self) -> str:
        """Return the longest name of a state that comes next, or an empty string."""
        return max(filter(self._is_next, self.spellings), key=len, default="")

    def _state(self) -> int | None:
        name = self._spelling()
        if not name:
            return None
        if _NUMBER.fullmatch(name):
            self._refuse(f"cannot tell the state {name!r} from a number. Give it another name.")
        self._take(name)
        return self.spellings[name]

    def _number(self) -> float | None:
        match = _NUMBER.match(self.rest)
        if match is None:
            return None
        self._take(match[0])
        return float(match[0])

    def _is_next(self, word: str) -> bool:
        """Return whether this word comes next, and is not just the start of a longer one."""
        return self.rest.startswith(word) and not re.match(r"[\w\[]", self.rest[len(word) :])

    def _take_word(self, word: str) -> bool:
        return self._is_next(word) and self._take(word)

    def _take(self, symbol: str) -> bool:
        if not self.rest.startswith(symbol):
            return False
        self.rest = self.rest[len(symbol) :].lstrip()
        return True

    def _unexpected(self, wanted: str) -> NoReturn:
        word = _WORD.match(self.rest)
        found = repr(word[0] if word else self.rest[0]) if self.rest else "nothing"
        names = ", ".join(repr(name) for name in self.states)
        if self.spellings.get("x1") == 0 and self.states[0] == "x[0]":
            names += ", where x1 also means the first, x2 the second, and so on"
        self._refuse(f"has {found} where {wanted} must come. {_GRAMMAR} The states are {names}.")

    def _refuse(self, reason: str) -> NoReturn:
        raise ValueError(f"The term {self.text!r} {reason}")
