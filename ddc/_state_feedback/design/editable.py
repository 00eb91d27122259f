"""The parts of a design that users can edit, and what still holds after they have."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import control as ct
import numpy as np

from ddc._design.design import Design, OperatingPoint
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array
from ddc._state_feedback.analysis.evidence import Evidence
from ddc._state_feedback.analysis.fitted_terms import FittedTerms
from ddc._state_feedback.analysis.gain_model import GainModel
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.analysis.noise_margin import Allowance, RecordedAllowance
from ddc._state_feedback.analysis.region_of_attraction import RegionOfAttraction
from ddc._state_feedback.design.snapshots import Packed, snapshot
from ddc._storage.remarks import Remark

_Value = TypeVar("_Value")

#: Fields that claim something which the certificate's check cannot vet.
_CLAIMS = ("alpha", "snr_threshold", "region_of_attraction", "lag")


class AsDesigned(Generic[_Value]):
    """A field that describes the controller as it was designed, and is None for any other."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, design: Any, owner: type | None = None) -> _Value | None:
        return vars(design)[self.name] if design is not None and design._as_designed else None

    def __set__(self, design: Any, value: _Value | None) -> None:
        vars(design)[self.name] = value


class _Issued(NamedTuple):
    """Snapshots of what the designer handed over."""

    gain: Hashable
    proof: Hashable
    claims: Hashable
    evidence: Evidence | None


_NOT_YET = _Issued(None, None, None, None)


def _same(first: Array | None, second: Array | None) -> bool:
    if first is second or first is None or second is None:
        return first is second
    return np.array_equal(first, second)


@dataclass(eq=False, repr=False, kw_only=True)
class Editable(Design):
    """The fields of a `Design`. Anything derived from them goes through `_derived`."""

    alpha: AsDesigned[float] = AsDesigned()
    snr_threshold: AsDesigned[float] = AsDesigned()
    region_of_attraction: AsDesigned[RegionOfAttraction] = AsDesigned()
    evidence: AsDesigned[Evidence] = AsDesigned()
    #: The problem with its log, or what a saved design keeps of both.
    _posed: Posed | GainModel
    _terms: FittedTerms | None = None
    #: The designer's lowest and highest inputs, shaped (2, inputs).
    _limits: Array | None = None
    _allowance: Allowance | RecordedAllowance | None = None
    #: A snapshot of the controller that was saved, and the anti-windup gain that it ran with.
    _windup: tuple[Hashable, Array | None] = (None, None)
    _formulation: str | None = None
    #: Why there is no certificate, and anything else that the user should know.
    _remarks: tuple[Remark, ...] = ()
    #: An argument only so that `dataclasses.replace` hands it on, as it does `_held`.
    _issued: _Issued = _NOT_YET
    #: The controller that was handed out or assigned, after a snapshot of `K` at that time.
    _held: tuple[Hashable, Any] = (None, None)
    #: What has been derived, after a snapshot of what it was derived from.
    _memo: tuple[Hashable, dict[str, Any]] = field(init=False, default=(None, {}))

    def __post_init__(self) -> None:
        if self._issued.gain is None:  # designers check a certificate before they hand it over
            evidence = vars(self)["evidence"]
            self._issued = _Issued(self._gains, self._proof, self._claims, evidence)
            proof, region = self.certificate, vars(self)["region_of_attraction"]
            if proof is not None and proof._grounds.region is not None:
                assert proof._grounds.shows(region.P)
                proof._region = region.P

    @property
    def certified(self) -> bool:
        proof, point = self.certificate, vars(self).get("operating_point")
        if proof is None or self._claims != self._issued.claims or not self._judged:
            return False
        if point is not None and snapshot(point) != snapshot(self._equilibrium()):
            return False
        if not (_same(self.K, proof.K) and _same(self.N, proof._N)):
            return False
        return self._proof == self._issued.proof or proof.check()

    @property
    def controller(self) -> ct.StateSpace:
        if self._held[0] != snapshot(self.K):
            self.controller = self._wired()
        return self._held[1]

    @controller.setter
    def controller(self, system: ct.StateSpace) -> None:
        self._held = snapshot(self.K), system

    @controller.deleter
    def controller(self) -> None:
        self._held = None, None

    def _wired(self) -> ct.StateSpace:
        """Return the controller that `K` gives. Rounding must not depend on how `K` is laid out."""
        return self._posed.wiring.controller(np.array(self.K, order="C"))

    @cached_property
    def _model(self) -> GainModel:
        return GainModel.of(self._posed) if isinstance(self._posed, Posed) else self._posed

    @cached_property
    def operating_point(self) -> OperatingPoint:
        return self._equilibrium()

    def _equilibrium(self) -> OperatingPoint:
        point, m = np.array(self._posed.equilibrium), len(self._posed.wiring.inputs)
        return OperatingPoint(point[:m], point[m:])

    @property
    def _gains(self) -> Hashable:
        return snapshot((self.K, self.N))

    @property
    def _proof(self) -> Hashable:
        proof = self.certificate
        return snapshot(proof and (proof.K, proof._N, proof.P))

    @property
    def _claims(self) -> Hashable:
        proof = self.certificate
        return snapshot(
            [
                proof and (proof.statement, proof._grounds, proof._level),
                *map(vars(self).get, _CLAIMS),
            ]
        )

    @property
    def _rewired(self) -> bool:
        """Whether the controller differs from the one that `K` gives."""
        gain, system = self._held
        if gain is None or gain != snapshot(self.K):
            return False
        return snapshot(system) != snapshot(self._wired())

    @property
    def _as_designed(self) -> bool:
        return self._gains == self._issued.gain and not self._rewired

    @property
    def _judged(self) -> bool:
        """Whether the controller is a gain of the posed problem, so that figures apply."""
        admitted = self._posed.coordinates.admits(np.asarray(self.K)) and self._admits_N
        return admitted and not self._rewired

    @property
    def _admits_N(self) -> bool:
        """Whether `N` is a real, finite gain on the terms, or None where there are none."""
        if self._terms is None:
            return self.N is None
        N, shape = np.asarray(self.N), (len(self._posed.wiring.inputs), len(self._terms.names))
        return N.shape == shape and N.dtype.kind in "fiu" and bool(np.isfinite(N).all())

    @property
    def _norm_bound(self) -> float | None:
        norm = self.certificate._grounds.claim.norm if self.certificate and self.certified else None
        return None if norm is None else norm.bound

    @property
    def _known(self) -> dict[str, Any]:
        """What has been derived since the last edit."""
        key = self._gains, self._judged, self.certified
        if self._memo[0] != key:
            self._memo = key, {}
        return self._memo[1]

    def _derived(self, name: str, derive: Callable[[], _Value]) -> _Value:
        """Return ``derive()``, which is kept until the next edit."""
        known = self._known
        if name not in known:
            known[name] = derive()
        value: _Value = known[name]
        return value

    @property
    def _gain(self) -> Array:
        """`K` in scaled coordinates."""
        return self._posed.coordinates.scaled_gain(np.array(self.K, float))

    @property
    def _loops(self) -> PlantSet:
        """The loops with the fitted plant, and with the plausible ones."""
        return self._model.spread.closed(self._gain)

    def __getstate__(self) -> dict[str, object]:
        gain, system = self._held if self._rewired else (None, None)
        system = Packed.of(system) if isinstance(system, ct.LTI) else system
        return vars(self) | {"_held": (gain, system)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        gain, system = state["_held"]
        system = system.unpacked() if isinstance(system, Packed) else system
        vars(self).update(state, _held=(gain, system))
