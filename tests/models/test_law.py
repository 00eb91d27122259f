"""A law's named groups of signals."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ddc._models.law import Columns, Law, unlimited

COLUMNS = Columns.of(states=3, inputs=1, outputs=2, setpoints=1, memory=2)


def test_groups_keep_the_order_that_files_and_proofs_rely_on():
    blocks = COLUMNS.split(np.arange(9.0))
    assert blocks.state.tolist() == [0, 1, 2]
    assert blocks.y.tolist() == [3, 4]
    assert blocks.setpoint.tolist() == [5]
    assert blocks.past.tolist() == [6, 7]
    assert blocks.u.tolist() == [8]


def test_missing_blocks_are_zero():
    joined = COLUMNS.join(u=np.array([[7.0]]), y=np.array([[1.0, 2.0]]))
    assert_array_equal(joined, [[0, 0, 0, 1, 2, 0, 0, 0, 7]])


def test_a_block_of_the_wrong_size_is_refused():
    with pytest.raises(ValueError, match="y must have shape"):
        COLUMNS.join(y=np.ones((4, 1)))
    with pytest.raises(ValueError, match="9 columns, not 8"):
        COLUMNS.split(np.ones((4, 8)))


def test_a_selector_picks_its_group_after_a_resize():
    columns = COLUMNS.resized(state=1, u=0)
    assert_array_equal(columns.selector(columns.past) @ np.arange(6.0), [4, 5])


def test_each_group_is_scaled_by_its_own_signals():
    law = Law(
        matrix=np.ones((4, 9)),
        inputs=("u",),
        measured=("a", "b"),
        tracked=(1,),
        memory=2,
        dt=1.0,
        point=np.zeros(3),
        limits=unlimited(1),
    )
    scale = np.array([2.0, 3.0, 5.0])
    assert_array_equal(law.column_scale(scale), [1, 1, 1, 3, 5, 5, 2, 2, 2])
    assert_array_equal(law.row_scale(scale), [[2], [1], [1], [1]])
