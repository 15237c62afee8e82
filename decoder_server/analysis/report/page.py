"""The report's order and its captions."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from decoder_server.analysis.findings import Json
from decoder_server.analysis.report import (
    canvas,
    html,
    speed_figures,
    tables,
    tuning_figures,
    vector_figures,
)
from decoder_server.analysis.summary import skipped_lines

MAX_SIDES_DRAWN = 6


def render_page(result: Json, title: str) -> str:
    with canvas.drawing():
        parts = (_opening, _tuning, _population, _speed, _changes, _units)
        body = [piece for part in parts for piece in part(result)]
    return html.document(title or "Population report", body)


def _figure(figure: Figure, name: str, caption: str) -> str:
    return html.figure(canvas.data_address(figure), name, caption)


def _opening(result: Json) -> Iterator[str]:
    block, options = result["blocks"][0], result["options"]
    which = "Block 1, which the others are compared with: " if result["blocks"][1:] else ""
    yield html.aside(
        f"{which}{block['channels']:,} channels, {block['trials'] or 'no'} trials, "
        f"{block['bins']:,} bins of {1000 * block['bin_s']:.4g} ms. "
        f"Level {options['alpha']:g}, seed {options['seed']}."
    )
    yield html.bullets(result["summary"], "found")
    for heading, lines in (("Notes", result["notes"]), ("Left out", skipped_lines(result))):
        if lines:
            yield html.tag("h3", heading) + html.bullets(lines)


def _tuning(result: Json) -> Iterator[str]:
    if not (tuning := result["tuning"]):
        return
    yield html.tag("h2", "Tuning")
    yield tables.kinds(tuning)
    yield _figure(
        tuning_figures.tuning_curves(result),
        "Tuning curves",
        "Mean rate ± standard error in each direction, and the fitted cosine. Tuned units are "
        "sampled from the deepest down, then comes the deepest of each other kind.",
    )
    discs = " The discs are equal-area plots of the tuned units' preferred directions."
    yield _figure(
        tuning_figures.population_tuning(result),
        "The population's tuning",
        "In the figures, r² is taken over direction means." + discs * (tuning["dims"] == 3),
    )


def _population(result: Json) -> Iterator[str]:
    if not (population := result["population"]):
        return
    yield html.tag("h2", "The population vector")
    yield tables.estimators(population)
    plane = " Each is drawn in the plane of the two, with the movement upwards."
    yield _figure(
        vector_figures.vector_clusters(result),
        "Vector clusters and cones",
        "Each tuned unit votes along its preferred direction, by its rate less its baseline. The "
        "sum, on the fitted trials, and the movement are drawn to the circle; the longest votes "
        "are cut there." + (plane if result["tuning"]["dims"] > 2 else ""),
    )
    yield _figure(
        vector_figures.target_errors(result),
        "Error per target",
        "A fitted error above its bar is one that noise between trials does not explain: a bias, "
        "such as unevenly spread preferred directions give.",
    )
    yield tables.targets(population)
    yield _figure(
        vector_figures.error_by_size(result),
        "Error against the number of units",
        "Means of 100 draws with replacement; the last point is every tuned unit, once. "
        "Held out, half of the trials are fitted and the other half scored.",
    )
    for period in ("delay", "reach"):
        if (course := result["time_course"]) and course[period] and course[period]["bins"]:
            yield _figure(
                vector_figures.time_course(result, period),
                f"The vector bin by bin through the {period}",
                "Averaged over the trials to each target.",
            )
    yield tables.space_tests(result["space_tests"])


def _speed(result: Json) -> Iterator[str]:
    if not (speed := result["speed"]):
        return
    yield html.tag("h2", "Speed and lag")
    yield tables.lags(speed)
    yield _figure(
        speed_figures.lag_histograms(result),
        "Lags",
        "On the left, the best lag of each unit that follows the hand; a hatched bar holds those "
        "with no best lag inside the search. The population's lag is where its fit peaks, and "
        "the band is its 95% interval.",
    )
    if speed["profiles"]:
        yield _figure(
            speed_figures.nondirectional_histograms(result),
            "Each unit's nondirectional part against speed",
            "How well the part of each unit's rate that all targets share follows the hand's "
            "speed, and at what lag, as in figure 4 of Moran and Schwartz 1999. A hatched bar "
            "holds the units with no best lag inside the search.",
        )
        yield _figure(
            speed_figures.speed_profiles(result),
            "Speed profiles",
            "Movements are stretched to one length. What all targets share is the nondirectional "
            "part; the rest is grouped by the angle from each unit's preferred direction.",
        )
    if speed["gain"]:
        yield _figure(
            speed_figures.speed_gain(result),
            "Speed as a gain",
            "Rate regressed on each trial's peak speed. If speed is a gain, the curve of fast "
            "movements is the steeper.",
        )
    if speed["vector"]:
        yield tables.correlations(speed)
    for part in (speed, *speed["groups"]):
        if vector := part["vector"]:
            yield _figure(
                speed_figures.trajectories(vector, result["tuning"]["source"] != "pieces"),
                f"Neural trajectories of {part.get('name', 'all channels')}",
                f"The vectors of {vector['units']} units at a lag of {1000 * vector['lag_s']:z.0f} "
                "ms, averaged by target, added tip to tail and scaled by one common factor. "
                "The geometric mean is the paper's center for movements that are not balanced.",
            )


def _changes(result: Json) -> Iterator[str]:
    if blocks := result["other_blocks"]:
        first = {"name": "block 1", "units": result["units"], **result["tuning"]}
        first["pv"] = result["population"] and result["population"]["pv"]
        rotations = [r for r in result["rotations"] if r["between"] == "blocks"]
        anovas = {f"{r['from']} and {r['to']}": r["anova"] for r in rotations if r["anova"]}
        yield from _comparison("Block", [first, *blocks], rotations, anovas, result["units"])
    if workspace := result["workspace"]:
        rotations = [r for r in result["rotations"] if r["between"] == "regions"]
        anovas = {"All regions": workspace["anova"]} if workspace["anova"] else {}
        yield from _comparison("Region", workspace["regions"], rotations, anovas, result["units"])


def _comparison(
    what: str, sides: list[Json], rotations: list[Json], anovas: Json, units: list[Json]
) -> Iterator[str]:
    yield html.tag("h2", f"Between {what.lower()}s")
    yield tables.sides(sides, what)
    if rotations:
        yield tables.rotations(rotations)
    if anovas:
        yield tables.anovas(anovas)
    if all(len(side["units"][0]["preferred_direction"]) == 3 for side in sides):
        yield _figure(
            tuning_figures.equal_area_plots(sides[:MAX_SIDES_DRAWN]),
            "Equal-area plots of preferred directions",
            "Both hemispheres are seen from above, with rings at 0°, 30° and 60° of elevation. "
            "A channel has the same colour in every panel.",
        )
    if rotations:
        yield _figure(
            tuning_figures.shifts(rotations[:MAX_SIDES_DRAWN]),
            "How far each preferred direction moves",
            "Units tuned on both sides. Positive turns are from x towards y. A unit on the "
            "diagonal has not turned. The orange line is the median.",
        )
    for rotation in rotations:
        table = tables.changed_units(rotation, [unit["name"] for unit in units])
        yield html.folded(f"Each unit from {rotation['from']} to {rotation['to']}", table)


def _units(result: Json) -> Iterator[str]:
    yield html.tag("h2", "Every unit")
    yield html.folded(f"Show all {len(result['units']):,}", tables.units(result["units"]))
