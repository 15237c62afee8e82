from dataclasses import replace

import numpy as np
import pytest

from decoder_server.blocks import Block
from decoder_server.decoding.adapting.mask import mask
from decoder_server.decoding.adapting.smoothbatch import smooth_batch
from decoder_server.decoding.decoder import load_decoder
from decoder_server.decoding.realign import realign
from decoder_server.errors import UserError
from tests.decoding.cases import (
    LINEAR,
    closed_loop,
    continuous,
    fit,
    fitted,
    reasons,
    score,
    units,
    with_columns,
)
from tests.support import toy_decoder

TODAY = continuous(seed=2)
_ORDER = np.argsort(np.arctan2(*units().slopes_hz.T))
SILENT, SWAPPED = _ORDER[[1, 9]].tolist(), _ORDER[[4, 12, 20, 28]].tolist()
SHUFFLED = np.random.default_rng(0).permutation(32)


def disturbed(block):
    raised = np.random.default_rng(0).poisson(np.linspace(0, 1, 32), block.counts.shape)
    block = with_columns(replace(block, counts=block.counts + raised), SILENT, 0)
    return with_columns(block, SWAPPED, block.counts[:, np.roll(SWAPPED, 2)])


def unlabelled(block):
    return Block(block.counts, block.bin_s)


@pytest.mark.parametrize("method", LINEAR)
def test_it_mends_a_decoder_and_names_the_changed_channels(method):
    parent, test = fitted(method), continuous(n_bins=500, seed=3)
    child = load_decoder(realign(parent, unlabelled(disturbed(TODAY))).to_bytes())
    assert child.info["distrusted"] == sorted(SILENT + SWAPPED)
    assert reasons(child) == dict.fromkeys(SILENT, "silent when realigned")
    assert (child.parent, child.info["origin"]) == (parent.id, "realign")
    assert score(parent, disturbed(test)) < score(parent, test) - 0.12
    assert score(child, disturbed(test)) > score(parent, test) - 0.07


@pytest.mark.parametrize(("spikes", "every"), [(30, 20), (4, 20), (30, 6)])
def test_frequent_artifacts_do_not_make_it_another_array(spikes, every):
    artifacts = spikes * (np.arange(len(TODAY)) % every == 0)[:, None]
    parent, test = fitted("wiener"), continuous(n_bins=500, seed=3)
    child = realign(parent, Block(TODAY.counts + artifacts, TODAY.bin_s))
    assert score(child, test) > score(parent, test) - 0.03


@pytest.mark.long
def test_it_mends_a_network():
    parent, test = fitted("gru"), continuous(n_bins=500, seed=3)
    mended = score(realign(parent, unlabelled(disturbed(TODAY))), disturbed(test))
    assert mended > max(score(parent, test) - 0.07, score(parent, disturbed(test)) + 0.05)


def test_a_network_slows_where_every_channel_has_changed_a_little_and_only_once():
    parent, today = fitted("gru"), Block(TODAY.counts + TODAY.counts[:, SHUFFLED], TODAY.bin_s)
    child = realign(parent, today)
    assert 0.5 < np.linalg.norm(child.model.C) / np.linalg.norm(parent.model.C) < 0.9
    np.testing.assert_allclose(realign(child, today).model.C, child.model.C)


@pytest.mark.parametrize("options", [{}, {"sqrt": True}, {"components": 8}])
def test_it_does_no_harm_when_nothing_changed(options):
    parent = fit(continuous(), **options)
    child = realign(parent, unlabelled(TODAY))
    assert child.info["distrusted"] == [] and child.info["trust"] == "good"
    assert score(child, TODAY) > score(parent, TODAY) - 0.03


@pytest.mark.parametrize("options", [{}, {"sqrt": True}])
def test_rates_that_double_or_halve_are_standardised_anew(options):
    parent = fit(continuous(), **options)
    today = replace(TODAY, counts=TODAY.counts * np.resize([2, 0.5, 3], 32))
    assert score(parent, today) < score(parent, TODAY) - 0.1
    assert score(realign(parent, unlabelled(today)), today) > score(parent, TODAY) - 0.03


def test_an_array_that_is_mostly_dead_is_mended_but_not_trusted():
    child = realign(fitted("ole"), with_columns(TODAY, slice(20), 0))
    assert child.info["trust"] == "poor" and "do not rely" in child.info["warnings"][0]
    assert child.info["distrusted"] == list(range(20))


def test_a_chain_takes_back_a_channel_that_was_silent_and_keeps_its_masks():
    monday = mask(realign(fitted("ole"), with_columns(TODAY, [3], 0)), [5])
    tuesday = realign(load_decoder(monday.to_bytes()), TODAY)
    assert (tuesday.parent, reasons(tuesday)) == (monday.id, {5: "masked"})
    assert tuesday.model.B[:, 3].any() and not tuesday.model.B[:, 5].any()


def test_channels_are_matched_by_name():
    names = np.array([f"unit {i + 1}" for i in range(32)])
    parent = fit(replace(continuous(), channels=names))
    today = replace(TODAY, counts=TODAY.counts[:, :0:-1], channels=names[:0:-1])
    child = realign(parent, today)
    assert reasons(child) == {0: "missing when realigned"} and child.info["trust"] == "good"
    assert score(child, replace(TODAY, channels=names)) > score(fitted("ole"), TODAY) - 0.04


def test_a_lean_in_the_movements_is_not_taken_for_drift():
    velocity = TODAY.velocity[:800] + np.repeat([[60, 0], [0, 0]], 400, axis=0)
    counts = units().counts(velocity / 100, 0.05, np.random.default_rng(0))
    child = realign(fitted("ole"), Block(counts, 0.05))
    assert score(child, TODAY) > score(fitted("ole"), TODAY) - 0.02


def test_a_realigned_decoder_can_be_realigned_masked_and_adapted():
    today = disturbed(TODAY)
    child = realign(fitted("ole"), today)
    assert score(realign(child, disturbed(continuous(seed=3))), today) > score(child, today) - 0.02
    assert score(mask(child, [SWAPPED[0]]), with_columns(today, SWAPPED[0], 99)) > 0.85
    batch = disturbed(closed_loop(fitted("ole"), units(), n_bins=200))
    assert score(smooth_batch(child, batch, 60), today) > 0.8


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (continuous(units(seed=7)), "Too few channels are stable"),
        (replace(TODAY, counts=TODAY.counts[:, SHUFFLED]), "Too few channels are stable"),
        (with_columns(TODAY, slice(None), 0), "Too few channels are stable"),
        (TODAY.take(slice(50)), "too short"),
        (continuous(units(8)), "8 channels, and the decoder 32"),
    ],
)
def test_it_refuses_a_block_that_it_cannot_trust(block, message):
    with pytest.raises(UserError, match=message):
        realign(fitted("ole"), block)


def test_it_refuses_a_decoder_that_it_cannot_mend():
    with pytest.raises(UserError, match="no factor model"):
        realign(toy_decoder(), TODAY)
