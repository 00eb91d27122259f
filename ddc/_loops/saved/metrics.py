"""The section "metrics", which the files of gains have too."""

from collections.abc import Callable
from typing import Any

from ddc._design.metrics import Metrics
from ddc._storage.section import Section, figure


def written_metrics(metrics: Metrics, certified: bool) -> dict[str, Any]:
    """Return the section."""
    return {
        "settling_time": figure(metrics.settling_time),
        "overshoot": figure(metrics.overshoot),
        "recovery_time": figure(metrics.recovery_time),
        "peak": figure(metrics.peak),
        "input_noise": figure(metrics.input_noise),
        "worst_peak": figure(metrics.worst_peak) if certified else None,
    }


def read_metrics(section: Section, inputs: int, measure: Callable[[], Metrics]) -> Metrics:
    """Return the metrics on the fitted plant. Only the proof gives `worst_peak`.

    `measure` computes them afresh, for a file of version 1, which has no recovery time.
    """
    section.skip("worst_peak")
    if section.has_optional("recovery_time"):
        recovery_time = section.figure("recovery_time")
    else:
        recovery_time = measure().recovery_time
    return Metrics(
        settling_time=section.figure("settling_time"),
        overshoot=section.figure("overshoot"),
        peak=section.figure("peak"),
        input_noise=section.array("input_noise", inputs, words=True),
        recovery_time=recovery_time,
    )
