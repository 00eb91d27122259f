"""Sensor noise on the samples of a continuous plant, against the true plant."""

import numpy as np
import pytest

import ddc
from benchmarks import continuous_noise as rig

A, B = rig.REACTOR.A, rig.REACTOR.B
NOISE = ddc.MeasurementNoise(1e-3)


def distance(data, noise, A, B):
    """Return the norm of the D that gives the true plant: at most 1 if the set holds it."""
    steps = data._transitions
    bound = noise._bound(steps)
    bound.require_consistent()
    plants = bound.energy_set
    true = np.hstack([B, A]) * steps.scale / steps.scale[steps.m :, None]
    return np.linalg.norm(np.linalg.solve(plants.L, true - plants.Z) @ np.linalg.inv(plants.R), 2)


def reactor_run(hold, seed=0):
    u = np.random.default_rng(seed).uniform(-1, 1, (2, 151))
    return u, rig.sampled(A, B, u, hold)


@pytest.mark.parametrize("kind", rig.EXCITATIONS)
def test_the_reactor_is_certified(kind):
    assert all(rig.reactor_certified(kind, 1e-3, seed) for seed in range(3))


@pytest.mark.filterwarnings("ignore:The plant may have an oscillating mode")
@pytest.mark.parametrize("share", [0, 1e-7, 1e-3])
def test_the_set_holds_the_true_plant_under_hostile_noise(share):
    for seed in range(12):
        A, B, u, x, said = rig.hunt_log("as stated", seed)
        amplitude = share * np.linalg.svd(x, compute_uv=False)[-1] / np.sqrt(x.shape[1])
        y = x + amplitude * rig.hostile_noise(u, x, np.random.default_rng(seed))
        data = ddc.InputStateData(u, y, dt=rig.PERIOD).continuous(said)
        assert distance(data, ddc.MeasurementNoise(amplitude), A, B) <= 1


def test_the_bound_is_nearly_reached_by_noise_that_mimics_another_plant():
    u = np.random.default_rng(0).uniform(-1, 1, (1, 400))
    A, B = np.array([[-20.0]]), np.array([[20.0]])
    x, y = rig.sampled(A, B, u, "linear"), rig.sampled(A, 1.01 * B, u, "linear")
    data = ddc.InputStateData(u, y, dt=rig.PERIOD).continuous()
    assert 0.4 < distance(data, ddc.MeasurementNoise(energy=np.sum((y - x) ** 2)), A, B) <= 1


def test_several_runs_with_offsets():
    runs = []
    for seed in range(3):
        u, x = reactor_run("linear", seed)
        y = x + seed + np.random.default_rng(seed).choice([-1e-3, 1e-3], x.shape)
        runs.append(ddc.InputStateData(u, y, dt=rig.PERIOD))
    data = ddc.combine(runs).continuous()
    assert distance(data.remove_offset(), NOISE, A, B) <= 1
    with pytest.raises(ddc.DataError, match="contradict"):
        distance(data, NOISE, A, B)


@pytest.mark.parametrize("case", rig.CASES)
def test_a_short_hunt_finds_no_false_certificate(case):
    outcomes = {rig.hunt(case, seed) for seed in range(4)}
    assert "false" not in outcomes
    assert case != "as stated" or outcomes <= {"true", "not certified"}


def test_a_given_gain_its_margin_and_its_file(tmp_path):
    data = rig.reactor_log("multisine", 1e-3, 0)
    design = ddc.certify(data, ddc.RobustNoise(NOISE).design(data).K, noise=NOISE)
    assert rig.holds(design, A, B) and "Nyquist" in design.certificate.statement
    limit = 1e-3 * design.noise_margin
    assert ddc.certify(data, design.K, noise=ddc.MeasurementNoise(0.98 * limit)).certified
    with pytest.raises(ddc.InfeasibleError):
        ddc.certify(data, design.K, noise=ddc.MeasurementNoise(1.05 * limit))
    design.save(tmp_path / "design.json")
    assert ddc.load(tmp_path / "design.json").certificate.check()


@pytest.mark.parametrize(("hold", "said"), [("held", "linear"), ("linear", "held")])
def test_a_wrong_hold_is_refused(hold, said):
    data = ddc.InputStateData(*reactor_run(hold), dt=rig.PERIOD).continuous(said)
    with pytest.raises(ddc.DataError, match="between samples"):
        ddc.RobustNoise(ddc.MeasurementNoise(1e-4)).design(data)


def test_a_bound_that_is_too_small_is_refused():
    with pytest.raises(ddc.DataError, match="contradict"):
        ddc.RobustNoise(ddc.MeasurementNoise(1e-4)).design(rig.reactor_log("white", 1e-3, 0))


def test_held_inputs_warn_of_aliasing_only_if_a_mode_may_oscillate():
    u = np.random.default_rng(0).uniform(-1, 1, (1, 200))

    def design(A):
        x = rig.sampled(np.array(A), np.array([[10.0], [10.0]]), u, "held")
        data = ddc.InputStateData(u, x, dt=rig.PERIOD).continuous("held")
        return ddc.RobustNoise(ddc.MeasurementNoise(1e-4)).design(data)

    assert design([[-2.0, 0], [0, -30]]).certified
    with pytest.warns(UserWarning, match="aliased"):
        design([[-2.0, 20], [-20, -2]])


@pytest.mark.parametrize(
    "designer",
    [
        ddc.RobustNoise(ddc.ProcessNoise(1)),
        ddc.RobustNoise(ddc.SignalToNoise(0.1)),
        ddc.RobustNoise(ddc.RandomNoise()),
        ddc.NonlinearLocal(
            np.zeros(4), np.zeros(2), remainder=lambda x, u: 0.01 * x**2, noise=NOISE
        ),
    ],
)
def test_other_bounds_say_that_they_cannot(designer):
    with pytest.raises((ddc.DataError, ValueError), match="continuous"):
        designer.design(rig.reactor_log("white", 1e-3, 0))


def test_smooth_inputs_are_refused():
    data = ddc.InputStateData(*reactor_run("linear"), dt=rig.PERIOD).continuous("smooth")
    with pytest.raises(ddc.DataError, match="nothing limits"):
        ddc.RobustNoise(NOISE).design(data)
