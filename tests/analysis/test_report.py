import re
from base64 import b64decode
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from decoder_server.analysis.report import render_report
from decoder_server.blocks import Block
from tests.analysis.populations import analyzed, center_out, make_units, three_regions

ODD_NAME = "<script>$x_$ & 皮質"


def figures(page):
    """Each figure's name, and the text drawn in it."""
    found = re.findall(r'<img src="data:image/svg\+xml;base64,([^"]+)" alt="([^"]+)"', page)
    return {name: " ".join(ElementTree.XML(b64decode(svg)).itertext()) for svg, name in found}


@pytest.fixture(scope="module")
def page():
    units = make_units(16, 3, depth=(25, 30), speed_depth=5)
    block = three_regions(units, turns_deg=(0, 20), repeats=6, delay_s=0.2, bin_s=0.05)
    block = replace(block, channels=[f"{ODD_NAME}{i}" for i in range(16)])
    return render_report(analyzed(block, groups={ODD_NAME: "0-7"}), ODD_NAME)


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("Tuning curves", "Rate (spikes/s)"),
        ("Vector clusters and cones", "95% cone"),
        ("Error against the number of units", "Held-out trials"),
        ("The vector bin by bin through the delay", "(ms)"),
        ("Lags", ODD_NAME),
        ("Each unit&#x27;s nondirectional part against speed", "Best r²"),
        ("Neural trajectories of all channels", "geometric mean"),
        ("Speed profiles", "(ms)"),
        ("Speed as a gain", "(°)"),
        ("Neural trajectories of all channels", "held out"),
        ("Equal-area plots of preferred directions", "center: z < 0"),
        ("How far each preferred direction moves", "(°)"),
    ],
)
def test_each_kind_of_figure_is_drawn_and_labelled(page, name, label):
    assert label in figures(page)[name]


def test_the_page_opens_with_sentences_and_holds_no_script_or_link(page):
    assert page.index("cosine-tuned") < page.index("<table") < page.index("<img")
    assert "on the trials that were fitted (held out:" in page
    assert "&lt;script&gt;" in page
    assert not re.search(r'<script|<link|href=|src="(?!data:)|url\(', page)
    assert not re.search(r"\b(nan|None)\b", re.sub("<img[^>]*>", "", page))


def test_a_block_of_counts_alone_gives_a_page_that_says_what_it_needs():
    page = render_report(analyzed(Block(np.ones((50, 3)), 0.02)))
    assert "needs position or velocity" in page
    assert not figures(page)


def test_silent_blocks_are_drawn_without_a_warning_and_alike_each_time():
    block = center_out(make_units(3), repeats=2)
    block = replace(block, counts=0 * block.counts)
    result = analyzed(block, block)
    page = render_report(result)
    assert "Between blocks" in page
    assert page == render_report(result)
