import pickle
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ddc
from benchmarks import printed
from benchmarks.rigs import (
    REACTOR,
    derivative_experiment,
    experiment,
    random_plant,
    riccati_gain,
    simulate,
    spectral_radius,
)

A, B = REACTOR.A, REACTOR.B


def certifies(noise, data, **options):
    with suppress(ddc.InfeasibleError):
        design = ddc.RobustNoise(noise, **options).design(data)
        assert design.certified
        assert design.certificate.check()
        return True
    return False


def matrices(data):
    return data.u, data.x[:, :-1], data.x[:, 1:]


@pytest.mark.parametrize(
    ("kind", "size", "samples", "runs", "seeds", "share"),
    [
        ("sensor", 3e-3, 15, 1, 20, 0.95),
        ("sensor", 1e-2, 15, 1, 40, 0.55),
        ("process", 1e-2, 15, 1, 20, 0.95),
        ("process", 0.2, 5, 40, 10, 0.9),
        ("process", 0.4, 5, 200, 5, 0.8),
        ("sensor", 0.03, 5, 200, 3, 1),
        ("process", 1e-3, 300, 1, 3, 1),
    ],
)
def test_how_much_noise_is_certified(kind, size, samples, runs, seeds, share):
    noise = (ddc.ProcessNoise if kind == "process" else ddc.MeasurementNoise)(size)
    datasets = (experiment(A, B, seed, samples, runs, **{kind: size}) for seed in range(seeds))
    assert np.mean([certifies(noise, data) for data in datasets]) >= share


@pytest.mark.parametrize("method", ["lmi", "riccati"])
def test_the_energy_test_is_exact(method):
    data = experiment(A, B, 1, process=0.01)
    low, high = 1e-3, 1.0
    while high > 1.005 * low:
        middle = (low * high) ** 0.5
        feasible = printed.s_lemma(*matrices(data), middle * np.eye(4)) > 1e-7
        low, high = (middle, high) if feasible else (low, middle)
    assert certifies(ddc.ProcessNoise(energy=0.98 * low), data, method=method)
    assert not certifies(ddc.ProcessNoise(energy=1.02 * high), data, method=method)


@pytest.mark.parametrize("method", ["lmi", "riccati"])
def test_continuous_time(method):
    data = derivative_experiment(A, B, 0, 100, process=1e-3)
    design = ddc.RobustNoise(ddc.ProcessNoise(1e-3), method=method).design(data)
    assert (design.certified, design.method) == (True, method)
    assert np.linalg.eigvals(A - B @ design.K).real.max() < 0
    with pytest.raises(ddc.DataError, match="discrete time"):
        ddc.RobustNoise(ddc.MeasurementNoise(1e-3)).design(data)


@pytest.mark.parametrize(("size", "runs"), [(0.01, 5), (0.2, 40)])
def test_units_change_nothing(size, runs):
    units = np.array([1e-3, 1e3, 1, 30])
    plain, scaled = (
        ddc.RobustNoise(ddc.ProcessNoise(size * u), method="riccati").design(
            experiment(A, B, 0, 5, runs, process=size, units=u)
        )
        for u in (1, units)
    )
    assert_allclose(scaled.K * units, plain.K, rtol=1e-3)
    assert np.abs(plain.K).max() < 6


def test_the_noise_margin_is_how_far_the_bound_can_grow():
    data = experiment(A, B, 0, process=1e-3)
    design = pickle.loads(pickle.dumps(ddc.RobustNoise(ddc.ProcessNoise(1e-3)).design(data)))
    assert design.noise_margin > 3
    assert certifies(ddc.ProcessNoise(1e-3 * design.noise_margin), data)
    assert not certifies(ddc.ProcessNoise(1e-2 * design.noise_margin), data)


def test_exact_designs_have_a_margin_too():
    data = experiment(A, B, 0)
    amplitude = ddc.LQR(1, 1).design(data).noise_margin
    assert 1e-3 < amplitude < 0.1
    assert certifies(ddc.ProcessNoise(amplitude), data)
    assert ddc.RobustNoise(ddc.ProcessNoise(0)).design(data).noise_margin == np.inf


def test_a_gain_for_the_fitted_plant_alone_fails_the_check():
    data = experiment(A, B, 0, 5, 40, process=0.2)
    certificate = ddc.RobustNoise(ddc.ProcessNoise(0.2)).design(data).certificate
    timid = riccati_gain(data.model().A, data.model().B, 1e-3 * np.eye(4), np.eye(2))
    assert not replace(certificate, K=timid).check()
    assert not replace(certificate, P=np.eye(4)).check()


@pytest.mark.filterwarnings("ignore::ddc.DDCWarning")
def test_without_a_bound():
    designer = ddc.RobustNoise(method="riccati")
    designs = [designer.design(experiment(A, B, seed, sensor=0.1)) for seed in range(100)]
    assert sum(spectral_radius(A - B @ design.K) < 1 for design in designs) >= 93
    assert not any(design.certified for design in designs)
    assert 0 < designs[0].noise_margin < 0.1
    assert "would be tolerated" in str(designs[0])


@pytest.mark.parametrize("seed", range(3))
def test_alpha_is_that_of_the_uncompressed_programme(seed):
    data = experiment(A, B, seed, 10, sensor=0.01)
    design = ddc.RobustNoise(formulation="snr").design(data)
    assert design.alpha == pytest.approx(printed.theorem5(*matrices(data)[1:]), rel=1e-3)
    assert design.snr_threshold == design.alpha**2 / (4 + 2 * design.alpha)
    assert not design.certified


def test_the_papers_conditions():
    data = experiment(A, B, 0, 10, sensor=1e-7)
    limit = ddc.RobustNoise(formulation="snr").design(data).snr_threshold
    assert certifies(ddc.SignalToNoise(0.99 * limit), data, formulation="snr")
    assert not certifies(ddc.SignalToNoise(1.01 * limit), data, formulation="snr")
    assert certifies(ddc.SignalToNoise(10 * limit), data)
    assert certifies(ddc.MeasurementNoise(1e-7), data, formulation="snr")
    assert not certifies(ddc.MeasurementNoise(1e-2), data, formulation="snr")


@pytest.mark.parametrize("formulation", ["snr", "energy", "per_sample"])
def test_no_programme_grows_with_the_samples(formulation):
    designer = ddc.RobustNoise(ddc.ProcessNoise(0.01), formulation=formulation)
    short, long = (designer.problem(experiment(A, B, 0, 5, r, process=0.01)) for r in (5, 100))
    assert [v.shape for v in short.variables()] == [v.shape for v in long.variables()]


@pytest.mark.parametrize("stated", [0, 1e-4, 4e-3])
@pytest.mark.parametrize("kind", ["process", "sensor"])
def test_a_contradicted_bound_names_the_smallest_that_fits(kind, stated):
    model = ddc.ProcessNoise if kind == "process" else ddc.MeasurementNoise
    data = experiment(A, B, 0, 5, 20, **{kind: 0.01})
    with pytest.raises(ddc.DataError, match="contradict") as caught:
        ddc.RobustNoise(model(stated)).design(data)
    least = float(re.search(r"that fits is ([\d.e-]*\d)", str(caught.value))[1])
    assert least <= 0.0101
    assert certifies(model(least), data)
    with pytest.raises(ddc.DataError):
        ddc.RobustNoise(model(0.97 * least)).design(data)


@pytest.mark.parametrize("noise", [ddc.ProcessNoise(energy=1e-6), ddc.SignalToNoise(1e-12)])
def test_other_contradicted_bounds(noise):
    with pytest.raises(ddc.DataError, match="smallest"):
        ddc.RobustNoise(noise).design(experiment(A, B, 0, process=0.01))


@pytest.mark.parametrize("method", ["auto", "lmi", "riccati"])
@pytest.mark.parametrize("noise", [ddc.ProcessNoise(0.5), ddc.MeasurementNoise(2)])
def test_too_much_noise(noise, method):
    with pytest.raises(ddc.InfeasibleError, match="would help"):
        ddc.RobustNoise(noise, method=method).design(experiment(A, B, 0, process=0.01))


@pytest.mark.parametrize(
    "bound",
    [
        {},
        {"amplitude": -1},
        {"amplitude": np.nan},
        {"amplitude": [1, 2]},
        {"amplitude": np.ones((2, 2))},
        {"energy": -np.eye(4)},
        {"energy": np.eye(3)},
        {"amplitude": 1, "energy": 1},
    ],
)
def test_bad_bounds_are_refused(bound):
    with pytest.raises(ValueError, match=r"amplitude|energy"):
        ddc.RobustNoise(ddc.ProcessNoise(**bound)).design(experiment(A, B, 0))


def test_a_bare_number_is_no_noise_model():
    with pytest.raises(TypeError, match="ProcessNoise"):
        ddc.RobustNoise(0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_singular_energy_bound_is_as_good_as_any(seed):
    A, B, E = np.array([[0.9, 0.3], [0, 0.8]]), np.array([[0], [1.0]]), np.array([[1], [0.7]])
    u, w = np.random.default_rng(seed).normal(size=(2, 1, 50))
    W = 0.01 * E @ w
    data = ddc.InputStateData(u, simulate(A, B, u, np.zeros(2), W))
    assert ddc.RobustNoise(ddc.ProcessNoise(energy=W @ W.T)).design(data).certified
    with pytest.raises(ddc.DataError, match="contradict"):
        ddc.RobustNoise(ddc.ProcessNoise(energy=W @ W.T / 4)).design(data)


def test_one_outlier_contradicts_the_bound_on_a_large_plant():
    A, B = random_plant(0, 30, 4, 0.9)
    rng = np.random.default_rng(0)
    u, w = rng.uniform(-1, 1, (4, 2000)), rng.uniform(-1e-3, 1e-3, (30, 2000))
    w[7, 500] = 1e-2
    data = ddc.InputStateData(u, simulate(A, B, u, np.zeros(30), w))
    with pytest.raises(ddc.DataError, match="contradict"):
        ddc.RobustNoise(ddc.ProcessNoise(1e-3)).design(data)
