"""The choice between plain and filtered samples as the past of exact data."""

from collections.abc import Callable, Iterator

import numpy as np

from ddc._linalg import positive
from ddc._records.record import Record
from ddc._regression.past import Past
from ddc._regression.resolution import VISIBLE
from ddc._tolerances import EXACT

#: The filters' speeds to try, as multiples of the rate at which the outputs change.
_SPEEDS = (1.0, 3.0, 0.3, 10.0, 30.0)

#: Filters with a smaller pole hardly differ from delays.
_LEAST_POLE = 0.3

#: Plain samples may lose a state in rounding, and so miss an exact fit by up to this factor.
_DROPPED = 4.0


def _poles(record: Record) -> Iterator[float]:
    size = positive(np.abs(record.v).max(axis=1))[:, None]
    change = sum((np.diff(v / size) ** 2).sum(axis=1) for _, v in record.experiments())
    spread = positive((record.v / size).var(axis=1) * record.v.shape[1])
    rates = np.sqrt(change / spread)
    rate = float(np.exp(np.log(positive(rates)).mean()))
    poles = (float(np.exp(-speed * rate)) for speed in _SPEEDS)
    return (pole for pole in poles if _LEAST_POLE < pole < 1)


def clearest(plain: Past, filtered: Callable[[float], Past | None]) -> Past:
    """Return the regression that shows the plant's states best.

    `plain` is on plain samples, and ``filtered(pole)`` makes its rival, if there is one. Noisy
    data keep the plain samples, which a longer lag suits better.
    """
    if plain.fault or plain.relative_error > _DROPPED * EXACT:
        return plain
    best = plain
    for pole in _poles(plain.record):
        if best.fits_exactly and best.weakest > VISIBLE:
            break
        rival = filtered(pole)
        if rival is None or rival.fault or not rival.fits_exactly:
            continue
        # Filters also smooth faint noise away. Only a further state explains an inexact fit.
        if plain.fits_exactly or rival.order > plain.order:
            best = max(best, rival, key=_merit)
    return best


def _merit(past: Past) -> tuple[int, float]:
    """A state that one basis shows is there, however clearly another shows fewer."""
    return past.order, past.weakest
