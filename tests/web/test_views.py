"""The keyboard, the settings, large arrays, and the arithmetic behind the drawing."""

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy import stats

from tests.support import SLOW_BIN_S, Server, toy_decoder, wait_for
from tests.web.browser import button, picture

CHANNELS = 1024
DECODERS = 32


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Many decoders, and a 3-D stream of many channels, of which channel 7 is silent."""
    server = Server(tmp_path_factory.mktemp("views") / "data")
    try:
        for seed in range(DECODERS):
            server.add_decoder(toy_decoder(CHANNELS, 3, SLOW_BIN_S, seed=seed))
        with server.publisher(bin_s=SLOW_BIN_S) as source:
            source.task(trial=0, target=[900, -500, 300])
            for count in range(30, 38):
                source.counts(count * (np.arange(CHANNELS) != 7))
            source.counts([1, 2, 3])
        yield server
    finally:
        server.stop()


@pytest.fixture
def page(server, visit):
    page = visit(server, allow="409|422")  # a toy decoder has no tuning; a setting is refused
    expect(page.locator("#decoders > li")).to_have_count(5)
    return page


@pytest.mark.long
def test_the_keyboard_alone(server, page):
    page.keyboard.press("Tab")
    expect(button(page, "Stop output")).to_be_focused()
    page.get_by_label("Block name").press("Escape")
    expect(page.locator("#state")).to_have_text("Output stopped")
    page.keyboard.press("Escape")
    button(page, "Resume output").focus()
    assert server.control.settings()["stop"]
    expect(page.locator("#health-rejected")).to_have_text("1")

    page.get_by_label("Gain slider").press("ArrowRight")
    expect(page.get_by_label("Gain", exact=True)).to_have_value("1.05")
    wait_for(lambda: server.control.settings()["gain"] == 1.05)
    button(page, "Resume output").press("Enter")
    wait_for(lambda: not server.control.settings()["stop"])

    channels = page.get_by_role("slider", name="Channel")
    for key in ["Home", *["ArrowRight"] * 7]:
        channels.press(key)
    expect(channels).to_have_attribute("aria-valuetext", "ch7 · silent")
    channels.press("End")
    expect(page.locator("#tuning .note")).to_have_text("ch1023")

    activate = page.locator("#decoders .activate").nth(1)
    activate.press("Enter")
    expect(activate).to_have_text("Active")
    expect(activate).to_be_focused()


def test_settings_follow_the_server_and_a_refusal_is_explained(server, page):
    page.get_by_text("All settings").click()
    bounds = page.get_by_label("Bounds")
    bounds.fill("-1, 1; -2, 2; -3, 3")
    bounds.press("Enter")
    wait_for(lambda: server.control.settings()["bounds"] == [[-1, 1], [-2, 2], [-3, 3]])
    bounds.fill("5, 1")
    bounds.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("low under high")
    expect(bounds).to_have_value("-1, 1; -2, 2; -3, 3")
    server.control.settings(bounds=None)
    expect(bounds).to_have_value("")


def test_troubles_projections_long_lists_and_screens(page):
    expect(page.locator("#notices")).to_contain_text("ch7 is silent")
    expect(page.locator("#notices")).to_contain_text("the bin has 3 channels")
    button(page, "Dismiss").click()
    expect(page.locator("#notices")).not_to_contain_text("Last error")

    expect(page.locator("#workspace .note")).to_have_text("Trial 0")
    oblique = picture(page, "workspace")
    page.get_by_label("Projection").select_option(label="x–z plane")
    wait_for(lambda: picture(page, "workspace") != oblique)

    button(page, f"Show more ({DECODERS - 5})").click()
    expect(page.locator("#decoders > li")).to_have_count(30)

    for width, height in ((400, 800), (1280, 720), (3840, 2160)):
        page.set_viewport_size({"width": width, "height": height})
        page.locator("#about").scroll_into_view_if_needed()
        expect(button(page, "Stop output")).to_be_in_viewport(ratio=1)
        assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.long
def test_the_population_vector_follows_the_paper(page):
    angles = np.arange(8) * np.pi / 4
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    units = [
        {"preferred_direction": c.tolist(), "curve_hz": (20 + directions @ c).tolist()}
        for c in directions
    ]
    untuned = units[0] | {"curve_hz": [19, 21] * 4}
    units += [untuned, units[0] | {"excluded": "masked"}]
    tuning = {
        "directions": directions.tolist(),
        "units": [unit | {"channel": i, "baseline_hz": 20} for i, unit in enumerate(units)],
    }
    rates = [*(20 + directions @ [0.6, -0.8]).tolist(), 99, 99]
    found = page.evaluate(
        """async ([tuning, rates]) => {
            const module = await import("/static/population.js");
            const bars = [module.significantR2(8, 3), module.significantR2(16, 2)];
            return { bars, ...module.populationVector(module.withVoters(tuning).voters, rates) };
        }""",
        [tuning, rates],
    )
    assert len(found["votes"]) == 8
    assert found["sum"] == pytest.approx([4 * 0.6, 4 * -0.8])  # N / 2 long
    assert found["bars"] == pytest.approx(stats.beta.ppf(0.95, [1.5, 1], [2, 6.5]), abs=0.002)


def test_the_screens_gliding_feedback_and_depth(page):
    found = page.evaluate(
        """async () => {
            const { Glide } = await import("/static/screen/glide.js");
            const { Feedback } = await import("/static/screen/feedback.js");
            const { viewOf } = await import("/static/screen/room.js");
            const glide = new Glide();
            const scene = (seq) => ({ seq, position: [2 * seq], velocity: [100], extent: 120 });
            const frames = [];
            for (let ms = 0; ms < 200; ms++) {
                if (ms % 20 === 0) glide.take(scene(ms / 20), ms);
                if (ms > 20 && ms % 7 === 0) frames.push([ms, ...glide.at(ms)]);
            }
            const heard = [];
            const feedback = new Feedback((kind) => heard.push(kind));
            const before = { hits: 0, misses: 0, clicks: 0, target: [5, 5], position: [4, 4] };
            feedback.take(before, { ...before, misses: 1, clicks: 1, target: [9, 9] }, 0);
            const flashes = feedback.at(100).map(({ kind, place }) => [kind, place]);
            const { place } = viewOf({ position: [0, 0, 0], extent: 1 });
            const corners = [-1, 1].flatMap((y) => [-1, 1].map((z) => place([1, y, z])));
            const coasted = glide.at(9000);
            return { frames, coasted, heard, flashes, later: feedback.at(999), corners };
        }"""
    )
    # At 143 frames and 50 bins a second, every frame shows where the cursor is just then.
    assert [x for _, x in found["frames"]] == pytest.approx([ms / 10 for ms, _ in found["frames"]])
    assert found["coasted"] == pytest.approx([20])
    assert found["heard"] == ["misses"] and found["later"] == []
    assert found["flashes"] == [["misses", [5, 5]], ["clicks", [4, 4]]]
    near_floor, near_top, far_floor, _ = corners = found["corners"]
    assert all(max(abs(corner["x"]), abs(corner["y"])) < 1 for corner in corners)
    assert far_floor["scale"] < near_floor["scale"]
    assert near_top["y"] < far_floor["y"] < near_floor["y"]
