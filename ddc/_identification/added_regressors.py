"""Do these further regressors explain the errors of a least-squares fit?

This is the F-test for nested models (Ljung, *System Identification*, 2nd ed., section 16.4). The
checks for an offset, an input without effect, a ramped input and a hidden state differ only in the
regressors that they add.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ddc._numerics.linalg import Array, positive, row_norms
from ddc._numerics.tolerances import EXACT, RANK


def chance_of_explaining(ratio: Array | float, added: int, spare: int) -> Array:
    """Return the chance that noise alone would let `added` further regressors explain so much.

    `ratio` is the sum of squares that they explain, over the one that they leave. `spare` counts
    the degrees of freedom of the latter.
    """
    return np.asarray(fdtrc(added, spare, np.maximum(ratio, 0) * spare / added))


class NestedFits(NamedTuple):
    """A least-squares fit without some further regressors, and with them."""

    #: The coefficients of the wider fit.
    coefficients: Array
    #: The norm of each target's residuals, without the further regressors and with them.
    before: Array
    after: Array
    #: How many of the further regressors are independent.
    added: int
    #: The degrees of freedom that the wider fit leaves.
    spare: int

    def pooled(self) -> "NestedFits":
        """Return the same fits, with the residuals of all targets taken together."""
        before, after = np.linalg.norm(self.before), np.linalg.norm(self.after)
        return self._replace(before=np.asarray(before), after=np.asarray(after))

    def explained(self, chance: float, shrinks: float) -> Array:
        """Mark the residuals that shrink by this factor, and by more than `chance` explains."""
        ratio = (self.before / np.maximum(self.after, EXACT)) ** 2 - 1
        significant = chance_of_explaining(ratio, self.added, self.spare) < chance
        large = ratio * self.spare / (self.spare + self.added) > shrinks**2 - 1
        return np.asarray(significant & large)


def nested_fits(D: Array, regressors: int, targets: int, columns: int) -> NestedFits:
    """Fit the last `targets` rows of `D` to its first `regressors`, and then to all the others."""
    Y = D[-targets:]
    _, before, rank = regress(D[:regressors], Y)
    if before.max() <= EXACT:  # nothing is left to explain
        return NestedFits(np.zeros((targets, len(D) - targets)), before, before, 1, columns - rank)
    Z, after, wider = regress(D[:-targets], Y)
    return NestedFits(Z, before, after, max(wider - rank, 1), columns - wider)


def levelled(D: Array, run: Array | None) -> tuple[Array, int]:
    """Give the rows of `D` one size, shrink its large columns, and eliminate each `run`'s offset.

    Also return the number of columns that still count. No row has a norm above 1.
    """
    size = np.abs(D)
    typical = np.exp(np.log(positive(size)).sum(axis=1) / positive((size > 0).sum(axis=1)))
    weights = 1 / np.maximum((size / typical[:, None]).max(axis=0), 1)
    norms = positive(row_norms(D * weights))[:, None]
    if run is None:
        return D * weights / norms, D.shape[1]
    _, first, which = np.unique(run, return_index=True, return_inverse=True)
    means = np.add.reduceat(D * weights**2, first, axis=1) / np.add.reduceat(weights**2, first)
    return (D - means[:, which]) * weights / norms, D.shape[1] - len(first)


def regress(W: Array, Y: Array) -> tuple[Array, Array, int]:
    """Return the coefficients of `Y` on `W`, each row's residual, and the rank of `W`."""
    Z, _, rank, _ = np.linalg.lstsq(W.T, Y.T, rcond=RANK)
    return Z.T, row_norms(Y - Z.T @ W), int(rank)
