"""The functions that a nonlinear plant may contain, their values, and bounds on them.

A term f is a product of factors in the absolute state x. About an equilibrium, with the
deviation dx, the plant and the law use ``q(dx) = f(x_eq + dx) - f(x_eq) - f'(x_eq) dx``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ddc._proof.terms_factors import Array, Expansion, Factor, Interval
from ddc._proof.terms_sectors import Product, Sector

__all__ = ["MAX_DEGREE", "MAX_TERMS", "Dictionary", "Factor", "Sector", "Term"]

# Each term adds a column to the set of plants and rows to the LMI, which takes minutes beyond this.
MAX_TERMS = 40
# The sum of a term's powers. Beyond this, a term spans more decades than a solver resolves.
MAX_DEGREE = 9


@dataclass(frozen=True)
class Term:
    """A product of factors, with the `text` by which the user knows it."""

    text: str
    factors: tuple[Factor, ...]

    def __post_init__(self) -> None:
        if not 1 <= sum(factor.power for factor in self.factors) <= MAX_DEGREE:
            raise ValueError(
                f"The powers in the term {self.text!r} must add up to between 1 and {MAX_DEGREE}."
            )


@dataclass(frozen=True, eq=False)
class Dictionary:
    """The k terms of a plant with n states, about the equilibrium `centre`, in the user's units.

    Every `dx` is a deviation from `centre`, with the states along its last axis. A `box` holds
    the largest ``abs(dx)`` of each state, which may be infinite.
    """

    terms: tuple[Term, ...]
    centre: Array

    def __post_init__(self) -> None:
        if not 1 <= len(self.terms) <= MAX_TERMS:
            raise ValueError(f"There must be 1 to {MAX_TERMS} terms, not {len(self.terms)}.")
        for term in self.terms:
            if any((len(factor.weights),) != self.centre.shape for factor in term.factors):
                raise ValueError(f"The term {term.text!r} is for another number of states.")

    def __len__(self) -> int:
        return len(self.terms)

    @property
    def names(self) -> tuple[str, ...]:
        """The text of each term."""
        return tuple(term.text for term in self.terms)

    @cached_property
    def holds(self) -> NDArray[np.bool_]:
        """Whether each term depends on each state, k by n."""
        return np.array(
            [np.any([factor.weights for factor in term.factors], axis=0) for term in self.terms]
        )

    @cached_property
    def offsets(self) -> Array:
        """The value of each term at the equilibrium, which q leaves out."""
        return np.array([part.value for part in self._expansions(np.zeros_like(self.centre))])

    @cached_property
    def slopes(self) -> Array:
        """The gradient of each term at the equilibrium, k by n, which q leaves out."""
        return self._gradients(self.centre, np.zeros_like(self.centre)).low

    def values(self, dx: ArrayLike) -> Array:
        """Return q, with the terms along the last axis. It keeps its digits as dx goes to zero."""
        return np.stack([part.rest for part in self._expansions(np.asarray(dx, float))], axis=-1)

    def steepest(self, dx: ArrayLike, error: ArrayLike) -> Array:
        """Bound the size of q's derivatives within `error` of dx, k by n for each dx.

        By the mean value theorem, ``steepest(dx, error) @ error`` bounds how far q is off when
        each state is off by up to its `error`.
        """
        x = self.centre + np.asarray(dx, float)
        gradients = self._gradients(x, np.broadcast_to(np.asarray(error, float), x.shape))
        return gradients.less(self.slopes).size

    def sectors(self, box: ArrayLike, centred: bool | Sequence[bool] = True) -> tuple[Sector, ...]:
        """Return a sector for each term that holds over the box.

        `centred` is one choice for all terms, or one for each. Where it is false, m is zero.
        S is infinite for a term that has no sector over the box.
        """
        box = np.asarray(box, float)
        if box.shape != self.centre.shape or not np.all(box >= 0):
            raise ValueError(f"A box needs a half-width of zero or more for each state, not {box}.")
        choices = np.broadcast_to(centred, len(self))
        return tuple(
            product.sector(box, bool(choice))
            for product, choice in zip(self._products, choices, strict=True)
        )

    @cached_property
    def _products(self) -> list[Product]:
        return [Product.of(term.factors, self.centre) for term in self.terms]

    def _expansions(self, dx: Array) -> list[Expansion]:
        return [
            Expansion.product(
                factor.expansion(float(factor.argument(self.centre)), dx @ factor.weights)
                for factor in term.factors
            )
            for term in self.terms
        ]

    def _gradients(self, x: Array, error: Array) -> Interval:
        """Enclose the gradients of the whole terms within `error` of x, by the product rule."""
        low = np.zeros((*x.shape[:-1], len(self), len(self.centre)))
        high = low.copy()
        for row, term in enumerate(self.terms):
            arguments = [
                Interval.around(factor.argument(x), error @ np.abs(factor.weights))
                for factor in term.factors
            ]
            for index, factor in enumerate(term.factors):
                part = factor.slope_range(arguments[index])
                for other_index, other in enumerate(term.factors):
                    if other_index != index:
                        part = part * other.value_range(arguments[other_index])
                for state in np.flatnonzero(factor.weights):
                    share = part * Interval.at(factor.weights[state])
                    low[..., row, state] += share.low
                    high[..., row, state] += share.high
        return Interval(low, high)
