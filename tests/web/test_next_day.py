"""Yesterday's decoder, on an array whose rates have doubled overnight."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import toy_block
from tests.web.browser import button

CHANNELS = 32


def doubled(trials):
    block, again = toy_block(trials, CHANNELS, seed=1), toy_block(trials, CHANNELS, seed=2)
    return replace(block, counts=block.counts + again.counts)


@pytest.mark.long
def test_the_drift_meter_realigning_and_a_prior(server, page):
    notices, newest = page.locator("#notices"), page.locator("#decoders > li").first
    source = server.publisher(lossless=True)

    def stream(counts):
        for row in counts:
            source.counts(row)
        source.flush()

    server.add_block(toy_block(48, CHANNELS))
    page.get_by_label("Gate").check()
    button(page, "Fit a decoder").click()
    button(page, "Activate").click()
    expect(page.locator("#drift")).to_contain_text("not measured yet")
    newest.locator(".title").click()
    expect(newest).to_contain_text("of the speed at rest")
    expect(newest).to_contain_text(re.compile(r"half-rise in 0\.\d\d s · gain \d\.\d\d at gentle"))
    yesterday = server.control.status()["decoder"]

    stream([np.where(np.arange(CHANNELS) == 3, 200, 2)])
    expect(page.locator("#bounded")).to_have_text("A channel was bounded in 1 bin.")
    stream(doubled(30).counts)
    expect(notices).to_contain_text("The rates have drifted")
    level = server.control.status()["drift"]["level"]
    expect(page.locator("#drift-level")).to_have_text(f"{level:.2f}")

    button(notices, "Realign").click()
    expect(page.locator("#drift-news")).to_contain_text("0:00 of 3:00")
    stream(doubled(225).counts)
    expect(notices).to_contain_text("Trust is good")
    assert server.control.status()["decoder"] == yesterday
    button(notices, "Activate it").click()
    expect(newest).to_contain_text(re.compile("realigned.*Active"))
    expect(notices).not_to_contain_text("drifted")

    today = server.add_block(doubled(8))
    expect(page.locator("#fit-from")).to_contain_text(".npz")
    page.get_by_label("Fit's prior").select_option(yesterday)
    button(page, "Fit a decoder").click()
    expect(page.locator("#decoders > li")).to_have_count(3)
    child = server.control.request("GET", "/v1/decoders")[-1]
    assert (child["parent"], child["blocks"]) == (yesterday, [today])
    newest.locator(".title").click()
    expect(newest).to_contain_text(f"a weight of {child['prior']['weight']:.0%}")
