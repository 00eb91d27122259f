"""Each version's files were saved by the first release that could. Never write them again."""

import json
from pathlib import Path

import numpy as np
import pytest

import ddc
from ddc._load import KINDS

FOLDERS = [Path(__file__).parent / name for name in ("version_1", "version_2")]
FILES = [path for folder in FOLDERS for path in sorted(folder.glob("*.json"))]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_every_kind_has_a_file(folder):
    files = [json.loads(path.read_bytes()) for path in folder.glob("*.json")]
    assert {file["controller"]["kind"] for file in files} == {kind.name for kind in KINDS}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_it_opens_whole(path, tmp_path):
    design, then = ddc.load(path), json.loads((path.parent / "recorded" / path.name).read_bytes())
    assert repr(design).splitlines()[0] == then["verdict"]
    assert design.confidence == then["confidence"]
    assert design.certificate is None or design.certificate.check()
    assert [finding.code for finding in design.findings] == then.get("findings", [])
    assert np.allclose(design.K, then["K"], rtol=1e-12, atol=0)
    norm = then["performance"]
    assert design.performance == (norm and pytest.approx(float(norm), rel=1e-6))
    assert design.metrics.peak == pytest.approx(float(then["peak"]), rel=1e-6, nan_ok=True)
    # The margin may come from a search, which stops within 2%.
    assert design.noise_margin == pytest.approx(then["noise_margin"], rel=0.05)
    assert np.allclose(np.poly(design.closed_loop().A), then["polynomial"], atol=1e-7)
    if then["run"] is not None:
        run = then["run"]
        runner = design.runner(limits=run["limits"])
        further = run.get("further", [{}] * len(run["measured"]))
        steps = zip(run["measured"], further, strict=True)
        inputs = [runner.step(y, run["setpoint"], **keywords) for y, keywords in steps]
        assert np.allclose(inputs, run["inputs"], rtol=1e-9, atol=1e-9)
    design.save(tmp_path / "again.json")
    assert ddc.load(tmp_path / "again.json").confidence == then["confidence"]
