"""The base of all designers."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ddc._arguments import listing, one_of
from ddc._data.dataset import Dataset
from ddc._design.design import Design
from ddc._design.settings import settings_of
from ddc._designers.lmi import LMI
from ddc._errors import DataError, warn
from ddc._state_feedback.synthesis.routes import Routes
from ddc._state_feedback.synthesis.solvers import Solver
from ddc._state_feedback.uncertainty.random_noise import RandomNoise

if TYPE_CHECKING:
    import cvxpy as cp

#: A printed designer shows arrays of up to this many entries as lists, which can be typed again.
_MOST_LISTED = 16

_WHO_USES_DISTURBANCES = (
    "ddc.Tracking, ddc.PID and ddc.Predictive feed them forward. To leave them out, make the "
    "dataset without disturbances= and d=."
)


class Designer(ABC):
    """A specification that turns data into a `Design`. Subclass it to write your own.

    A subclass implements `design`, or else `lmi`, which `design` then solves.

    A subclass warns if the data have measured disturbances that its design does not read.

    Parameters
    ----------
    method : {"auto", "lmi", "riccati"}
        "lmi" solves the semidefinite programme and never changes route. "riccati" solves the
        equivalent Riccati equation. "auto" solves the LMI for up to 10 states, and takes the
        Riccati route for more, or if the solver fails.
    solver : str, optional
        A cvxpy solver. By default Mosek if it is licensed, and otherwise Clarabel.
    solver_options : dict, optional
        Keywords for that solver.
    """

    method: str = "auto"
    solver: str | None = None
    solver_options: dict[str, Any] | None = None

    def __init__(
        self,
        *,
        method: str = "auto",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(solver, str | None):
            raise TypeError(f"solver must be a cvxpy solver's name, not {solver!r}.")
        if not isinstance(solver_options, Mapping | None):
            raise TypeError(f"solver_options must be a dict, not {solver_options!r}.")
        self.method = one_of(method, ("auto", "lmi", "riccati"), "method")
        self.solver = solver
        self.solver_options = None if solver_options is None else dict(solver_options)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        design = vars(cls).get("design")
        if cls.design is Designer.design and overrides(cls, "lmi"):
            design = _design_from_lmi
        if inspect.isfunction(design):
            built_in = cls.__module__.startswith("ddc.")
            wrap = _heeding_overrides if built_in else _warning_of_unused_disturbances
            cls.design = wrap(design)  # type: ignore[method-assign]

    @abstractmethod
    def design(self, data: Dataset) -> Design:
        """Return a controller for the plant behind `data`, changing neither it nor the designer.

        Parameters
        ----------
        data : Dataset
            The recorded experiments.
        """

    def lmi(self, data: Dataset) -> LMI:
        """Return the designer's `LMI` in the units of the data, to add to and then solve.

        If a subclass overrides this, `design` solves what the override returns.

        Parameters
        ----------
        data : Dataset
            The recorded experiments.

        Raises
        ------
        NotImplementedError
            If the designer solves no LMI, as with `Tracking`, `PID` and `Predictive`.
        """
        raise NotImplementedError(
            f"{type(self).__name__} has no LMI. StateFeedback, LQR, H2, HInfinity, RobustNoise, "
            "NonlinearLocal and OutputFeedback have one."
        )

    def problem(self, data: Dataset) -> cp.Problem:
        """Return the programme that the LMI route solves, unsolved and in scaled coordinates.

        It is for inspection: no gain can be read from it, and `design` does not call it. To change
        what is solved, use `lmi`.

        Parameters
        ----------
        data : Dataset
            The recorded experiments.
        """
        raise NotImplementedError(f"{type(self).__name__} has no semidefinite programme.")

    @property
    def _settings(self) -> dict[str, Any]:
        return settings_of(self)

    def _routes(self) -> Routes:
        return Routes(self.method, Solver(self.solver, self.solver_options or {}))

    def __repr__(self) -> str:
        values, words = {}, {}
        for name, value in vars(self).items():
            if name.startswith("_") or value is None or value is False:
                continue
            if isinstance(value, str):
                if value != "auto":
                    words[name] = value
            elif isinstance(value, np.ndarray | np.generic) and value.size <= _MOST_LISTED:
                values[name] = value.tolist()
            else:
                values[name] = value
        arguments = ", ".join(f"{name}={value!r}" for name, value in (values | words).items())
        return f"{type(self).__name__}({arguments})"


def overrides(kind: type, name: str) -> bool:
    """Tell whether a class takes the method of this name from outside ddc."""
    owner = next(each for each in kind.__mro__ if name in vars(each))
    return not owner.__module__.startswith("ddc.")


def warn_of_own_problem(designer: Designer) -> None:
    """Warn if a built-in designer's `problem` was overridden, which changes no design."""
    if overrides(type(designer), "problem"):
        warn(
            f"{type(designer).__name__} overrides problem(), which has no effect on the design. "
            "To change what is solved, override lmi()."
        )


def own_lmi(designer: Designer, data: Dataset) -> LMI:
    """Return what a user's override of `lmi` makes of the data."""
    name = type(designer).__name__
    if designer.method == "riccati":
        raise ValueError(
            f"{name} overrides lmi(), which method='riccati' would ignore. Use 'auto' or 'lmi'."
        )
    lmi = designer.lmi(data)
    if not isinstance(lmi, LMI):
        raise TypeError(
            f"{name}.lmi must return a ddc.LMI, such as the one from super().lmi(data), not "
            f"{type(lmi).__name__}."
        )
    return lmi


def _design_from_lmi(self: Designer, data: Dataset) -> Design:
    """Return the solution of `lmi`."""
    warn_of_own_problem(self)
    return own_lmi(self, data).solve()


def _heeding_overrides(design: Callable[..., Design]) -> Callable[..., Design]:
    """Wrap a built-in `design`, so that none can pass over a subclass's `lmi` or `problem`."""

    @wraps(design)
    def heeding(self: Designer, data: Dataset) -> Design:
        if overrides(type(self), "lmi"):
            return _design_from_lmi(self, data)
        warn_of_own_problem(self)
        return design(self, data)

    return heeding


def _warning_of_unused_disturbances(design: Callable[..., Design]) -> Callable[..., Design]:
    """Wrap a user's `design`. Only its result can tell, since it may call any other designer."""

    @wraps(design)
    def checked(self: Designer, /, *arguments: Any, **keywords: Any) -> Design:
        result = design(self, *arguments, **keywords)
        data = next((a for a in (*arguments, *keywords.values()) if isinstance(a, Dataset)), None)
        names = () if data is None else data._record.disturbances
        if names and isinstance(result, Design) and result._law.feedforward is None:
            warn(
                f"The design of {type(self).__name__} does not use the measured disturbances "
                f"({listing(names)}). {_WHO_USES_DISTURBANCES}"
            )
        return result

    return checked


def refuse_disturbances(designer: Designer, data: Dataset) -> None:
    """Raise a `DataError` if the data have disturbances, for a designer that cannot use them."""
    if names := data._record.disturbances:
        raise DataError(
            f"{type(designer).__name__} cannot use measured disturbances ({listing(names)}). "
            f"{_WHO_USES_DISTURBANCES}"
        )


_Kind = TypeVar("_Kind", bound=Dataset)


def dataset_of(kind: type[_Kind], user: Designer | str, data: Dataset) -> _Kind:
    """Return `data` if it is of the kind that the designer, or the named function, takes."""
    if isinstance(data, kind):
        return data
    name = user if isinstance(user, str) else type(user).__name__
    wanted = "InputStateData or InputOutputData" if kind is Dataset else kind.__name__
    lead = f"{name} needs {wanted}, not {type(data).__name__}."
    if not isinstance(data, Dataset):
        raise TypeError(f"{lead} Wrap the experiment in ddc.{wanted.replace('or ', 'or ddc.')}.")
    if data._record.disturbances:
        raise DataError(f"{lead} Nor can it use measured disturbances. {_WHO_USES_DISTURBANCES}")
    raise DataError(
        f"{lead} Use ddc.Tracking or ddc.OutputFeedback for input/output data, and a designer "
        "such as ddc.LQR where the whole state was measured."
    )


def level_of(noise: object, user: str) -> float | None:
    """Return the confidence of a noise model that has to be `RandomNoise`, if one is given."""
    if not isinstance(noise, RandomNoise | None):
        raise TypeError(
            f"{user} takes noise=ddc.RandomNoise(confidence) only, not {noise!r}. A bound on the "
            "noise needs a gain on InputStateData."
        )
    return None if noise is None else noise.confidence
