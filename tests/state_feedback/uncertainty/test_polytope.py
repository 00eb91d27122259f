import numpy as np
import pytest

from ddc._state_feedback.uncertainty.polytope import Polytope


def test_a_face_that_the_solver_refuses_costs_only_that_face():
    """HiGHS takes no coefficient above 1e15. The other faces bound the first entry by 1/4."""
    G = np.array([[0, 1e17], [4, 0], [-4, 0]])
    low, high = Polytope(G, np.ones(3), np.ones(2)).extent(np.eye(2))
    assert (low[0], high[0]) == pytest.approx((-0.25, 0.25))
    assert low[1] <= -1 and high[1] >= 1e-17
