"""Output limits in the wrong units, and limits that the corrections barely reach."""

import numpy as np
import pytest

import ddc
from ddc._loops.mpc.quadratic_programme import QuadraticProgramme
from tests.storage.designs import heater


@pytest.mark.parametrize("limits", [(280, 320), (-np.inf, -5)])
def test_output_limits_that_exclude_the_log_warn(limits):
    with pytest.warns(ddc.DDCWarning, match="temperature runs from .* outside its output_limits"):
        design = ddc.Predictive(limits=(0, 100), output_limits=limits).design(heater())
    assert "output_limits" in repr(design)


def test_output_limits_are_compared_with_the_log_as_recorded():
    data = heater().around(u=40, y=20)
    design = ddc.Predictive(limits=(0, 100), output_limits=(25, 60)).design(data)
    assert "all outside" not in repr(design)


@pytest.mark.parametrize(("cost", "slope"), [(1, 1), (1, 1e-7), (1e13, 1), (1e6, 1e-4)])
@pytest.mark.parametrize("softness", [0, 3])
def test_a_faint_row_keeps_its_limit(cost, slope, softness):
    """The least of ``x^2 + (b - x)^2 / softness`` is at ``b / (1 + softness)``."""
    give = np.array([softness * slope**2 / cost, 0])
    programme = QuadraticProgramme(cost * np.eye(2), np.diag([slope, 1.0]), give)
    for bound in -1.0, 2.0, 4.0:
        x = programme.solve(np.array([bound * slope, -1]), np.array([np.inf, 1]))
        assert x == pytest.approx([max(bound, 0) / (1 + softness), 0], abs=1e-6)
