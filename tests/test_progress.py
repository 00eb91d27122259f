import threading

import pytest

import ddc
from benchmarks.rigs import REACTOR, experiment
from ddc import _progress


def test_quick_work_prints_nothing(capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", 600)
    threads = threading.active_count()
    ddc.RobustNoise(ddc.ProcessNoise(1e-3)).design(experiment(REACTOR.A, REACTOR.B, 0))
    assert capsys.readouterr() == ("", "")
    assert threading.active_count() == threads


def test_long_work_says_what_it_is_doing(capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", 0)
    monkeypatch.setattr(_progress, "_TICK", 0.01)
    shown = ""
    with pytest.raises(KeyboardInterrupt), _progress.working("outer"), _progress.working("inner"):
        for _ in range(3000):
            if "inner" in (shown := shown + capsys.readouterr().err):
                break
            threading.Event().wait(0.01)
        raise KeyboardInterrupt
    assert "ddc: outer, inner" in shown
    assert _progress._stages.get() is None
