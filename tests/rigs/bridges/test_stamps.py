import numpy as np
import pytest

from decoder_server.rigs.bridges.stamps import Sequencer

BINS = np.arange(5000)
JITTER_S = np.random.default_rng(0).uniform(-0.002, 0.002, len(BINS))


def numbered(stamps_s):
    sequencer = Sequencer(0.02)
    return [(sequencer.step(1000 + stamp), sequencer.seq)[1] for stamp in stamps_s.tolist()]


def sent_every(period_s):
    """Each sample has the time at which its chunk left."""
    return np.ceil((BINS + 0.5) * 0.02 / period_s) * period_s + BINS * 1e-9


@pytest.mark.parametrize("speed", [0.975, 0.999, 1, 1.001, 1.025])
def test_only_dropouts_are_gaps_at_a_rate_off_the_nominal(speed):
    kept = np.delete(BINS, [1000, 2000, 2001, 2002, *range(4000, 4008)])
    assert numbered((BINS * 0.02 * speed + JITTER_S)[kept]) == kept.tolist()


@pytest.mark.parametrize("period_s", [0.023, 0.04, 0.05, 0.058, 0.1, 0.101, 0.5])
def test_chunks_stamped_as_they_leave_have_no_gaps(period_s):
    assert numbered(sent_every(period_s)) == BINS.tolist()


def test_a_lost_chunk_is_a_gap():
    kept = np.delete(BINS, range(1000, 1005))
    assert numbered(sent_every(0.1)[kept]) == kept.tolist()


def test_chunks_dated_back_from_an_unsteady_clock_have_no_gaps():
    assert numbered(BINS * 0.02 + 2.5 * JITTER_S[BINS // 10]) == BINS.tolist()


def test_a_clock_that_is_set_back_hides_no_later_dropout():
    assert numbered(np.array([500, 500.02, 0, 0.02, 0.08])) == [0, 1, 2, 3, 6]


@pytest.mark.parametrize("back_s", [0.03, 0.1, 0.8, 0.999, 30])
@pytest.mark.parametrize("lost", [1, 20])
def test_a_step_back_hides_no_dropout_however_near(back_s, lost):
    kept = np.delete(BINS[:300], [*range(70, 90), *range(105, 105 + lost)])
    assert numbered(kept * 0.02 - back_s * (kept >= 100)) == kept.tolist()


def test_one_stray_stamp_is_no_gap():
    assert numbered(BINS * 0.02 - 0.8 * (BINS == 100)) == BINS.tolist()
