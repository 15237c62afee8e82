import math

import pytest

from decoder_server.control.scores import Trial, bit_rate


def selections(right, wrong, cells=6):
    verdicts = [True] * right + [False] * wrong
    return [Trial(0, [0, 0], 1, True, False, success, 1.5, cells) for success in verdicts]


def test_a_wrong_selection_takes_back_a_right_one():
    assert bit_rate(selections(9, 1)) == pytest.approx(math.log2(35) * 8 / 15)
    assert bit_rate(selections(4, 6)) == 0


def test_only_a_grid_has_a_bit_rate():
    assert bit_rate(selections(9, 1, cells=None)) is None
    assert bit_rate([]) is None
