"""Certificates for a controller that came from elsewhere."""

from contextlib import suppress
from dataclasses import replace
from typing import TypeGuard

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import listing, matrix_for, real_array
from ddc._checks.logger_order import one_sample_later
from ddc._checks.table import findings_of
from ddc._checks.trust import trust_in
from ddc._data.dataset import Dataset
from ddc._data.input_state import InputStateData
from ddc._design.design import Design
from ddc._design.settings import plain
from ddc._designers.designer import Designer, dataset_of, level_of, overrides
from ddc._designers.robust_noise import RobustNoise
from ddc._designers.state_feedback import StateFeedback
from ddc._errors import InfeasibleError
from ddc._loops.given_controller import certified_again, design_for_given_controller
from ddc._loops.judgement import own_level, require_linear
from ddc._loops.matching import matched_record, with_signals
from ddc._models.user_controller import discrete_controller
from ddc._models.wiring import StateWiring
from ddc._state_feedback.design.gain_design import GainDesign
from ddc._state_feedback.procedures.given_gain import given_gain
from ddc._state_feedback.uncertainty.noise_model import NoiseModel
from ddc._state_feedback.uncertainty.random_noise import RandomNoise


def certify(
    data: Dataset,
    K: ArrayLike | ct.LTI | Design,
    *,
    noise: NoiseModel | None = None,
    objective: Designer | None = None,
) -> Design:
    """Check a gain or a controller of your own against the data, and return it as a `Design`.

    The rules are those of every designer. Without `noise`, the design is certified if the data
    are exact. With it, the design is certified or there is an error. Exact data need no
    excitation if they were logged under the very gain `K`.

    A `Design` is taken whole: the result runs as it does, and has the certificate, the figures and
    the model of these data. It is certified or there is an error. Without `noise`, noisy data are
    judged at the design's own confidence level, or at 0.99 if it has none.

    Parameters
    ----------
    data : InputStateData or InputOutputData
        The recorded experiments.
    K : array_like, control.StateSpace, control.TransferFunction or Design
        The gain in ``u = -K x`` or ``u = -K y``, or a controller from the error ``r - y`` to u.
        A continuous one is sampled with a zero-order hold, or with backward differences if it has
        a pure derivative. A period within 1% of the log's counts as equal. A design's
        signals are found in the log by name.
    noise : RandomNoise, ProcessNoise, MeasurementNoise or SignalToNoise, optional
        The noise in the experiment. A controller, or input/output data, take `RandomNoise` only.
    objective : StateFeedback, LQR, H2 or HInfinity, optional
        The pole region to prove, or the norm to report as `performance`. By default, stability.
        It applies to a gain on the state only.

    Raises
    ------
    InfeasibleError
        If the gain fails on the plant that fits the data, or cannot be proved under `noise`.
        The message then says at which frequencies the log says too little.
    DataError
        If the log lacks one of a design's signals, or has another period.
    ExcitationError
        If the data lack full rank, and do not show the loop under this gain.
    SolverError
        If rounding defeats the realisation of a transfer function. Pass it in state space.

    Examples
    --------
    >>> run = ct.forced_response(ddc.plants.batch_reactor(), U=ddc.excitation(2, 20, seed=0))
    >>> data = ddc.InputStateData.from_response(run)
    >>> K = ct.place(data.model().A, data.model().B, [0.5, 0.6, 0.7, 0.8])
    >>> ddc.certify(data, K).certified
    True
    """
    data = dataset_of(Dataset, "certify", data)  # type: ignore[type-abstract]
    if isinstance(K, Design):
        return _whole_design(data, K, noise, objective)
    if isinstance(K, ct.InputOutputSystem) or not isinstance(data, InputStateData):
        if objective is not None:
            raise ValueError("objective applies to a gain on InputStateData only. Leave it out.")
        level = level_of(noise, "A controller on the outputs")
        controller, remark = discrete_controller(K, data._record)
        model = data._loop_model
        if (np.abs(controller.D) @ np.abs(model.plant.D)).any():
            # No rig closes a loop within one sample, so suspect the logger's order first.
            with suppress(InfeasibleError):
                later = one_sample_later(model)
                return design_for_given_controller(later, controller, level, remark=remark)
        return design_for_given_controller(model, controller, level, remark=remark)
    designer = RobustNoise(noise, objective=objective)
    if objective is not None and overrides(type(objective), "lmi"):
        raise TypeError(
            f"{type(objective).__name__} overrides lmi(), but certify solves no LMI, and cannot "
            "check what the override adds. Pass a built-in objective."
        )
    settings = plain({"noise": noise, "objective": objective})
    goal = objective or StateFeedback()
    if noise is None and isinstance(goal, StateFeedback) and (tied := goal._tied_problem(data)):
        K = matrix_for(
            real_array(K, "K"), tied.ties.steps.m, tied.ties.steps.n, "K", "inputs by states"
        )
        return tied.design(tied.judge(K), "Given gain", settings)
    posed, steps, bound = designer._prepare(data)
    shape = steps.m, len(posed.problem.states)
    K = matrix_for(real_array(K, "K"), *shape, "K", "inputs by states")
    outcome = given_gain(posed.problem, trust_in(steps), bound, K)
    return replace(outcome, findings=findings_of(steps)).design("Given gain", posed, settings)


def _whole_design(
    data: Dataset, design: Design, noise: NoiseModel | None, objective: Designer | None
) -> Design:
    """Certify all of a design: as a gain where that is all it is, and otherwise as a law."""
    require_linear(design)
    if design.controller.dt == 0:
        if not _is_plain_gain(design, data) or data._record.dt != 0:
            raise ValueError(
                "A design in continuous time is taken whole only as a gain without integrators, on "
                "continuous-time InputStateData. To judge a sampled version, pass "
                "design.controller. For a gain with integrators, pass design.K, and an objective "
                "with the same integral_action."
            )
        wiring = design._posed.wiring
        record = with_signals(data._record, wiring.inputs, wiring.measured)
    else:
        record = matched_record(design._law, data._record)
    if record is not data._record:
        if any(_has_entry_per_signal(setting) for setting in (noise, objective)):
            raise ValueError(
                "The log's signals are not in the design's order, so it is unclear which of them "
                "the entries of noise or objective are for. Order the log's signals as "
                f"{listing(record.inputs + record.measured)}."
            )
        data = data._holding(record)
    point = np.concatenate(design.operating_point)
    if _is_plain_gain(design, data) and np.array_equal(point, record.zero):
        result = certify(data, design.K, noise=noise, objective=objective)
        if noise is None and not result.certified:
            noise = RandomNoise(own_level(design))
            result = certify(data, design.K, noise=noise, objective=objective)
        if np.array_equal(point, np.concatenate(result.operating_point)):
            return result
    if objective is not None or not isinstance(noise, RandomNoise | None) or record.dt == 0:
        raise ValueError(
            "An objective, a bound on the noise and continuous time apply only to a plain gain on "
            "InputStateData, at the log's operating point. This design is more than that. In "
            "discrete time, leave objective out, and give noise=ddc.RandomNoise(confidence) or "
            "none. To judge a state feedback's gain alone, pass design.K, and an objective with "
            "any integral_action."
        )
    level = own_level(design) if noise is None else noise.confidence
    return certified_again(design, data._loop_model, level)


def _has_entry_per_signal(setting: NoiseModel | Designer | None) -> bool:
    return setting is not None and any(np.size(value) > 1 for value in vars(setting).values())


def _is_plain_gain(design: Design, data: Dataset) -> TypeGuard[GainDesign]:
    """Tell whether the design is just ``u = -K x``, and the data hold states."""
    if not (isinstance(design, GainDesign) and isinstance(data, InputStateData)):
        return False
    wiring = design._posed.wiring
    if not isinstance(wiring, StateWiring) or len(wiring.integrand):
        return False
    return not design._rewired and design._limits is None
