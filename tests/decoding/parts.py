"""One simulated subject, and a decoder of theirs with every part, made once for all tests."""

from functools import cache

import numpy as np

from decoder_server import FitOptions, calibrate, decode, tune
from decoder_server.decoding.fitting.detector import runs
from decoder_server.simulation import Subject, simulated_block
from decoder_server.tasks.task import make_task
from tests.decoding.closed_loop import play

TASK = make_task("center-out", select="click", rest_s=0.5)


def subject(noise=0):
    """The same units each time, whose spikes differ with `noise`."""
    actor = Subject(1, channels=48, bin_s=0.05, depth=2)
    for _ in range(noise):
        actor.step({})
    return actor


@cache
def by_hand(noise=0):
    return simulated_block(24, subject(noise), click=True, rest_s=0.8)


@cache
def gated():
    """With a gate and a click."""
    return calibrate([by_hand()], FitOptions(gate=True, click=True))


@cache
def steered():
    return play(subject(2), gated(), TASK, 24)


@cache
def tuned():
    return tune(gated(), [steered()])


def click_scores(block, clicks, within_s=0.4):
    """The share of the block's cues that a click follows in time, and the other clicks a minute."""
    cues, fired = runs(block.click > 0), np.flatnonzero(clicks)
    delays_s = (fired - cues[:, :1]) * block.bin_s
    # The subject lets go as late as they begin.
    answers = (delays_s >= 0) & ((fired - cues[:, 1:]) * block.bin_s <= 0.5)
    caught = (answers & (delays_s <= within_s + 1e-9)).any(axis=1)
    false = len(fired) - min(answers.any(axis=0).sum(), answers.any(axis=1).sum())
    return caught.mean(), false / (len(block) * block.bin_s / 60)


def assert_parts_work(decoder, block):
    """On a block by hand that the decoder has not seen."""
    output, speed = decode(block, decoder), np.linalg.norm(block.velocity, axis=1)
    caught, false_per_min = click_scores(block, output.decoded_click, within_s=0.5)
    assert caught >= 0.85 and false_per_min < 2
    assert output.moving[speed > 40].mean() > 0.8 and output.moving[speed < 1].mean() < 0.25
