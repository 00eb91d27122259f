"""What a procedure finds, and the one place where that becomes a `Design`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from ddc._design.design import Design
from ddc._errors import warn
from ddc._finding import Finding
from ddc._numerics.linalg import Array
from ddc._proof.certificate import Certificate
from ddc._state_feedback.analysis.evidence import Evidence
from ddc._state_feedback.analysis.fitted_terms import FittedTerms
from ddc._state_feedback.analysis.gain_model import GainModel
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.analysis.noise_margin import Allowance
from ddc._state_feedback.analysis.region_of_attraction import RegionOfAttraction
from ddc._state_feedback.design.gain_design import GainDesign
from ddc._state_feedback.design.saved.gains import kind_for
from ddc._storage.remarks import Remark


@dataclass(frozen=True, eq=False)
class Outcome:
    """A gain in the user's units, with what is known of it. See `Design` for the fields."""

    K: Array
    method: str
    certificate: Certificate | None = None
    remarks: tuple[str, ...] = ()
    allowance: Allowance | None = None
    formulation: str | None = None
    #: Theorem 5's alpha, and its threshold.
    snr: tuple[float, float] | tuple[None, None] = (None, None)
    region: RegionOfAttraction | None = None
    evidence: Evidence | None = None
    findings: tuple[Finding, ...] = ()
    #: The gain on the `terms`. It is the certificate's own array, as `K` is.
    N: Array | None = None
    terms: FittedTerms | None = None
    #: The lowest and highest inputs in the log's absolute units, shaped (2, inputs).
    limits: Array | None = None

    def cautioned(self, remark: str) -> Self:
        """Warn now, and keep the remark for the display."""
        warn(remark)
        return replace(self, remarks=(*self.remarks, remark))

    def design(self, title: str, posed: Posed | GainModel, settings: Mapping[str, Any]) -> Design:
        """Return the finished design."""
        return GainDesign(
            K=self.K,
            N=self.N,
            certificate=self.certificate,
            method=self.method,
            findings=self.findings,
            alpha=self.snr[0],
            snr_threshold=self.snr[1],
            region_of_attraction=self.region,
            lag=getattr(posed.wiring, "lag", None),
            evidence=self.evidence,
            _title=title,
            _settings=settings,
            _posed=posed,
            _terms=self.terms,
            _limits=self.limits,
            _allowance=self.allowance,
            _formulation=self.formulation,
            _remarks=tuple(Remark(text) for text in self.remarks),
            _kind=kind_for(posed.wiring),
        )
