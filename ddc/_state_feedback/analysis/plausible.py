"""Plants drawn from a fit's own uncertainty, to judge an uncertified gain by."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array
from ddc._state_feedback.synthesis.pole_regions import Region

#: A gain that stabilises a smaller share of the plausible plants gets a warning.
GOOD_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Plausible:
    """The loops that one gain makes with the plausible plants."""

    loops: PlantSet
    #: The degrees of freedom behind the noise estimate; few of them widen the draws.
    spare: int

    def draws(self, count: int) -> Iterator[Array]:
        """Yield closed-loop state matrices, the same ones at every call."""
        rng, loops = np.random.default_rng(0), self.loops
        freedom = max(self.spare, 1)
        for _ in range(count):
            D = rng.standard_normal((loops.L.shape[1], len(loops.R)))
            yield loops.Z + loops.L @ D @ loops.R * np.sqrt(freedom / rng.chisquare(freedom))

    def stable_share(self, count: int = 200) -> float:
        """Return the share of `count` draws that are stable."""
        stable = Region(self.loops.discrete)
        count = count if self.loops.n <= 100 else count // 4
        excess = [stable.excess(np.linalg.eigvals(A)).max() for A in self.draws(count)]
        return float(np.mean(np.array(excess) < 0))

    def doubtful(self) -> bool:
        """Tell, as cheaply as possible, whether the stable share is poor."""
        loops = self.loops
        if loops.discrete:
            # The mean-square gain around the uncertainty, times the loop's memory, is a rough
            # measure of the squared peak gain.
            P = doubling(loops.Z, None, loops.R.T @ loops.R, True)
            memory = None if P is None else doubling(loops.Z, None, P, True)
            if memory is not None and np.vdot(loops.L, memory @ loops.L) < 0.01:
                return False
        return self.stable_share(40) < 1 and self.stable_share() < GOOD_SHARE
