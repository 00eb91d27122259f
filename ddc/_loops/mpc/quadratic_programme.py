"""A quadratic programme that is solved again and again, with other bounds."""

import daqp
import numpy as np

from ddc._numerics.linalg import Array

#: The solver's stand-in for infinity.
_DAQP_INFINITY = 1e30

#: The solver's mark of a soft row.
_DAQP_SOFT = 8

#: The solver gives up after this many changes of its active set for each row.
_CHANGES = 10

#: How far a row may pass its bound, relative to its length.
_TOLERANCE = 1e-9

#: The solver ignores a row whose squared length, ``row @ inv(cost) @ row``, is below its
#: ``zero_tol`` of 1e-11. Rows below this are stretched to a length of 1 first.
_FAINT = 1e-9


class QuadraticProgramme:
    """Minimises ``x' cost x`` with ``low <= rows @ x <= high``, from the last active set.

    A row whose `give` is positive may pass its bound by any s, at a cost of ``s^2 / give``.
    """

    def __init__(self, cost: Array, rows: Array, give: Array) -> None:
        self._cost, self._rows, self._give = cost, rows, give
        squared_length = np.sum(rows.T * np.linalg.solve(cost, rows.T), axis=0)
        faint = (squared_length > 0) & (squared_length < _FAINT)
        self._stretch = 1 / np.sqrt(np.where(faint, squared_length, 1.0))
        self.reset()

    def __reduce__(self) -> tuple[type, tuple[Array, ...]]:
        return type(self), (self._cost, self._rows, self._give)

    def reset(self) -> None:
        """Forget the last solution."""
        self._model: daqp.Model | None = None

    def solve(self, low: Array, high: Array) -> Array | None:
        """Return the solution, or None if the solver failed or ran out of steps."""
        low = np.maximum(low * self._stretch, -_DAQP_INFINITY)
        high = np.minimum(high * self._stretch, _DAQP_INFINITY)
        if self._model is None:
            model, size = daqp.Model(), len(self._cost)
            rows, give = self._rows * self._stretch[:, None], self._give * self._stretch**2
            problem = self._cost.copy(), np.zeros(size), rows, high, low
            flag = model.setup(*problem, np.where(self._give > 0, _DAQP_SOFT, 0).astype(np.intc))[0]
            if flag >= 0:
                if self._give.any():
                    model.soft_weights(rho_l=give, rho_u=give.copy())
                model.settings = {"iter_limit": _CHANGES * len(low), "primal_tol": _TOLERANCE}
        else:
            model = self._model
            flag = model.update(bupper=high, blower=low)
        if flag >= 0:
            x, _, flag, _ = model.solve()
            if flag > 0 and np.isfinite(x).all():
                self._model = model
                return np.array(x)
        self._model = None
        return None
