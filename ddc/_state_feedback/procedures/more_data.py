"""What would earn a statistical certificate that the data do not give."""

from dataclasses import replace

import numpy as np

from ddc._arguments import listing
from ddc._checks.noise_assumptions import in_words
from ddc._checks.offsets import offset_advice
from ddc._errors import InfeasibleError
from ddc._numerics.linalg import Array
from ddc._numerics.scalar_search import largest
from ddc._report import percent
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.synthesis.stabilisability import stabilisable
from ddc._state_feedback.uncertainty.random_noise import RandomBound

#: The set's radius falls with the root of the samples. This many times the amount at which it just
#: fits leaves room for the next log to differ.
_ROOM = 1.5

#: Beyond this multiple of the data, the estimate would rest on the noise in the present fit.
_MOST_FORESEEN = 30

_FAULTY = (
    "Log every state, keep the signals near one operating point, and use only a stretch in which "
    "the plant does not change."
)

_AMBIGUOUS = (
    "The log is from a closed loop, and does not show whether the controller saw the logged "
    "states' noise, which widened the set {:.2g} times. More samples do not settle that: add a "
    "larger random signal to the inputs, with a new value at every sample."
)


def too_little_data(
    problem: Problem, bound: RandomBound, K: Array | None = None
) -> InfeasibleError | None:
    """Return the error for a set that is too wide for `K`, or for any gain; None if it is not."""
    if bound.plants is None:
        return None

    bare = replace(bound, hidden=0.0, ambiguity=0.0)

    def fits(share: float, within: RandomBound = bare) -> bool:
        plants = within.times(share).energy_set
        if plants is None:
            return False
        plants = problem.plant.embed(plants)
        plants = plants if K is None else plants.closed(K)
        return all(stabilisable(region.map(plants)) for region in problem.goal.regions)

    if fits(1.0, bound):
        return None
    subject = "No controller can" if K is None else "This gain cannot"
    lead = f"{subject} be certified with {percent(bound.level)} confidence:"
    if K is not None and not fits(1e-6):
        return InfeasibleError(
            f"{lead} it is not true that the closed loop {problem.claim.rstrip(',')}, even for the "
            "plant that fits the data best. Mind the sign: u = -K x."
        )
    sentences = [f"{lead} the plants that explain the data are spread too widely."]
    if bound.faults:
        sentences += [
            f"The residuals show {in_words(bound.faults)}, which widened the set "
            f"{1 + bound.hidden:.2g} times.",
            offset_advice() if "offset" in bound.faults else _FAULTY,
        ]
    if bound.ambiguity:
        sentences.append(_AMBIGUOUS.format(1 + bound.ambiguity))
    if not fits(1.0):
        if bound.faults or bound.ambiguity:
            sentences.append("Even without that, the data say too little.")
        sentences += [_amount(bound, largest(fits, 0.5, 0.02)), *_hints(bound)]
    return InfeasibleError(" ".join(sentences))


def _amount(bound: RandomBound, share: float) -> str:
    samples = bound.transitions.windows.columns
    if share**2 * _MOST_FORESEEN < _ROOM:
        return f"It would take over {_MOST_FORESEEN} times as much data of this kind."
    times = _ROOM / share**2
    return (
        f"About {times:.2g} times as much data would earn a certificate "
        f"({float(f'{times * samples:.2g}'):.0f} samples in all), or signals "
        f"{np.sqrt(times):.2g} times as large beside the noise."
    )


def _hints(bound: RandomBound) -> list[str]:
    assert bound.plants is not None
    record, parts = bound.transitions.record, np.abs(bound.plants.least_known())
    names = np.array(record.inputs + record.measured)[parts >= parts.max() / 2].tolist()
    what = names[0] if len(names) == 1 else f"a combination of {listing(names)}"
    hints = [f"The data say least about the effect of {what}: excite that more."]
    if bound.memory > 1:
        hints.append(
            "The noise is correlated in time, so mostly the response to the inputs counts: use "
            "larger inputs and longer runs."
        )
    if not bound.transitions.discrete:
        hints.append("Older samples tell each state from its noise, so keep them in time order.")
    if bound.outliers:
        hints.append(f"Most of the noise is in {bound.outliers} outlying steps: cut them out.")
    return hints
