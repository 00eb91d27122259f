"""A regression on the past, with how far to trust it and the plant that it describes."""

from functools import cached_property

import control as ct

from ddc._checks import faults
from ddc._checks.blind_spots import blind_spot, direct_entries
from ddc._checks.trust import EXACT_DATA, Trust, residuals
from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._identification.least_squares.prediction import minimal
from ddc._identification.least_squares.resolved_states import FADED, resolved


class ARXFit(ARXRegression):
    """The regression of one lag, once it has been checked for blind spots."""

    #: Whether the user has been warned of `unconfirmed`.
    told = False

    @cached_property
    def unconfirmed(self) -> str | None:
        """Why spare samples could not have contradicted a wrong fit, if so."""
        needed = len(self.regressors) + self.windows.offsets
        if self.windows.columns <= needed or self.windows.distinct(needed + 1) <= needed:
            return faults.NO_SPARE_SAMPLES
        if self.fits_exactly and not resolved(self):
            return blind_spot(self) or FADED
        return blind_spot(self)

    @property
    def exact(self) -> bool:
        """Whether spare samples confirm that the data are exact at this lag."""
        doubted = self.fault or faults.not_measured(self.record)
        return not doubted and self.fits_exactly and not self.unconfirmed

    @property
    def direct(self) -> bool:
        """Whether the fit has a direct term that stands out from the errors."""
        return bool(direct_entries(self).any())

    @property
    def offset_evident(self) -> bool:
        """Whether the data need a constant term. Exact data mimic one with a mode at 1."""
        if self.record.offset or self.unconfirmed:
            return False
        if self.fits_exactly:
            return self.fit.absorbs_constant()
        return faults.offset_evident(self.fit, self.record)

    @property
    def trust(self) -> Trust:
        """Whether these data can give a certificate, and on what assumption."""
        doubt = self.unconfirmed
        if self.fits_exactly:
            doubt = doubt or faults.not_measured(self.record)
        if not (doubt or self.exact):
            doubt = (
                f"The data are not exact at lag {self.lag}: they leave residuals of "
                f"{residuals(self.record.measured, self.fit.noise[-self.p :])}. Judge the "
                "controller by design.evidence, and try it with care."
            )
        excited = "that the input was held between samples and did not come from feedback alone; "
        assumption = (
            f"{EXACT_DATA}; that its lag is at most {self.lag}, so that no further response "
            f"appears after the {max(self.record.lengths)[0]} samples of the longest run; "
            f"{excited * self.direct}and that any mode which the experiment "
            "did not excite, or the outputs do not show, is stable"
        )
        return Trust(doubt, assumption, self.unconfirmed is not None, self.told)

    def model(self) -> ct.StateSpace:
        """Return the fitted plant without the states that its outputs do not show."""
        names = {"inputs": list(self.record.inputs), "outputs": list(self.record.measured)}
        return ct.ss(*minimal(self), self.record.dt, **names)
