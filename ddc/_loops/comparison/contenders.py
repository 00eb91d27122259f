"""The controllers that a user hands to `compare`, each as a law in the log's signals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import control as ct
import numpy as np

from ddc._arguments import listing, real_number
from ddc._design.design import Design
from ddc._errors import DataError, InfeasibleError, SolverError
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.given_law import law_of
from ddc._loops.matching import matched_record
from ddc._loops.pid.gains import PIDGains, pid_law
from ddc._models.law import Law, unlimited
from ddc._models.user_controller import discrete_controller
from ddc._numerics.linalg import Array
from ddc._records.record import Record
from ddc._runtime.runner import Runner

#: The derivative's filter has the time constant Td over this: the N that most PLCs default to.
DERIVATIVE_GAIN_LIMIT = 10


@dataclass(frozen=True, eq=False)
class Contender:
    """A named controller. A design's `law` may read fewer signals, in another order."""

    name: str
    law: Law
    #: The place in the log of each of the law's inputs, and of each of its measured signals.
    inputs: list[int]
    measured: list[int]
    design: Design | None = None
    #: Whether it was given as (Kc, Ti, Td).
    standard_form: bool = False
    #: Whether it was given in continuous time, and has been sampled.
    continuous: bool = False

    @property
    def tracked(self) -> list[int]:
        """The place in the log of each output that has a set point."""
        return [self.measured[i] for i in self.law.tracked]

    @property
    def limits(self) -> Array:
        """Its own limits, in the log's order."""
        return self.law.limits[:, np.argsort(self.inputs)]

    def runner(self, rest: Array, limits: Array) -> Runner:
        """Return it running, from the log's ``[u; y]`` at `rest`.

        `limits` apply where it has none of its own.
        """
        own = self.law.limits
        low, high = np.where(np.isfinite(own), own, limits[:, self.inputs])
        if self.design is None:
            return Runner(replace(self.law, point=rest.copy()), limits=(low, high))
        start = None if self.law.cancellation else rest[self.inputs]
        return self.design.runner(u=start, limits=(low, high))

    def linearised(self, rest: Array, record: Record) -> Law:
        """Return the feedback for small signals around `rest`, on all the signals of the log."""
        m, order = len(self.inputs), np.argsort(self.inputs)
        point = np.append(rest[self.inputs], rest[m:][self.measured])
        law = replace(self.law, point=point).linearised()
        blocks, past = law.blocks, (order + m * np.arange(law.memory)[:, None]).ravel()
        on_outputs = blocks.y @ np.eye(len(record.measured))[self.measured]
        matrix = np.hstack(
            blocks._replace(y=on_outputs, past=blocks.past[:, past], u=blocks.u[:, order])
        )
        return Law(
            matrix=np.vstack([matrix[order], matrix[m:]]),
            inputs=record.inputs,
            measured=record.measured,
            tracked=tuple(self.tracked),
            memory=law.memory,
            dt=record.dt,
            point=rest.copy(),
            limits=self.limits,
        )


def contenders_for(model: IdentifiedModel, controllers: Mapping[str, object]) -> list[Contender]:
    """Check the controllers against the log. An error names the one at fault."""
    contenders = []
    for name, controller in controllers.items():
        try:
            contenders.append(_contender(model, name, controller))
        except DataError as error:
            raise DataError(f"{name!r} cannot be compared. {error}") from None
        except (ValueError, InfeasibleError, SolverError) as error:
            raise ValueError(f"{name!r} cannot be compared. {error}") from None
        except TypeError as error:
            raise TypeError(f"{name!r} cannot be compared. {error}") from None
    return contenders


def _contender(model: IdentifiedModel, name: str, controller: object) -> Contender:
    record = model.record
    inputs, measured = list(range(model.m)), list(range(len(record.measured)))
    if isinstance(controller, Design):
        return _matched(record, name, controller)
    if isinstance(controller, ct.StateSpace | ct.TransferFunction):
        sampled, _ = discrete_controller(controller, record)
        names, scale = (record.inputs, record.measured), model.scale / model.slopes
        law = law_of(sampled, names, model.logged_point, scale, record.unit)
        return Contender(name, law, inputs, measured, continuous=controller.dt == 0)
    if isinstance(controller, np.ndarray) and controller.ndim == 1:
        controller = controller.tolist()
    if isinstance(controller, tuple | list):
        law = _standard_form_law(model, tuple(controller))
        return Contender(name, law, inputs, measured, standard_form=True)
    raise TypeError(
        "A controller is a Design, a python-control StateSpace or TransferFunction, or "
        f"(Kc, Ti, Td), not {type(controller).__name__}."
    )


def _matched(record: Record, name: str, design: Design) -> Contender:
    """Find a design's signals in the log, by name."""
    law = design._law
    matched_record(law, record)  # it raises if the signals or the period differ
    inputs = [record.inputs.index(each) for each in law.inputs]
    measured = [record.measured.index(each) for each in law.measured]
    return Contender(name, law, inputs, measured, design)


def _standard_form_law(model: IdentifiedModel, settings: tuple[object, ...]) -> Law:
    """Return ``Kc (e + e / (Ti s) - Td s y / (1 + Td s / N))``, with back-calculation.

    The anti-windup time is the rule of Åström and Hägglund (2006), "Advanced PID Control", 3.5.
    """
    record, dt = model.record, float(model.record.dt)
    if len(settings) != 3:
        raise ValueError(
            f"(Kc, Ti, Td) takes three numbers, not {len(settings)}. For a PI, Td is 0."
        )
    if len(record.inputs) > 1 or len(record.measured) > 1:
        raise ValueError(
            f"(Kc, Ti, Td) is one loop, but the log has the inputs {listing(record.inputs)} and "
            f"the outputs {listing(record.measured)}. Give a python-control system between them."
        )
    Kc, Td = real_number(settings[0], "Kc"), real_number(settings[2], "Td")
    Ti = real_number(settings[1], "Ti", infinite=True)
    if not Ti > 0:
        raise ValueError(f"Ti must be positive, not {Ti:g}. For no integral action, it is inf.")
    if Td < 0:
        raise ValueError(f"Td is a time, and cannot be {Td:g}.")
    ki = Kc / Ti
    antiwindup_time = (math.sqrt(Ti * Td) or Ti) if ki else dt
    gains = PIDGains(
        kp=np.array([Kc]),
        ki=np.array([ki]),
        kd=np.array([Kc * Td]),
        derivative_filter=np.array([Td / DERIVATIVE_GAIN_LIMIT]),
        proportional_weight=np.ones(1),
        derivative_weight=np.zeros(1),
        setpoint_filter=np.zeros(1),
        antiwindup_time=np.array([max(antiwindup_time, dt)]),
        pairing=((record.measured[0], record.inputs[0]),),
    )
    law = pid_law(
        gains,
        inputs=record.inputs,
        measured=record.measured,
        dt=record.dt,
        point=model.logged_point,
        limits=unlimited(1),
        unit=record.unit,
    )
    if ki:
        return law
    # The integral, which is the first state, would be a mode that never fades.
    without_row = np.delete(law.matrix, len(law.inputs), axis=0)
    return replace(law, matrix=np.delete(without_row, law.columns.state.start, axis=1))
