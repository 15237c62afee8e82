"""The click: its fit, its live rules, and what cannot teach one."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.days import load_day, split
from decoder_client.wire import Bin
from decoder_server import UserError, decode
from decoder_server.decoding.runtime.click import believe
from decoder_server.simulation import Subject, simulated_block
from decoder_server.stream.pipeline import Pipeline
from decoder_server.stream.settings import Settings
from tests.decoding.cases import fit
from tests.decoding.closed_loop import success_rate
from tests.decoding.parts import by_hand, click_scores, gated, steered, subject

BINS = 1500


def attempt(actor, pressed_s=1.0):
    """The counts of a second of rest, an attempt to click, and another second."""
    asked = [False] * 20 + [True] * round(pressed_s / actor.bin_s) + [False] * 20
    return np.array([actor.step({"click": flag}) for flag in asked])


def outputs(counts, decoder=None, late=False, **settings):
    pipeline = Pipeline(decoder or gated(), Settings(**settings))
    return [pipeline.step(Bin(seq, row, 0.05), {}, late) for seq, row in enumerate(counts)]


def clicks(*args, **options):
    return [output["seq"] for output in outputs(*args, **options) if output["click"]]


def test_the_held_out_report_holds_on_a_fresh_block():
    report, test = gated().info["click"], by_hand(1)
    assert report["clicks"] >= 24 and report["hit_rate"] >= 0.95 and report["false_per_min"] < 1
    assert 0.2 <= report["delay_s"] <= 0.4  # the subject sees the cue 0.2 s late
    caught, false_per_min = click_scores(test, decode(test, gated()).decoded_click)
    assert caught >= 0.95 and false_per_min < 1


def test_the_faint_start_of_an_attempt_counts_for_it_and_rest_against():
    """With a strength of 2, a bin's evidence runs from -2 at rest to 2 in a full attempt."""
    assert believe(0.05, -0.4, 1e-9, strength=2) > 0.05 > believe(0.05, -2, 1e-9, strength=2)
    assert believe(0.99, -0.4, 1e-9, strength=2) < 0.99  # letting go is no slower for it


def test_narrow_bins_do_not_slow_it():
    actor = Subject(2, channels=48, bin_s=0.01, depth=1.5)
    calibration, test = (simulated_block(12, actor, click=True) for _ in range(2))
    decoder = fit(calibration, click=True, lead_s=0, smoothing_s=0.1)
    caught, false_per_min = click_scores(test, decode(test, decoder).decoded_click)
    assert caught >= 0.9 and false_per_min < 2


@pytest.mark.long
@pytest.mark.usefixtures("recordings")
def test_a_faint_real_cue_gets_the_slower_classifier():
    """Single bins catch 86% of this day's holds when held out, and under half of the later ones."""
    day = load_day("33")
    calibration, test = split(replace(day, click=1.0 * (day.phase == "hold")))
    decoder = fit(calibration, click=True, lead_s=0, smoothing_s=0.1)
    caught, false_per_min = click_scores(test, decode(test, decoder).decoded_click, np.inf)
    assert caught > 0.85 and false_per_min < 2


def test_the_subject_selects_targets_with_it():
    assert success_rate(steered()) >= 0.95


def test_a_long_press_is_one_click_even_across_a_gap_or_a_swap():
    counts = attempt(subject(), pressed_s=3)
    assert len(clicks(counts)) == 1
    for upset in (
        Pipeline.restart,
        lambda pipeline: pipeline.set_decoder(replace(gated(), id="x")),
    ):
        pipeline, fired = Pipeline(gated()), 0
        for seq, row in enumerate(counts):
            if seq == 45:
                upset(pipeline)
            fired += pipeline.step(Bin(seq, row, 0.05), {})["click"]
        assert fired == 1


def test_a_second_press_within_the_lockout_clicks_when_it_ends():
    actor, asked = subject(), [False] * 20 + [True] * 3 + [False] * 4 + [True] * 30
    first, second = clicks(np.array([actor.step({"click": flag}) for flag in asked]))
    assert 0.4 <= (second - first) * 0.05 <= 0.55


def test_the_threshold_is_a_live_setting():
    counts = by_hand(1).counts[:600]
    eager, usual, wary = (clicks(counts, click_threshold=t) for t in (1e-5, None, 1 - 1e-9))
    assert eager != usual and len(usual) >= 7 and (not wary or sum(wary) > sum(usual))
    assert clicks(counts, click_threshold=1) == []


def test_no_click_goes_out_on_a_bin_that_is_not_valid():
    counts = attempt(subject())
    (first,) = clicks(counts)
    assert clicks(counts, stop=True) == clicks(counts, late=True) == []

    # Nor is it kept for when the stop is lifted.
    pipeline = Pipeline(gated(), Settings(stop=True))
    for seq, row in enumerate(counts):
        if seq == first + 2:
            pipeline.set_settings(Settings())
        assert pipeline.step(Bin(seq, row, 0.05), {})["click"] is False


def test_an_artifact_is_no_click():
    actor = subject()
    counts = np.array([actor.step({}) for _ in range(100)])
    counts[30:34] += 40
    counts[60:64, np.argmax(actor.click_hz)] += 200
    assert clicks(counts) == []


@pytest.mark.parametrize("settings", [{}, {"smoothing_s": 0.2}])
def test_it_does_not_jerk_the_cursor(settings):
    """This subject's click looks like a push to the right as well."""
    actor, decoder = subject(), replace(gated(), gate=None)
    actor.click_hz = actor.click_hz + actor.depth_hz * actor.preferred[:, 0]
    counts = attempt(actor)

    def strayed(decoder):
        path = np.array([output["position"] for output in outputs(counts, decoder, **settings)])
        return np.linalg.norm(path[20:] - path[20], axis=1)[:30].max()

    assert len(clicks(counts, decoder)) == 1
    assert strayed(decoder) < 6 < 24 < strayed(replace(decoder, click=None))


@pytest.mark.parametrize(
    ("click", "found"),
    [
        (None, "has none"),
        (np.zeros(BINS), "has none"),
        (np.arange(BINS) % 1000 < 10, "has only 2"),
        (np.ones(BINS), "has only 1"),
    ],
    ids=["no key", "never", "too few", "always"],
)
def test_a_block_without_clicks_is_refused_with_what_to_collect(click, found):
    with pytest.raises(UserError, match=f"{found}. Collect a block whose task sets 'click'"):
        fit(replace(by_hand().take(slice(BINS)), click=click), click=True)


def test_cues_that_the_subject_ignored_are_warned_of():
    block = by_hand().take(slice(1000))
    ignored = replace(block, click=1.0 * (np.arange(1000) % 97 < 8))
    warnings = fit(ignored, click=True).info["warnings"]
    assert any("click is unreliable" in warning for warning in warnings)
