"""A record's groups of signals, whatever their lengths."""

import numpy as np
from numpy.testing import assert_array_equal

import ddc
from ddc._records.record import Group

U, X = np.random.default_rng(0).standard_normal((2, 1, 12))


def test_runs_keep_each_final_state_with_its_experiment():
    first, second = ddc.InputStateData(U[:, :4], X[:, :5]), ddc.InputStateData(U[:, 5:], X[:, 5:])
    record = ddc.combine([first, second])._record
    for run, data in zip(record.runs(), (first, second), strict=True):
        assert_array_equal(run[Group.INPUTS], data.u)
        assert_array_equal(run[Group.MEASURED], data.x)

    shorter = record.map_samples(lambda group, samples: samples[:, 1:])
    assert shorter.lengths == ((3, 4), (6, 6))
    assert_array_equal(shorter.v, np.delete(X, [0, 5], axis=1))


def test_derivatives_are_cut_with_the_other_groups():
    data = ddc.InputStateData(U, X, xdot=U - X)
    record = ddc.combine([data, data]).crop(8, 15)._record
    assert record.lengths == ((4, 4), (3, 3))
    assert_array_equal(record.vdot, (U - X)[:, [8, 9, 10, 11, 0, 1, 2]])
