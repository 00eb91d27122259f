"""The aimed hunt finds nothing in the library, and finds each fault that is planted in it."""

from dataclasses import replace

import pytest

from benchmarks.soundness import aimed_outcome
from benchmarks.worst_plants import KINDS
from ddc._state_feedback.analysis.noise_margin import Allowance
from ddc._state_feedback.uncertainty import measurement_noise as sensor
from ddc._state_feedback.uncertainty import process_noise as process
from ddc._state_feedback.uncertainty.remainder import Remainder
from ddc._state_feedback.uncertainty.sample_bounds import Samples


def hunt(kind, count):
    return (aimed_outcome(KINDS.index(kind) + i * len(KINDS)) for i in range(count))


def shrunk(plants):
    return plants and plants.widened(0.9)


def narrowed(box):
    return replace(box, H=0.9 * box.H)


@pytest.mark.parametrize("kind", KINDS)
def test_the_worst_plants_refute_nothing(kind):
    assert set(hunt(kind, 3)) == {"certified"}


@pytest.mark.parametrize(
    ("kind", "owner", "name", "fault"),
    [
        ("energy", process, "process_set", shrunk),
        ("relative", process, "process_set", shrunk),
        ("sensor energy", sensor, "sensor_set", shrunk),
        ("amplitude", Samples, "box", narrowed),
        ("sensor amplitude", Samples, "box", narrowed),
        ("remainder", Remainder, "__call__", lambda bound: 0.9 * bound),
        ("energy", Allowance, "margin", lambda margin: 1.1 * margin),
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, kind, owner, name, fault):
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: fault(sound(*args)))
    assert any(outcome.startswith("FALSE") for outcome in hunt(kind, 20))
