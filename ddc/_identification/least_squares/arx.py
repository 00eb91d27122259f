"""The ARX model of a log: each output as a linear function of the samples before it."""

import control as ct
import numpy as np

from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._identification.least_squares.prediction import minimal
from ddc._numerics.linalg import Array, row_norms

EXACT_DATA = "that the plant is linear and the data are exact to rounding, as spare samples confirm"


class ARXFit(ARXRegression):
    """The least-squares fit of an ARX model of one lag."""

    #: Whether the user has been warned that the data do not confirm this fit.
    told = False

    @property
    def direct_entries(self) -> Array:
        """Which entries of the fitted direct term stand out from the errors."""
        errors = row_norms(self.fit.deviation)[-self.p :, None]
        return np.abs(self.system[-self.p :, : self.m]) > 1e-8 + 10 * errors

    @property
    def direct(self) -> bool:
        """Whether the fit has a direct term that stands out from the errors."""
        return bool(self.direct_entries.any())

    @property
    def assumption(self) -> str:
        """What a certificate from this fit assumes. It completes "..., assuming"."""
        excited = ""
        if self.direct:
            excited = (
                "that the input was held between samples and did not come from feedback alone; "
            )
        return (
            f"{EXACT_DATA}; that its lag is at most {self.lag}, so that no further response "
            f"appears after the {max(self.record.lengths)[0]} samples of the longest run; "
            f"{excited}and that any mode which the experiment "
            "did not excite, or the outputs do not show, is stable"
        )

    def model(self) -> ct.StateSpace:
        """Return the fitted plant without the states that its outputs do not show."""
        names = {"inputs": list(self.record.inputs), "outputs": list(self.record.measured)}
        return ct.ss(*minimal(self), self.record.dt, **names)
