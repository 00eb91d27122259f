import pickle
from contextlib import suppress

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ddc
from benchmarks.rigs import cubic, pendulum_experiment

PENDULUM = ddc.plants.inverted_pendulum()


def boundary(region, count=24):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    circle = np.array([np.cos(angles), np.sin(angles)])
    return np.linalg.solve(np.linalg.cholesky(region.P).T, circle) + region.x_eq[:, None]


@pytest.mark.parametrize(("size", "share"), [(0.1, 0.95), (0.5, 0.6)])
def test_the_pendulum_converges_from_the_whole_region(size, share):
    reach = []
    for seed in range(20):
        with suppress(ddc.InfeasibleError):
            designer = ddc.NonlinearLocal([0, 0], 0, remainder=cubic)
            design = designer.design(pendulum_experiment(seed, size))
            assert design.certified
            x = boundary(design.region_of_attraction)
            reach.append(x[0].max())
            for _ in range(400):
                x = x + 0.1 * np.array([x[1], 9.8 * np.sin(x[0]) - 0.01 * x[1] - design.K[0] @ x])
            assert np.abs(x).max() < 1e-3
    assert len(reach) >= share * 20
    assert np.median(reach) > 0.3


def leaning(integral_action=None):
    x_eq, u_eq = np.array([0.5, 0]), -9.8 * np.sin(0.5)
    u = u_eq + ddc.excitation(1, 8, amplitude=0.05, seed=0)
    run = ct.input_output_response(PENDULUM, np.arange(8) / 10, u, x_eq + np.array([0.002, -0.01]))
    designer = ddc.NonlinearLocal(
        x_eq,
        u_eq,
        remainder=lambda dx, du: [0, 0.49 * dx[0] ** 2],
        objective=ddc.LQR(1, 0.1, integral_action=integral_action),
    )
    return designer.design(ddc.InputStateData.from_response(run))


@pytest.mark.parametrize("integral_action", [None, [0.1, 0]])
def test_another_equilibrium_on_the_nonlinear_plant(integral_action):
    design = pickle.loads(pickle.dumps(leaning(integral_action)))
    region, loop = design.region_of_attraction, design.closed_loop(PENDULUM)
    assert region.contains([0.5, 0])
    assert not region.contains(boundary(region) * 1.01 - [[0.005], [0]]).any()
    for start in boundary(region, 4).T:
        start = np.append(start, np.zeros(loop.nstates - 2))
        response = ct.input_output_response(loop, np.arange(500) / 10, 0, start)
        assert_allclose(response.outputs[:, -1], [0.5, 0], atol=1e-4)


def test_theorem_6():
    data = ddc.combine(pendulum_experiment(seed, 0.005, 2) for seed in range(5))
    designer = ddc.NonlinearLocal(0, 0, remainder=ddc.SignalToNoise(1e-9), formulation="snr")
    design = designer.design(data)
    assert design.certified
    assert design.snr_threshold > 1e-9
    assert design.region_of_attraction is None
    assert max(abs(design.closed_loop(PENDULUM.linearize([0, 0], 0)).poles())) < 1


def test_without_a_remainder_nothing_is_certified():
    design = ddc.NonlinearLocal(0, 0).design(pendulum_experiment(0, 0.1))
    assert not design.certified
    assert max(abs(design.closed_loop(PENDULUM.linearize([0, 0], 0)).poles())) < 1


@pytest.mark.parametrize(
    ("remainder", "error", "message"),
    [
        (lambda dx, du: [0, 0], ddc.DataError, "contradict"),
        (lambda dx, du: [0, 1e-3], ValueError, "no constant"),
        (lambda dx, du: [0, 1e-3 * dx[0] ** 0.5], ValueError, "no constant"),
        (lambda dx, du: [0, -dx[0]], ValueError, "negative"),
        (lambda dx, du: [0, 0, 0], ValueError, "2 entries"),
        (0.1, TypeError, "function"),
    ],
)
def test_bad_remainders(remainder, error, message):
    with pytest.raises(error, match=message):
        ddc.NonlinearLocal(0, 0, remainder=remainder).design(pendulum_experiment(0, 0.5))


def test_an_equilibrium_is_never_subtracted_twice():
    data = pendulum_experiment(0, 0.1)
    shifted = ddc.InputStateData(data.u + 2, data.x + 1, dt=0.1)
    designer = ddc.NonlinearLocal(1, 2, remainder=cubic)
    assert_allclose(designer.design(shifted.around(u=2, x=1)).K, designer.design(shifted).K)
    with pytest.raises(ddc.DataError, match="already deviations"):
        designer.design(shifted.around(x=5))


STEP = 2 * np.pi / 4096


def noisy_runs(seed, kind):
    """Record the pendulum through an encoder, or under a disturbance of the same size."""
    rng, runs, errors = np.random.default_rng(seed), [], []
    for _ in range(6):
        u, x = rng.uniform(-1, 1, (1, 4)), [rng.uniform(-0.2, 0.2, 2)]
        w = STEP / 2 * rng.choice([-1, 1], (4, 2)) * (kind is ddc.ProcessNoise)
        for k in range(4):
            x.append(PENDULUM.dynamics(0, x[-1], u[:, k]) + w[k])
        x = np.transpose(x)
        read = x if w.any() else STEP * np.round(x / STEP)
        runs.append(ddc.InputStateData(u, read, dt=0.1))
        errors.append(w.T if w.any() else read - x)
    errors = np.hstack(errors)
    return ddc.combine(runs), 1.01 * errors @ errors.T


@pytest.mark.parametrize("kind", [ddc.MeasurementNoise, ddc.ProcessNoise])
@pytest.mark.parametrize("form", ["energy", "per_sample", "energy bound"])
def test_the_region_is_true_with_noise_in_the_data(kind, form):
    truth = np.array([[0, 1, 0.1], [0.1, 0.98, 0.999]])
    for seed in range(2):
        data, energy = noisy_runs(seed, kind)
        noise = kind(energy=energy) if form == "energy bound" else kind(STEP / 2)
        designer = ddc.NonlinearLocal(
            0, 0, remainder=cubic, noise=noise, formulation=form.split()[0]
        )
        design = designer.design(data)
        assert design.confidence == 1
        assert design.noise_margin >= 1
        assert "as long as no noise acts" in design.certificate.statement

        (Z, L, R), scale = design.certificate._grounds.plants, data._transitions.scale
        error = truth * scale / scale[1:, None] - Z
        assert np.linalg.norm(np.linalg.solve(L, error) @ np.linalg.inv(R), 2) <= 1
        x = boundary(design.region_of_attraction)
        assert x[0].max() > 0.2
        for _ in range(400):
            x = x + 0.1 * np.array([x[1], 9.8 * np.sin(x[0]) - 0.01 * x[1] - design.K[0] @ x])
        assert np.abs(x).max() < 1e-3


@pytest.mark.parametrize("noise", [None, ddc.MeasurementNoise(STEP / 50)])
def test_encoder_data_contradict_too_little_noise(noise):
    data, _ = noisy_runs(0, ddc.MeasurementNoise)
    with pytest.raises(ddc.DataError, match="contradict"):
        ddc.NonlinearLocal(0, 0, remainder=cubic, noise=noise).design(data)


def test_noise_must_be_bounded_and_beside_a_remainder():
    for noise in (ddc.RandomNoise(), ddc.SignalToNoise(0.1), 0.1):
        with pytest.raises(TypeError, match="needs a bound on the noise"):
            ddc.NonlinearLocal(0, 0, remainder=cubic, noise=noise)
    for remainder in (None, ddc.SignalToNoise(0.1)):
        with pytest.raises(ValueError, match="needs remainder= to be a function"):
            ddc.NonlinearLocal(0, 0, remainder=remainder, noise=ddc.ProcessNoise(0.1))
