"""What an HTML report must know of a gain."""

import numpy as np

from ddc._loops.report.page import Subject
from ddc._models.wiring import StateWiring, Wiring
from ddc._records.record import fingerprint
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.design.editable import Editable
from ddc._state_feedback.output_controller import HistoryWiring


def subject_of(design: Editable) -> Subject:
    """Describe the design. After an edit that it cannot judge, `K` is not its controller."""
    posed, wiring = design._posed, design._posed.wiring
    panels = ["poles", "response"]
    if design.certified and design.region_of_attraction is not None:
        panels.append("region")
    return Subject(
        inputs=wiring.inputs,
        measured=wiring.measured,
        dt=wiring.dt,
        unit=design._model.unit,
        digest=fingerprint(posed.samples) if isinstance(posed, Posed) else posed.fingerprint,
        panels=panels if design._judged else [],
        gain_columns=_columns(wiring, np.shape(design.K)[1]) if design._judged else [],
    )


def _columns(wiring: Wiring, count: int) -> list[str]:
    """Name what each of the gain's `count` columns acts on."""
    total = "integral" if wiring.dt == 0 else "running sum"
    if isinstance(wiring, HistoryWiring):
        names = [
            f"{name}, filter stage {age}" if wiring.pole else f"{name}[k-{age}]"
            for group in (wiring.measured, wiring.inputs)
            for age in range(wiring.lag, 0, -1)
            for name in group
        ]
        summed = list(wiring.measured[: count - len(names)])
    else:
        assert isinstance(wiring, StateWiring)
        names = list(wiring.measured)
        summed = [
            " + ".join(
                name if weight == 1 else f"{weight:.6g} {name}"
                for weight, name in zip(row, wiring.measured, strict=True)
                if weight
            )
            for row in wiring.integrand
        ]
    return [*names, *(f"{total} of {signal}" for signal in summed)]
