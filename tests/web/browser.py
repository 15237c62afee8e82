"""Start the Chromium that is on PATH, kept off the network, and find things in the page."""

import shutil

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)

_FLAGS = ("gpu", "quic", "background-networking", "component-update", "sync")


def launch(playwright):
    flags = [f"--disable-{name}" for name in _FLAGS]
    return playwright.chromium.launch(executable_path=CHROMIUM, args=[*flags, "--no-first-run"])


def button(place, name):
    return place.get_by_role("button", name=name, exact=True)


def choose_files(page, opener, *paths):
    with page.expect_file_chooser() as chooser:
        button(page, opener).click()
    chooser.value.set_files(paths)


def picture(page, plot):
    """What a plot's canvas shows now."""
    return page.locator(f"#{plot} canvas").evaluate("canvas => canvas.toDataURL()")
