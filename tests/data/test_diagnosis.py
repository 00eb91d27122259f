import numpy as np
import pytest

import ddc
from benchmarks.rigs import REACTOR, experiment, random_plant, simulate

A, B = REACTOR.A, REACTOR.B
U = ddc.excitation(2, 20, seed=0)
TIME = np.arange(20)


def driven(u):
    return ddc.InputStateData(u, simulate(A, B, u, np.ones(4)), inputs=["flow", "heat"])


def with_state(row):
    x = simulate(A, B, U, np.ones(4))
    return ddc.InputStateData(U, np.vstack([x, row(x)]), states=list("abcde"))


def pure_feedback():
    K = np.array([[0.1, 0.2, 0, 0], [1, 0, 1, 0]])
    x = simulate(A - B @ K, B, 0 * U, np.arange(4.0))
    return ddc.InputStateData(-K @ x, x)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (driven(np.ones((2, 20))), "flow, heat is constant"),
        (driven(np.vstack([np.sin(TIME), np.cos(TIME)])), "single sine"),
        (driven(U[:, :4]), "at least 6 transitions"),
        (with_state(lambda x: x[1]), "e duplicates b"),
        (with_state(lambda x: 0 * x[1]), "e is constant"),
        (with_state(lambda x: x[1] + x[2]), "b, c, e move together"),
        (pure_feedback(), "feedback"),
    ],
)
def test_a_poor_experiment_is_explained(data, message):
    with pytest.raises(ddc.ExcitationError, match=message):
        ddc.StateFeedback().design(data)
    report = data.diagnose()
    assert not report.informative
    assert "not enough" in str(report)


@pytest.mark.parametrize(
    ("factor", "message"), [(0, "heat is constant"), (3, "heat duplicates flow")]
)
def test_an_unexcited_input_is_explained_and_leaves_the_other_to_design_with(factor, message):
    data = driven(np.vstack([U[0], factor * U[0]]))
    with pytest.raises(ddc.ExcitationError, match=message):
        ddc.LQR(1, 1).design(data)
    assert not data.diagnose().informative
    design = ddc.StateFeedback().design(data)
    assert design.certified and np.allclose(design.K[1], factor * design.K[0])
    assert np.abs(np.linalg.eigvals(A - B @ design.K)).max() < 1


def test_the_residual_estimates_process_noise():
    report = experiment(A, B, 0, 5, runs=100, process=[0.1, 0.01, 0.1, 0.01]).diagnose()
    assert (report.informative, report.exact, report.rank) == (True, False, 6)
    np.testing.assert_allclose(report.residual_noise * 3**0.5, [0.1, 0.01, 0.1, 0.01], rtol=0.1)


def test_an_input_lost_in_the_noise_is_named():
    A, B = random_plant(0, 3, 2, radius=0.8)
    data = experiment(A, B * [1, 1e-4], 0, 100, process=0.05)
    assert data.diagnose().weak_channels == ("u[1]",)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_offset_gets_a_warning(noise):
    data = experiment(*random_plant(1, 3, 2, radius=0.8), 0, 60, sensor=noise)
    with pytest.warns(ddc.DDCWarning) as caught:
        ddc.LQR(1, 1).design(ddc.InputStateData(data.u, data.x + 20))
    assert "remove_offset" in str(caught[0].message)
    assert "around" in str(caught[0].message)
    assert caught[0].filename == __file__
