import numpy as np
import pytest

from decoder_server.blocks import Block
from decoder_server.blocks.channel_names import in_decoder_order, match_channels


@pytest.mark.parametrize(
    ("source", "decoder", "order"),
    [
        ("2 3 9", "1 2 3", [-1, 0, 1]),
        ("c a b", "a b c", [1, 2, 0]),
        ("2 3 9", "unit_1 unit_2 unit_3", [-1, 0, 1]),
        ("Channel_02 Channel_01", "ch1 ch2", [1, 0]),
        ("1_2 1_1", "ch1_unit1 ch1_unit2", [1, 0]),
        ("ch0 ch2", "ch0 ch1 ch2", [0, -1, 1]),  # a reader left out a channel without values
        ("ch0 ch1 ch2", "ch0 ch2", [0, 2]),
        ("ch1 ch0", "ch0 ch1", [1, 0]),
        # By position: unnamed, counted from 0 and from 1, nothing in common, a name twice.
        ("ch0 ch1 ch2", "b c a", [0, 1, 2]),
        ("ch1 ch2 ch3", "ch0 ch1 ch2", [0, 1, 2]),
        ("0 1 2", "unit1 unit2 unit3", [0, 1, 2]),
        ("M1_2 M1_1", "PMd_1 PMd_2", [0, 1]),
        ("b a a", "a a b", [0, 1, 2]),
    ],
)
def test_order(source, decoder, order):
    assert match_channels(source.split(), decoder.split()).order.tolist() == order


@pytest.mark.parametrize(
    ("source", "decoder"),
    [(2, "a b c"), (2, "ch0 ch1 ch2"), (["ch1", "ch2"], "ch0 ch1 ch2"), (["x", "y"], "a b c")],
)
def test_channels_that_go_by_position_must_be_as_many(source, decoder):
    assert match_channels(source, decoder.split()) is None


def test_a_block_is_put_in_the_decoders_order_and_says_so():
    block = Block(np.array([[2, 3, 9]], np.uint8), 0.02, channels=["2", "3", "9"])
    ordered, match = in_decoder_order(block, ["1", "2", "3"], fill=np.array([0.5, 7, 7]))
    assert ordered.counts.tolist() == [[0.5, 2, 3]] and ordered.channel_names == ["1", "2", "3"]
    assert (match.missing, match.new, match.missing_indices) == (("1",), ("9",), [0])
    assert "1 is missing" in ordered.notes[-1] and "9 is new" in ordered.notes[-1]
    assert in_decoder_order(block, ["2", "3", "9"])[0] is block


def test_unlike_names_that_go_by_position_are_told_of():
    assert "by position" in match_channels(["x", "y"], ["a", "b"]).note
    assert match_channels(2, ["a", "b"]).note == ""
