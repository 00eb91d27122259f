"""The set of plants around a model that is joined from one fit to each output."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from ddc._data.membership import contains
from ddc._identification.prediction_error.coprime import CoprimeFactors
from ddc._identification.prediction_error.model_error import spare_terms_of_parts
from ddc._proof.joined_set import JoinedSet, covering_gram
from ddc._proof.uncertainty_set import DelayedStateSpace

GAINS = np.array([[1.0, 0.0], [-0.3, 1.2]])
POLES = np.exp(-1 / np.array([[12.0, 20.0], [30.0, 9.0]]))
DELAYS = np.array([[2, 4], [8, 1]])
ANGLES = np.geomspace(1e-3, np.pi, 25)


def plant(gains):
    """Return a matrix of lags with dead times."""
    return DelayedStateSpace(
        A=np.diag(POLES.ravel()),
        B=np.diag((gains * (1 - POLES)).ravel()),
        C=np.kron(np.eye(2), np.ones(2)),
        D=np.zeros((2, 4)),
        source=np.array([0, 1, 0, 1]),
        delay=DELAYS.ravel(),
        width=2,
    )


@pytest.fixture(scope="module")
def data():
    """A log whose outputs share most of their noise, which is coloured."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], (2, 150)), 8, axis=1)
    white = rng.standard_normal(1200) + 0.4 * rng.standard_normal((2, 1200))
    y = lfilter([0.01], [1, -0.7], white)
    for (i, j), pole in np.ndenumerate(POLES):
        numerator = [0] * (DELAYS[i, j] + 1) + [GAINS[i, j] * (1 - pole)]
        y[i] += lfilter(numerator, [1, -pole], u[j])
    return ddc.InputOutputData(u, y, dt=1)


@pytest.fixture(scope="module")
def model(data):
    assert isinstance(data._model.band.unit, JoinedSet)
    return data._model


@pytest.mark.parametrize("entry", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_the_set_holds_the_true_plant_and_none_with_a_wrong_path(model, entry):
    wrong = GAINS.copy()
    wrong[entry] += 0.15
    assert contains(model.family(0.99), plant(GAINS))
    assert not contains(model.family(0.99), plant(wrong))


def test_a_path_that_was_left_out_may_be_weak_rather_than_zero(model):
    assert [tap.input for tap in model.parts[0].model.taps] == [0]
    assert contains(model.family(0.99), plant(GAINS + np.array([[0, 1e-3], [0, 0]])))


def test_a_path_may_be_slower_than_the_poles_it_shares_even_in_a_short_log(model):
    for spares in spare_terms_of_parts([part.model for part in model.parts], m=2, length=240):
        for j in range(2):
            slowest = max(spare.pole for spare in spares if spare.tap.input == j)
            assert slowest >= POLES.max()


def test_the_outputs_share_the_risk(model):
    alone = replace(model.band, parts=1)
    assert model.band.radius(0.98) == pytest.approx(alone.radius(0.99))


@pytest.mark.parametrize("observer", [0.0, 0.05])
def test_a_row_responds_like_the_dense_set_of_its_terms(model, observer):
    factors = CoprimeFactors(model.parts[1], model.spreads[1].spares)
    vars(factors)["observer"] = observer * factors.fit.model.C.T
    steps = np.random.default_rng(0).standard_normal((3, len(model.spreads[1].centre)))
    terms = np.concatenate([factors.terms(steps, ANGLES), factors.gain(0)])
    dense = replace(factors.uncertainty_set, blocks=(terms,)).deviations(ANGLES)[0][:, :, 0]
    np.testing.assert_allclose(factors.row_set([terms]).at(ANGLES)[0], dense, atol=1e-8)


def test_the_bound_around_an_angle_holds_off_the_circle(model):
    for row in model.band.unit.rows:
        bound = row.size_around(ANGLES, 0.2 * ANGLES)
        for turn in np.exp(2j * np.pi * np.arange(8) / 8):
            blocks = row.at(ANGLES * (1 + 0.2 * turn))
            assert (sum(np.linalg.norm(block, axis=1) for block in blocks) <= bound).all()


def test_the_weights_cover_the_worst_perturbation_and_little_more(model):
    plants, rng = model.band.unit, np.random.default_rng(0)
    x = rng.standard_normal(4) + 1j * rng.standard_normal(4)
    squares = np.zeros(len(ANGLES))
    for i, row in enumerate(plants.rows):
        moves = row.at(ANGLES)[0] @ x[plants.signals(i)]
        squares += np.linalg.norm(np.stack([moves.real, moves.imag], 2), 2, axis=(1, 2)) ** 2
    ratios = np.linalg.norm(plants.weights(ANGLES)[0] @ x, axis=1) / np.sqrt(squares)
    assert (ratios > 1 - 1e-9).all()
    assert (ratios < np.sqrt(2)).all()


def test_real_weights_reach_half_as_much_of_a_circular_error_as_complex_ones():
    assert covering_gram(np.array([[1], [1j]])) == pytest.approx(1)
    assert covering_gram(np.array([[1], [1 + 0j]])) == pytest.approx(2)


@pytest.fixture(scope="module")
def saved(data, model, tmp_path_factory):
    path = tmp_path_factory.mktemp("joined") / "design.json"
    ddc.Tracking().design(data).save(path)
    return path


def test_a_saved_set_is_the_same_and_proves_the_same(model, saved):
    loaded = ddc.load(saved)
    assert loaded.certificate.check()
    before, after = model.family(0.99), loaded._fitted.family
    for one, other in zip(before.deviations(ANGLES), after.deviations(ANGLES), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-12)


@pytest.mark.parametrize(
    "damage",
    [
        lambda outputs: outputs.pop(),
        lambda outputs: outputs[0]["blocks"].pop(),
        lambda outputs: outputs[0]["blocks"][0]["terms"][0].pop(),
        lambda outputs: outputs[0]["spare_lags"]["poles"].append(1.5),
    ],
)
def test_a_damaged_set_is_refused(saved, tmp_path, damage):
    file = json.loads(saved.read_text())
    damage(file["plant"]["set"]["outputs"])
    (tmp_path / "damaged.json").write_text(json.dumps(file))
    with pytest.raises(ddc.DataError, match=r"plant\.set\.outputs|digest"):
        ddc.load(tmp_path / "damaged.json")
