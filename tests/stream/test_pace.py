"""Which bins are late, for sources of every habit, on a made-up clock."""

from dataclasses import asdict

import numpy as np
import pytest

from decoder_client.wire import Bin
from decoder_server.stream.pace import DOUBT_S, Pace
from decoder_server.stream.tracks import Tracks

BIN_S = 0.02
BURST_S = 5e-5  # between the bins of a burst


def judged(arrivals, bin_s=BIN_S, seqs=None, pace=None, work_s=0.0, **keys):
    """Whether each bin is late, and how long it was held, as the engine would have it."""
    pace, late, held_s, in_doubt, last = pace or Pace(), [], [], [], 0.0

    def settle(verdict, now):
        late.extend([verdict] * len(in_doubt))
        held_s.extend(now - at for at in in_doubt)
        in_doubt.clear()

    def end_doubt():
        ended_at = pace.doubt_ends_at
        settle(bool(in_doubt) and pace.end_doubt(ended_at) == "late", ended_at)

    for seq, now in zip(seqs or range(len(arrivals)), arrivals, strict=True):
        if in_doubt and now > pace.doubt_ends_at:
            end_doubt()
        verdict = pace.judge(Bin(seq, None, bin_s, **keys), now, max(now - last - work_s, 0))
        in_doubt.append(last := now)
        if verdict != "in doubt":
            settle(verdict == "late", now)
    end_doubt()
    return np.array(late), np.array(held_s)


def made(seconds, bin_s=BIN_S, chunk=1, rate=1.0, jitter_s=0.0):
    """When each bin leaves a source."""
    rows = np.arange(round(seconds / bin_s))
    jitter = np.random.default_rng(0).uniform(0, jitter_s, len(rows))[rows // chunk]
    return 100 + (rows // chunk + 1) * chunk * bin_s / rate + jitter


def delivered(times, blocked=(0, 0), apart_s=BURST_S):
    """Through a link that is blocked for a while, and passes one bin each `apart_s`."""
    times = np.where(
        (times > 100 + blocked[0]) & (times < 100 + blocked[1]), 100 + blocked[1], times
    )
    queue_s = apart_s * np.arange(len(times))
    return np.maximum.accumulate(times - queue_s) + queue_s


@pytest.mark.parametrize("bin_s", [0.001, 0.02, 0.05])
@pytest.mark.parametrize("rate", [0.9, 1.0, 1.1])
@pytest.mark.parametrize("blocked_s", [0.4, 2.0])
def test_a_backlog_is_late_and_what_follows_is_not(bin_s, rate, blocked_s):
    sent = made(6, bin_s, rate=rate, jitter_s=bin_s / 5)
    arrivals = delivered(sent, (2, 2 + blocked_s))
    late, _ = judged(arrivals, bin_s)
    age_s = arrivals - sent
    # A clock that runs fast makes a backlog look that much younger.
    assert late[age_s > 0.05 + 2 * bin_s + abs(rate - 1) * blocked_s].all()
    assert late.any() and not late[sent > 102.6 + blocked_s].any() and not late[sent < 102].any()


@pytest.mark.parametrize("blocked_s", [0.25, 0.7, 2.0])
@pytest.mark.parametrize("free_s", [0.005, 0.03])
def test_one_backlog_does_not_excuse_the_next(blocked_s, free_s):
    arrivals = sent = made(14)
    for start_s in 1 + np.arange(5) * (blocked_s + free_s):
        arrivals = delivered(arrivals, (start_s, start_s + blocked_s))
    late, _ = judged(arrivals)
    assert late[arrivals - sent > 0.1].all() and not late[-50:].any()


def test_a_source_that_turns_to_chunks_for_good_is_learnt():
    late, _ = judged(delivered(np.concatenate([made(1), 1 + made(10, chunk=20)])))
    assert late[50:65].all() and not late[-200:].any()


def test_a_bin_in_doubt_is_late_if_the_engine_freezes_meanwhile():
    pace = Pace()
    judged(made(1), pace=pace)
    assert pace.judge(Bin(50, None), 102.0, 1.0) == "in doubt"
    assert pace.end_doubt(102.4) == "late"


def test_a_backlog_that_trickles_in_is_late():
    sent = made(8)
    arrivals = delivered(sent, (1, 3), apart_s=BIN_S / 2)
    late, _ = judged(arrivals)
    assert late[arrivals - sent > 0.1].all() and not late[-50:].any()


@pytest.mark.parametrize(("bin_s", "piece"), [(0.001, 80), (0.02, 5)])
def test_a_backlog_whose_sender_is_held_up_again_is_late(bin_s, piece):
    sent = made(4, bin_s)
    arrivals = delivered(sent, (1, 3))
    second_piece = np.flatnonzero(arrivals >= 103)[0] + piece
    arrivals[second_piece:] = delivered(arrivals[second_piece:], (3, 3.05))
    late, _ = judged(arrivals, bin_s)
    assert late[arrivals - sent > 0.15].all()


@pytest.mark.parametrize("bin_s", [0.00075, 0.02])
def test_a_source_that_keeps_time_only_as_a_whole_is_held_to_it(bin_s):
    """On a busy machine a source wakes at odd times, and sends all that has come due."""
    sent = made(2, bin_s)
    wakes = 100 + np.cumsum(np.resize([0.004, 0.07, 0.02], 100))
    arrivals = delivered(wakes[np.searchsorted(wakes, sent)], (0.5, 1.5))
    late, _ = judged(arrivals, bin_s)
    assert late[arrivals - sent > 0.2].all() and not late[(sent < 100.4) | (sent > 101.8)].any()


@pytest.mark.parametrize(("bin_s", "piece"), [(0.001, 10), (0.001, 20), (0.02, 3)])
def test_a_backlog_that_begins_in_small_pieces_is_late(bin_s, piece):
    sent = made(4, bin_s)
    arrivals = delivered(sent, (1, 3))
    first = np.flatnonzero(arrivals >= 103)[0]
    for count in range(1, 6):
        rest = slice(first + count * piece, None)
        arrivals[rest] = delivered(arrivals[rest], (3, 3 + count * 0.03))
    late, _ = judged(arrivals, bin_s)
    assert late[arrivals - sent > 0.15].all() and not late[sent > 103.4].any()


def test_a_backlog_stays_late_while_its_sender_limps():
    sent = made(4)
    arrivals = delivered(sent, (1, 3))
    first = np.flatnonzero(arrivals >= 103)[0] + 10
    arrivals[first:] = np.maximum(arrivals[first:], 103.2)
    arrivals[first : first + 4] = 103 + 0.04 * np.arange(1, 5)
    late, _ = judged(delivered(arrivals))
    assert late[arrivals - sent > 0.15].all() and not late[sent > 103.3].any()


def test_a_source_that_never_makes_up_its_backlog_is_soon_valid_again():
    kept = [*range(70), *range(160, 250)]  # it dropped the rest, and numbers what it sends
    late, _ = judged(delivered(made(5), (1.01, 3.1))[kept])
    assert late[50:70].all() and not late[80:].any()


def test_a_backlog_whose_newest_bins_were_dropped_is_late_to_its_end():
    kept = [*range(70), *range(160, 200)]
    late, _ = judged(delivered(made(4), (1.01, 3.1))[kept], seqs=kept)
    assert late.tolist() == [False] * 50 + [True] * 20 + [False] * 40


@pytest.mark.parametrize("chunk", [1, 2, 10, 25, 50])
@pytest.mark.parametrize("rate", [0.5, 0.9, 0.999, 1.001, 1.2, 3.0, 100.0])
def test_a_regular_source_is_never_late(chunk, rate):
    late, held_s = judged(delivered(made(60, chunk=chunk, rate=rate, jitter_s=0.03)))
    assert not late.any()
    assert not held_s.any() or not 0.9 < rate < 1.2


@pytest.mark.parametrize("chunk", [10, 25])
def test_chunks_are_learnt_and_their_backlog_is_still_late(chunk):
    sent, pace = made(10, chunk=chunk, jitter_s=0.01), Pace()
    judged(delivered(sent)[: 2 * chunk], pace=pace)
    assert pace.chunk_s == pytest.approx((chunk - 1) * BIN_S)
    arrivals = delivered(sent, (4, 7))
    late, _ = judged(arrivals)
    assert late[arrivals - sent > 2 * chunk * BIN_S].all() and not late[-50:].any()


def test_a_declared_chunk_is_allowed_from_the_first():
    arrivals = delivered(made(3), (1, 1.5))
    assert judged(arrivals)[0].any() and not judged(arrivals, chunk_s=0.5)[0].any()


@pytest.mark.parametrize("chunk", [1, 10])
@pytest.mark.parametrize("bin_s", [0.001, 0.02])
def test_a_source_that_pauses_and_goes_on_is_not_late(chunk, bin_s):
    sent = made(6, bin_s, chunk, jitter_s=bin_s / 4)
    sent[len(sent) // 2 :] += 2
    late, held_s = judged(delivered(sent), bin_s)
    assert not late.any() and held_s.max() < 4 * DOUBT_S and not held_s[-len(sent) // 4 :].any()


def test_only_the_first_bin_after_a_pause_is_held():
    sent = made(2, jitter_s=0.003)
    sent[50:] += 1
    assert np.flatnonzero(judged(sent)[1]).tolist() == [50]


def test_bursts_are_never_late():
    sizes, pauses_s = np.random.default_rng(1).integers(1, 300, 200), [0.01, 0.3, 1.0, 9.0] * 50
    times = np.repeat(100 + np.cumsum(pauses_s), sizes)
    assert not judged(delivered(times))[0].any()


def test_a_source_that_waits_for_each_answer_is_never_late():
    pace, now = Pace(), made(1)[-1] + 5
    judged(made(1), pace=pace)
    verdicts = []
    for seq in range(50, 500):
        verdicts.append(pace.judge(Bin(seq, None), now, 2e-4))
        if verdicts[-1] == "in doubt":
            now = pace.doubt_ends_at
            pace.end_doubt(now)
        now += 2e-4
    assert "late" not in verdicts and set(verdicts[3:]) == {"on time"}


def test_an_engine_that_cannot_keep_up_does_not_blame_the_source():
    sent, pace = made(10), Pace()
    judged(sent[:50], pace=pace)
    slow = sent[49] + 1.1 * BIN_S * np.arange(1, 100)
    verdicts = [pace.judge(Bin(50 + row, None), now, 0.0) for row, now in enumerate(slow)]
    assert "in doubt" in verdicts


def test_a_successor_knows_a_backlog_that_waited_for_it():
    arrivals, pace = delivered(made(4), (1.01, 3)), Pace()
    judged(arrivals[:45], pace=pace)
    late, _ = judged(arrivals[50:], seqs=range(50, 200), pace=Pace.restored(asdict(pace)))
    assert late[:95].all() and not late[105:].any()


@pytest.mark.parametrize(
    ("seqs", "refused"),
    [
        ([50, 51, 0, 52, 1, 53, 2, 3, 55, 4], [1, 2, 3, 4]),
        ([0, 1, 70, 2, 71, 3, 72], [71, 72]),
        ([10, 9, 11, 10, 12, 11], [10, 11]),
        ([0, 1, 2, 0, 1, 2, 3, 4, 90, 91, 91], []),  # a restart, a gap and a repeat
    ],
)
def test_two_counts_on_one_connection(seqs, refused):
    tracks = Tracks()
    assert [s for i, s in enumerate(seqs) if tracks.is_rival(s, 1 + i / 100, 0.1)] == refused
