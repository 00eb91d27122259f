"""Output feedback, posed as state feedback on the stacked past."""

from __future__ import annotations

from functools import partial

import numpy as np

from ddc._arguments import listing
from ddc._data.blind_spots import direct_entries
from ddc._data.input_output import InputOutputData
from ddc._data.past import Past
from ddc._data.prediction import observable_model
from ddc._linalg import Array, block_diagonal, loop_map
from ddc._results.certificate import Coordinates
from ddc._results.history import HistoryWiring
from ddc._results.setting import EXACT_DATA, Setting
from ddc._synthesis.doubling import doubling
from ddc._synthesis.quadratic import QuadraticGoal
from ddc._synthesis.regions import Region
from ddc._uncertainty.plant_set import Embedding, PlantSet


def _doubt(past: Past) -> str | None:
    if past.unconfirmed or past.exact:
        return past.unconfirmed
    pairs = zip(past.record.measured, past.fit.noise[-past.p :], strict=True)
    return (
        f"The data are not exact at lag {past.lag}: they leave residuals of "
        f"{listing([f'{size:.2g} in {name}' for name, size in pairs], 4)}. Judge the controller "
        "by design.evidence, and try it with care."
    )


def _assumption(past: Past) -> str:
    excited = "that the input did not come from feedback alone; " * bool(direct_entries(past).any())
    return (
        f"{EXACT_DATA}; that its lag is at most {past.lag}; {excited}and that any mode which the "
        "experiment did not excite, or the outputs do not show, is stable"
    )


def stacked_setting(
    data: InputOutputData, past: Past, Q: Array, R: Array, integral: Array | None
) -> Setting:
    """Return the problem for scaled weights on the outputs, the inputs and any summed outputs."""
    m, p, record = past.m, past.p, past.record
    n, count = len(past.state), 0 if integral is None else p
    # The layout's last rows give y. With integral action they become q+ = q + y; without, they go.
    known, left, right = past.layout
    size = n + count
    embedding = Embedding(
        np.hstack([known[:size], np.eye(size, count, -n)]),
        left[:size],
        np.hstack([right, np.zeros((len(right), count))]),
    )
    output = past.system[n:]
    cost = output.T @ Q @ output + block_diagonal(R, np.zeros((n, n)))
    cost = cost if integral is None else block_diagonal(cost, integral)

    columns = np.append(np.isin(np.append(past.past_y, past.past_u), past.state), [True] * count)
    scale = np.append(past.sizes[past.signal[past.state]], past.sizes[m : m + count])
    return Setting(
        data=data,
        fit=past.fit,
        doubt=_doubt(past),
        assumption=_assumption(past),
        goal=QuadraticGoal(cost, np.eye(size), (Region(True),), reported=False),
        claim="is stable",
        coordinates=Coordinates(past.sizes[:m], scale, columns.astype(bool)),
        wiring=HistoryWiring(record, past.lag),
        states=(*past.names(past.state), *(f"sum of {name}" for name in record.measured[:count])),
        integrators=count,
        embedding=embedding,
        blind=past.unconfirmed is not None,
        signal=past.signal[past.fit.rows],
        model=partial(observable_model, past),
        realise=past.realise,
    )


def response_time(past: Past, plant: PlantSet, K: Array) -> float:
    """Return the mean duration, in samples, of the loop's answer to a pulse at the input."""
    n, loop = len(past.state), plant.Z @ loop_map(K)
    output = past.system[n:] @ loop_map(K)[: past.m + n]
    energy = doubling(loop, None, output.T @ output, True)
    weighted = None if energy is None else doubling(loop, None, energy, True)
    if energy is None or weighted is None:
        return 1.0
    total = np.vdot(plant.B, energy @ plant.B)
    return max(float(np.vdot(plant.B, weighted @ plant.B) / total), 1.0) if total > 0 else 1.0
