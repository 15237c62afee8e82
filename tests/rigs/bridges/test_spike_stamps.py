import numpy as np
import pytest

from decoder_server.rigs.bridges.log import Log
from decoder_server.rigs.bridges.spike_stamps import StampBinner

RNG = np.random.default_rng(0)
STAMPS_S, CHANNELS = np.sort(RNG.uniform(100, 104, 4000)), RNG.integers(4, size=4000)


def binned(stamps_s, channels):
    binner = StampBinner(4, 0.02, log := Log(lambda _: None))
    spikes = zip(channels.tolist(), stamps_s.tolist(), strict=True)
    return [bin for spike in spikes for bin in binner.add(*spike)], log.counts


@pytest.mark.parametrize("every", [1, 100], ids=["busy", "sparse"])
def test_whole_bins_are_the_histogram(every):
    stamps_s, channels = STAMPS_S[::every], CHANNELS[::every]
    bins, troubles = binned(stamps_s, channels)
    first, last = (stamps_s[[0, -1]] // 0.02).astype(int)
    edges_s = np.arange(first + 1, last + 1) * 0.02
    expected = np.histogram2d(stamps_s, channels, [edges_s, np.arange(5)])[0]
    np.testing.assert_array_equal([bin.counts for bin in bins], expected)
    assert [(bin.seq, bin.t) for bin in bins] == list(enumerate(edges_s[1:], 1))
    assert not troubles


def test_a_dropout_is_a_gap_and_not_bins_of_silence():
    kept = (STAMPS_S < 102.01) | (STAMPS_S > 102.41)
    bins, troubles = binned(STAMPS_S[kept], CHANNELS[kept])
    assert [bin.seq for bin in bins] == [*range(1, 100), *range(121, 199)]
    assert troubles["missing_bins"] >= 20


def test_a_clock_that_is_set_back_piles_up_no_spikes():
    bins, _ = binned(STAMPS_S - 0.8 * (STAMPS_S > 102), CHANNELS)
    assert max(bin.counts.sum() for bin in bins) < 40 and len(bins) > 190
    assert (np.diff([bin.seq for bin in bins]) > 0).all()


def test_spikes_out_of_order_are_kept_and_those_of_unknown_channels_counted():
    bins, troubles = binned(np.array([1, 25, 45, 39, 46, 65]) / 1000, np.array([0, 0, 1, 2, 9, 0]))
    assert [bin.counts.tolist() for bin in bins] == [[1, 0, 0, 0], [0, 1, 1, 0]]
    assert troubles == {"late_spikes": 1, "stray_spikes": 1}
