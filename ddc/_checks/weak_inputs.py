"""Inputs whose effect is lost in the noise."""

import numpy as np
from scipy.special import fdtrc

from ddc._arguments import listing
from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._numerics.linalg import positive, row_norms

#: An input counts as having an effect if noise alone would show one this rarely.
_CHANCE = 1e-3


def weak_inputs(past: ARXRegression) -> list[str]:
    """Name the inputs whose effect on every output could be noise (an F-test)."""
    return [] if past.fit.exact else _unfelt(past)


def idle_inputs(past: ARXRegression) -> str | None:
    """Say so if an exact fit gives an input no effect: its loop may be part of the fit."""
    if not past.fit.exact or not (idle := _unfelt(past)):
        return None
    return (
        f"The input {listing(idle)} shows no effect on any output, as when it came from feedback "
        "alone and was logged late, so the data may describe that loop and not the plant. Log the "
        "input that the plant got, with an exciting signal such as ddc.excitation(...). If it "
        "has no effect, leave it out."
    )


def _unfelt(past: ARXRegression) -> list[str]:
    fit, weak = past.fit, []
    noise = positive(row_norms(fit.deviation) + fit.rounding)
    for i, name in enumerate(past.record.inputs):
        own = past.signal[past.regressors] == i
        T = fit.whitener[:, own]
        effect = row_norms(np.linalg.solve(np.linalg.qr(T)[1].T, fit.Z[:, own].T).T)
        count = np.count_nonzero(own)
        if fdtrc(count, max(fit.spare, 1), (effect / noise).max() ** 2 / count) > _CHANCE:
            weak.append(name)
    return weak


def weak_advice(weak: list[str]) -> str:
    """Say what experiment would show the effect of the weak inputs."""
    return (
        f"The effect of {listing(weak)} does not stand out from the noise. Repeat the experiment "
        "for longer, with larger inputs held for about a third of the plant's rise time, such as "
        "ddc.excitation(..., kind='prbs', hold=...)."
    )
