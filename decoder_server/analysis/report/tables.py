"""The report's tables."""

from decoder_server.analysis.findings import Json
from decoder_server.analysis.report.html import interval, number, probability, table
from decoder_server.analysis.report.vector_figures import ESTIMATOR_NAMES

CENSUS = ("Tuned", "Directional", "Nondirectional", "Rayleigh p", "Worst bias (°)")


def _census(part: Json) -> list[object]:
    test, bias = part["rayleigh"] or {}, part["bias"] or {}
    uneven = probability(test.get("p")), number(bias.get("worst_error_deg"))
    return [*part["kinds"].values(), *uneven]


def _both(scores: Json | None, key: str, digits: int = 1, times: float = 1) -> str:
    values = (scores and scores[which][key] for which in ("fitted", "held_out"))
    return " / ".join(number(value, digits, times) for value in values)  # type: ignore[arg-type]


def _with_groups(section: Json) -> list[Json]:
    return [section | {"name": "All channels"}, *section["groups"]]


def kinds(tuning: Json) -> str:
    return table(
        "Kinds of unit. A small Rayleigh p means that preferred directions lean to one side. The "
        "population vector's bias comes instead from tuning that is stronger along one axis.",
        ("Channels", *CENSUS),
        [(part["name"], *_census(part)) for part in _with_groups(tuning)],
    )


def estimators(population: Json) -> str:
    return table(
        f"Errors with the {population['units']} tuned units, as fitted trials / held-out trials.",
        ("Estimator", "By target (°)", "Single trials (°)", "Nearest target is right (%)"),
        [
            (
                name,
                _both(population[key], "error_deg"),
                _both(population[key], "trial_error_deg"),
                _both(population[key], "nearest_correct", 0, 100),
            )
            for key, name in ESTIMATOR_NAMES.items()
        ],
    )


def targets(population: Json) -> str:
    columns = {
        "error_deg": "Error, fitted (°)",
        "held_out_error_deg": "Held out (°)",
        "new_direction_error_deg": "Direction left out (°)",
        "cone_deg": "95% cone, by trials (°)",
        "unit_cone_deg": "95% cone, by units (°)",
    }
    return table(
        "The population vector by target. Cones are half-angles, from resampling trials or units.",
        ("Target", *columns.values()),
        [(t["name"], *(number(t[key]) for key in columns)) for t in population["targets"]],
    )


def space_tests(tests: Json) -> str:
    real = tests["preferred_directions"]

    def error(which: str) -> str:
        return " / ".join(number(real[f"{which}{on}error_deg"]) for on in ("", "held_out_"))

    rows = [
        ("Error with the real preferred directions (°)", error("")),
        ("Error with each snapped to the nearest movement (°)", error("snapped_")),
        ("Error with random preferred directions (°)", number(real["random_error_deg"])),
        ("p that random preferred directions do as well", probability(real["p"])),
    ]
    if random := tests["random_spaces"]:
        rows += [
            ("Units that pass the F test in the real space", str(random["tuned"])),
            ("Units that pass it in a random space, on average", number(random["random_tuned"])),
            ("p that a random space tunes as many", probability(random["p"])),
        ]
    if random and random["as_good"]:
        rows += [
            (
                "Mean angle of such spaces from the real one (°)",
                number(random["as_good_angle_deg"]),
            ),
            ("Their mean unsigned spherical correlation", number(random["as_good_correlation"], 2)),
        ]
    caption = "Tests of the space of movements, with rates less their mean."
    return table(caption, ("Test", "Fitted trials / held-out trials"), rows)


def lags(speed: Json) -> str:
    header = (
        *("Channels", "Units that follow the hand", "Lag", "Median unit's lag"),
        *("Nondirectional lag", "Its r²", "Vector's best lag"),
    )
    rows = []
    for part in _with_groups(speed):
        vector, profiles = part["vector"] or {}, part["profiles"] or {}
        rows.append(
            (
                part["name"],
                f"{part['related_units']} of {len(part['channels'])}",
                interval(part["lag_s"], part["lag_interval_s"], 0, 1000),
                number(part["median_unit_lag_s"], 0, 1000),
                interval(profiles.get("lag_s"), profiles.get("lag_interval_s"), 0, 1000),
                number(profiles.get("r2"), 2),
                interval(vector.get("best_lag_s"), vector.get("best_lag_interval_s"), 0, 1000),
            )
        )
    caption = (
        "Lags in ms, positive when cortex leads, with 95% intervals. The first is used for the "
        "trajectories; the others check it."
    )
    return table(caption, header, rows)


def correlations(speed: Json) -> str:
    rows = [
        (part["name"], center, _both(scores, "correlation", 2), _both(scores, "speed_r", 2))
        for part in _with_groups(speed)
        if (vector := part["vector"])
        for center, scores in (("baseline", vector), ("geometric mean", vector["geometric_mean"]))
    ]
    return table(
        "The vector against the hand's velocity, as fitted trials / held-out trials.",
        ("Channels", "Rates less their", "Field correlation", "Speed r"),
        rows,
    )


def sides(described: list[Json], what: str) -> str:
    return table(
        f"Each {what.lower()} on its own. Errors are fitted trials / held-out trials.",
        (what, "Trials", *CENSUS, "Vector's error by target (°)"),
        [(s["name"], s["trials"], *_census(s), _both(s["pv"], "error_deg")) for s in described],
    )


def rotations(found: list[Json]) -> str:
    angles = {"angle": "Rotation (°)"}
    if "axis" in found[0]:
        angles |= {f"about_{axis}": f"About {axis} (°)" for axis in "xzy"}
    return table(
        "Rotations of the units tuned in both, by the right-hand rule (positive about z is "
        "counterclockwise from above), with 95% intervals. ρ is the spherical correlation. "
        "The carried-over error is the vector's on the second's trials, with the first's tuning.",
        ("From → to", "Units", *angles.values(), "ρ", "p", "Carried-over error (°)"),
        [
            (
                f"{r['from']} → {r['to']}",
                r["units"],
                *(interval(r[f"{a}_deg"], r[f"{a}_interval_deg"], 1, 1) for a in angles),
                number(r["correlation"], 2),
                probability(r["correlation_p"]),
                number(r["transfer_error_deg"]),
            )
            for r in found
        ],
    )


def changed_units(rotation: Json, names: list[str]) -> str:
    """The units that were tuned on either side, those that changed most first."""
    shifts = sorted(rotation["shifts"], key=lambda shift: -shift["angle_deg"])
    moved = [
        (names[s["channel"]], "both", number(s["angle_deg"]), number(s["horizontal_deg"]))
        for s in shifts
    ]
    one_side = [
        (names[channel], f"{rotation[side]} only", "–", "–")
        for key, side in (("lost", "from"), ("gained", "to"))
        for channel in rotation[key]
    ]
    return table(
        "A unit near the level of the tests can be tuned on one side only by chance.",
        ("Channel", "Tuned in", "Whole angle (°)", "Turn in the x-y plane (°)"),
        moved + one_side,
    )


def anovas(named: dict[str, Json]) -> str:
    effects = ("region", "direction", "interaction")
    return table(
        "Units with an effect in the two-way ANOVA. An interaction is a change of tuning.",
        ("Across", "Rates", "Region or block", "Direction", "Interaction"),
        [
            (
                name,
                "less the hold rate" if anova["from_hold"] else "as recorded (no hold phase)",
                *(anova["significant"][effect] for effect in effects),
            )
            for name, anova in named.items()
        ],
    )


def units(records: list[Json]) -> str:
    header = (
        *("Channel", "Kind", "Mean rate", "Baseline ± SE", "Depth", "Preferred direction"),
        *("r²", "ANOVA p", "F test p", "Lag (ms), 95% interval"),
    )
    rows = [
        (
            unit["name"],
            "silent" if unit["silent"] else unit["kind"] or "–",
            number(unit["mean_rate"]),
            f"{number(unit['baseline'])} ± {number(unit.get('baseline_se'))}",
            number(unit["depth"]),
            ", ".join(number(x, 2) for x in unit["preferred_direction"] or [None]),
            number(unit["r2"], 2),
            probability(unit.get("anova_p")),
            probability(unit.get("regression_p")),
            interval(unit["lag_s"], unit["lag_interval_s"], 0, 1000),
        )
        for unit in records
    ]
    return table("Rates are in spikes/s.", header, rows)
