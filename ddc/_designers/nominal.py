"""Design without a noise bound: certified on exact data, cautious on any other."""

from __future__ import annotations

from functools import partial

from ddc._designers.base import Designer
from ddc._designers.certify import certify
from ddc._designers.margins import tolerated_amplitude
from ddc._designers.routes import Routes
from ddc._errors import warn
from ddc._linalg import Array
from ddc._results.certificate import Certificate
from ddc._results.design import Design
from ddc._results.setting import Setting
from ddc._synthesis.caution import cautious, regularised
from ddc._synthesis.goal import Goal, Solution
from ddc._synthesis.obstacles import require_weighted

EXACT_DATA = "that the plant is linear and the data are exact to rounding, as spare samples confirm"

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
    goal, title = nominal_goal(setting, regularization), type(designer).__name__
    require_weighted(plant, goal, setting.states)
    best: tuple[str, Solution] | None = None
    for method, solution in routes.proposals(goal, plant):
        best = best or (method, solution)
        if setting.doubt:
            break
        certificate = certify(setting, setting.rounding, solution, EXACT_DATA)
        if certificate is not None:
            return _design(title, setting, method, certificate.K, certificate)
    if best is None or setting.fit.exact:
        setting.require_reachable()
    if best is None:
        raise routes.failure()
    return uncertified(title, setting, *best, setting.doubt or _ILL_CONDITIONED)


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
