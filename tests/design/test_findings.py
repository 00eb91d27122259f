import numpy as np
import pytest

import ddc
from tests.storage.designs import heater, made


@pytest.mark.parametrize("kind", ["lqr", "heater", "pid", "given controller"])
def test_every_design_has_a_tuple_of_findings(kind):
    findings = made(kind).findings
    assert isinstance(findings, tuple)
    assert all(isinstance(finding, ddc.Finding) for finding in findings)


def test_the_fault_that_withholds_a_certificate_is_a_finding(tmp_path):
    log = heater()
    clipped = ddc.InputOutputData(log.u, np.minimum(log.y, np.quantile(log.y, 0.6)), dt=2.0)
    with pytest.warns(ddc.DDCWarning) as caught:
        design = ddc.Tracking().design(clipped)
    warned = [str(warning.message) for warning in caught]
    assert not design.certified
    assert any(finding.message in warned for finding in design.findings)
    design.save(tmp_path / "design.json")
    assert ddc.load(tmp_path / "design.json").findings == design.findings
