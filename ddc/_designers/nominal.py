"""Design without a noise bound: certified on exact data, cautious on any other."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial

from ddc._designers.base import Designer
from ddc._designers.certify import certify
from ddc._designers.margins import tolerated_amplitude
from ddc._designers.routes import Routes
from ddc._errors import warn
from ddc._linalg import Array
from ddc._progress import working
from ddc._results.certificate import Certificate
from ddc._results.design import Design
from ddc._results.setting import Setting
from ddc._synthesis.caution import cautious, regularised
from ddc._synthesis.goal import Goal, Solution
from ddc._synthesis.obstacles import require_weighted

#: Up to this size, a Riccati design is over before a progress thread would have started.
_QUICK_STATES = 40

_ILL_CONDITIONED = (
    "The data are exact, but the data or the loop are so ill-conditioned that rounding errors "
    "could hide an instability. Combine short runs from different initial states, or ask for "
    "less; see data.diagnose()."
)


def nominal_goal(setting: Setting, regularization: float | str) -> Goal:
    """Return the goal with the regularisation that was asked for."""
    if not isinstance(regularization, str):
        return regularised(setting.goal, setting.spread, regularization)
    return setting.goal if setting.fit.exact else cautious(setting.goal, setting.spread)


def nominal_design(
    designer: Designer, setting: Setting, regularization: float | str = "auto"
) -> Design:
    """Design for the fitted plant, and certify the result if the data are exact."""
    routes, plant = Routes(designer), setting.spread.centre()
    with working("designing") if plant.n > _QUICK_STATES else nullcontext():
        goal = nominal_goal(setting, regularization)
        require_weighted(plant, goal, setting.states)
        design = best_design(type(designer).__name__, setting, routes.proposals(goal, plant))
    if design is None:
        setting.require_reachable()
        raise routes.failure()
    return design


def best_design(
    title: str, setting: Setting, proposals: Iterable[tuple[str, Solution]]
) -> Design | None:
    """Return the first proposal that can be certified, or else the first of all, if any."""
    first: tuple[str, Solution] | None = None
    for method, solution in proposals:
        first = first or (method, solution)
        if setting.doubt:
            break
        certificate = certify(setting, setting.rounding, solution, setting.assumption)
        if certificate is not None:
            return _design(title, setting, method, certificate.K, certificate)
    if first is None:
        return None
    if setting.fit.exact:
        setting.require_reachable()
    return uncertified(title, setting, *first, setting.doubt or _ILL_CONDITIONED)


def uncertified(title: str, setting: Setting, method: str, solution: Solution, why: str) -> Design:
    """Return a design without a certificate, with a warning if little speaks for it."""
    design = _design(title, setting, method, setting.coordinates.user_gain(solution.K), None)
    design._remarks = (why,)
    if why is _ILL_CONDITIONED or setting.blind:
        warn(f"The controller is not certified. {setting.doubt or why}")
    elif design._plausible.doubtful():
        design._caution(
            f"The controller stabilises only {design._plausible.stable_share():.0%} of the "
            "plants that are plausible given the noise. Do not rely on it: record a longer "
            "experiment with larger, independent inputs (see data.diagnose())."
        )
    return design


def _design(
    title: str, setting: Setting, method: str, K: Array, certificate: Certificate | None
) -> Design:
    margin = partial(tolerated_amplitude, setting)
    return Design(
        K=K, certificate=certificate, method=method, _title=title, _setting=setting, _margin=margin
    )
