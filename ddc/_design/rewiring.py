"""A controller of the user's own, in the place of a gain's."""

from dataclasses import dataclass

import control as ct

from ddc._models.wiring import Wiring
from ddc._numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class SystemWiring(Wiring):
    """Connects `system` as `original` connects a gain, or else to the outputs. `K` is ignored."""

    system: ct.StateSpace
    original: Wiring | None = None

    def matrices(self, K: Array) -> tuple[Array, Array, Array, Array]:
        return self.system.A, self.system.B, self.system.C, self.system.D

    def reads_states(self, plant: ct.NonlinearIOSystem) -> bool:
        if self.original is not None:
            return self.original.reads_states(plant)
        return plant.noutputs != len(self.measured) == plant.nstates


def rewired(wiring: Wiring, controller: ct.LTI) -> Wiring:
    """Return the wiring that closes a loop with `controller`."""
    m, p = len(wiring.inputs), len(wiring.measured)
    if not isinstance(controller, ct.LTI) or (controller.noutputs, controller.ninputs) != (m, p):
        raise ValueError(
            f"design.controller was replaced, and must be a linear system with {p} inputs and "
            f"{m} outputs. `del design.controller` brings back the one that K gives."
        )
    dt = wiring.dt if controller.dt is None else controller.dt
    return SystemWiring(wiring.inputs, wiring.measured, dt, ct.ss(controller), wiring)
