"""`Tracking` in closed loop, beside a PI controller that was tuned from the same log."""

from __future__ import annotations

import ddc
from benchmarks.loops.catalogue import BALANCERS, PROCESSES
from benchmarks.loops.compare import balancing_table, process_table, trials

SEEDS = 5


def report() -> str:
    """Return the tables of the process rigs and of the balancing rigs."""
    processes, balancers = (trials(ddc.Tracking, rigs, SEEDS) for rigs in (PROCESSES, BALANCERS))
    return f"{process_table(processes)}\n\n{balancing_table(balancers)}"
