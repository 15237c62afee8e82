import numpy as np
import pytest

from decoder_server.rigs.bridges.sample_clock import SampleClock

RATE_HZ, CHUNK = 30_000, 30
SAMPLES = np.arange(2 * RATE_HZ)


def numbers(stamps_s, pull=600):
    clock, found = SampleClock(RATE_HZ), []
    for first in range(0, len(stamps_s), pull):
        own = stamps_s[first : first + pull]
        for run in clock.number(np.zeros((len(own), 1)), own):
            found += range(run.start, run.start + len(run.samples))
    return np.array(found)


def stamped_when_sent(sent_s):
    """As liblsl does: a chunk's last sample has the time of sending."""
    return (sent_s[:, None] + np.arange(1 - CHUNK, 1) / RATE_HZ).ravel()


def due_s():
    return SAMPLES[::CHUNK] / RATE_HZ + np.random.default_rng(0).uniform(0, 9e-4, 2000)


@pytest.mark.parametrize("pull", [7, 600, 100_000])
@pytest.mark.parametrize("missing", [1, 45, 9000])
def test_exact_timestamps_show_a_dropout_to_the_sample(pull, missing):
    kept = np.delete(SAMPLES, np.s_[20_011 : 20_011 + missing])[:21_000]
    np.testing.assert_array_equal(numbers(5000 + kept / RATE_HZ, pull), kept)


@pytest.mark.parametrize("speed", [0.9, 1.001, 50])
def test_a_rate_off_the_nominal_is_no_gap(speed):
    np.testing.assert_array_equal(numbers(stamped_when_sent(due_s() / speed)), SAMPLES)


@pytest.mark.parametrize("chunk_cost_s", [0, 5e-4])
def test_a_source_that_is_held_up_and_catches_up_has_no_gap(chunk_cost_s):
    sent_s = due_s()
    sent_s[700:] = np.maximum(sent_s[700:], 0.9 + chunk_cost_s * np.arange(1300))
    np.testing.assert_array_equal(numbers(stamped_when_sent(sent_s)), SAMPLES)


def test_a_long_chunk_that_is_sent_late_is_no_gap():
    """A source that makes up for a stall with one long chunk is slow to send that too."""
    stamps_s = stamped_when_sent(due_s())
    stamps_s[21_000:24_000] = SAMPLES[21_000:24_000] / RATE_HZ + 0.08
    np.testing.assert_array_equal(numbers(stamps_s), SAMPLES)


def test_a_dropout_shows_through_jitter_and_after_a_step_back():
    sent_s = np.delete(due_s(), np.s_[1000:1100])
    sent_s[900:] -= 0.8
    steps = np.diff(numbers(stamped_when_sent(sent_s)))
    assert np.flatnonzero(steps != 1).tolist() == [1000 * CHUNK - 1]
    assert steps.max() == pytest.approx(100 * CHUNK, abs=CHUNK)


def test_a_lost_connection_is_a_gap_whatever_the_timestamps():
    clock = SampleClock(RATE_HZ)
    clock.number(np.zeros((10, 1)), 7 + SAMPLES[:10] / RATE_HZ)
    clock.interrupt()
    assert clock.number(np.zeros((10, 1)), SAMPLES[:10] / RATE_HZ)[0].start == 11
