"""Histories of any lengths go into a few shapes."""

import itertools

import numpy as np
import pytest

from jaxrel._data.history import length_groups


def test_a_network_with_a_long_tail_takes_two_shapes():
    tail = [5] * 40 + [7] * 30 + [10] * 9 + [14, 17, 20, 20, 36]
    lengths = np.array([2] * 15_000 + [3] * 700 + [4] * 150 + tail)
    assert length_groups(lengths) == [(48, 15_700, len(lengths)), (3, 0, 15_700)]


@pytest.mark.parametrize("seed", range(5))
def test_every_system_is_in_one_group_with_room_for_it(seed):
    lengths = np.sort(np.ceil(np.random.default_rng(seed).pareto(0.9, 5000)).astype(int))
    groups = length_groups(lengths)[::-1]
    assert (groups[0][1], groups[-1][2]) == (0, len(lengths))
    assert all(one[2] == other[1] for one, other in itertools.pairwise(groups))
    assert all(lengths[stop - 1] <= rows for rows, _, stop in groups)
    assert sum(rows * (stop - start) for rows, start, stop in groups) < 4 * lengths.sum()
