"""The guarantee that comes with a design, and the data needed to check it again.

A `Certificate` pairs the controller that the user sees with its grounds: the uncertainty set and
the claims about it. The check reads the controller anew each time, so an edited gain is checked as
it stands.
"""

from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import numpy as np

from ddc._proof.inequality import Array, BasinClaim, Claim, attracts, holds
from ddc._proof.nonlinear_region import RegionClaim, converges


@dataclass(frozen=True, eq=False)
class Ties:
    """``rows @ [u; x] = 0`` held throughout a log without full rank, in scaled coordinates."""

    rows: Array
    #: How far rounding leaves each entry of `rows` open. It is zero for an input that never moved.
    slack: Array

    def kept_by(self, K: Array) -> bool:
        """Tell whether ``u = -K x`` keeps the ties, so that the log speaks of its loop."""
        V = np.concatenate([-K, np.eye(K.shape[1])])
        return bool((np.abs(self.rows @ V) <= self.slack @ np.abs(V)).all())


@dataclass(frozen=True, eq=False)
class Coordinates:
    """How the gain and the Lyapunov matrix that users see relate to the scaled ones."""

    #: The scale of each input, and of each state.
    inputs: Array
    states: Array
    #: Whether each column of the user's gain acts on a state. The others are zero.
    used: Array
    #: What a gain must keep to, if the log lacks full rank.
    ties: Ties | None = None

    def admits(self, K: Array) -> bool:
        """Tell whether `K` is a real, finite gain on the states in use that keeps any ties."""
        if K.shape != (len(self.inputs), len(self.used)) or K.dtype.kind not in "fiu":
            return False
        if not np.isfinite(K).all() or np.count_nonzero(K.compress(~self.used, axis=1)):
            return False
        return self.ties is None or self.ties.kept_by(self.scaled_gain(K))

    def user_gain(self, K: Array) -> Array:
        """Return a scaled gain in the user's units."""
        gain = np.zeros((len(K), len(self.used)))
        gain[:, self.used] = K * self.inputs[:, None] / self.states
        return gain

    def scaled_gain(self, K: Array) -> Array:
        """Return a gain of the user's in scaled coordinates."""
        return K.compress(self.used, axis=1) / self.inputs[:, None] * self.states

    def user_form(self, P: Array) -> Array:
        """Return a scaled quadratic form of the state in the user's units."""
        return P / (self.states * self.states[:, None])

    def scaled_form(self, P: Array) -> Array:
        """Return a quadratic form of the user's in scaled coordinates."""
        return P * (self.states * self.states[:, None])


@dataclass(frozen=True, eq=False)
class Grounds:
    """What a certificate's check evaluates, apart from the gain and the Lyapunov matrix."""

    #: Z, L and R of the uncertainty set ``[B A] = Z + L D R``, where ``norm(D, 2) <= 1``.
    plants: tuple[Array, Array, Array]
    coordinates: Coordinates
    claim: Claim
    #: Claims about further pole regions, each with a scaled Lyapunov matrix of its own.
    further: tuple[tuple[Array, Claim], ...] = ()
    basin: BasinClaim | None = None
    #: A region for the law with terms, or one that was enlarged or keeps to limits.
    region: RegionClaim | None = None

    def support(self, K: Array, P: Array) -> bool:
        """Tell whether all claims hold for `K` and `P`, given in the user's units."""
        where = self.coordinates
        if not where.admits(K) or P.shape != where.states.shape * 2:
            return False
        K = where.scaled_gain(K)
        if self.basin is not None and not attracts(*self.plants, K, self.basin):
            return False
        proofs = ((where.scaled_form(P), self.claim), *self.further)
        return all(holds(*self.plants, K, P, claim) for P, claim in proofs)

    def support_region(self, K: Array, N: Array | None, shown: Array | None = None) -> bool:
        """Tell whether `region` holds for an admitted `K` and for `N`, and is the one `shown`."""
        where, region = self.coordinates, self.region
        if region is None:
            return N is None
        if shown is not None and not self.shows(shown):
            return False
        scale = np.zeros(0) if region.terms is None else region.terms.scale
        N = np.zeros((len(K), 0)) if N is None else np.asarray(N)
        if N.shape != (len(K), len(scale)) or N.dtype.kind not in "fiu":
            return False
        N = N / where.inputs[:, None] * scale
        return converges(region, where.scaled_gain(K), N, where.states)

    def shows(self, P: Array) -> bool:
        """Tell whether `P`, in the user's units, is the matrix of the proved region."""
        proved = self.region_matrix(len(P))
        return proved is not None and np.array_equal(P, proved)

    def region_matrix(self, n: int) -> Array | None:
        """Return the proved region's matrix over the plant's `n` states, in the user's units."""
        if self.region is not None:
            if self.region.whole_space:
                return np.zeros((n, n))
            return self.coordinates.user_form(self.region.P)[:n, :n]
        return None if self.basin is None else self.coordinates.user_form(self.basin.P)[:n, :n]


class _Supporting(Protocol):
    def support(self, K: Array, P: Array) -> bool: ...


_Grounds = TypeVar("_Grounds", bound=_Supporting)


@dataclass(eq=False, repr=False)
class Certificate(Generic[_Grounds]):
    """A proof that a gain does what is claimed on every plant that the data allow.

    Attributes
    ----------
    K : ndarray
        The gain that the proof is about: the design's own array.
    P : ndarray
        The Lyapunov matrix, in the user's units: ``x' P x`` falls along the closed loop.
        Integrators follow the plant's states. It is empty where the proof goes by frequency.
    statement : str
        The claim and its assumption.
    """

    K: Array
    P: Array
    statement: str
    #: With terms, the gain on them in ``u = -K x - N q(x)``: the design's own array.
    _N: Array | None = field(kw_only=True, default=None)
    _grounds: _Grounds = field(kw_only=True)
    #: The matrix of the region that the user sees: the design's own array.
    _region: Array | None = field(kw_only=True, default=None)
    #: The confidence that the true plant is among those of the proof. 1 is the worst case.
    _level: float = field(kw_only=True, default=1.0)
    #: The words of `statement` before and after a bound on a norm, if it claims one.
    _around_norm: tuple[str, str] | None = field(kw_only=True, default=None)

    def check(self) -> bool:
        """Evaluate the proof again, in plain numpy, on the present `K`, `P` and design's `N`."""
        K, P = np.asarray(self.K), np.asarray(self.P)
        if not (np.isrealobj(K) and np.isrealobj(P) and self._grounds.support(K, P)):
            return False
        if isinstance(self._grounds, Grounds):
            return self._grounds.support_region(K, self._N, self._region)
        return self._N is None

    def __repr__(self) -> str:
        return f"Certificate: {self.statement}"
