"""The result in a few plain sentences, for the terminal and the top of the report."""

from decoder_server.analysis.findings import Json

CORRELATION_LEVEL = 0.05  # not the units' alpha, which may be below any p that resampling gives
BIASED_DEG = 20.0  # at worst; a few dozen units drawn evenly seldom reach it
VAGUE_LAG_S = 0.15  # an interval this wide is most of what cortex could lead by


def summarize(result: Json) -> list[str]:
    sentences = [
        *_tuning(result),
        *_population(result["population"]),
        *_time_course(result["time_course"]),
        *_speed(result["speed"]),
    ]
    return sentences + [_rotation(rotation) for rotation in result["rotations"]]


def skipped_lines(result: Json) -> list[str]:
    return [f"{entry['analysis']}: needs {entry['needs']}." for entry in result["skipped"]]


def degrees(value: float | None) -> str:
    return "unknown" if value is None else f"{value:z.1f}°"


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def _tuning(result: Json) -> list[str]:
    count, tuning = len(result["units"]), result["tuning"]
    silent = sum(unit["silent"] for unit in result["units"])
    flat = f" {silent} {'unit is' if silent == 1 else 'units are'} silent." if silent else ""
    if not tuning:
        return [f"The block has {count} units, but their tuning could not be fitted.{flat}"]
    tuned, other, none = tuning["kinds"].values()
    clauses = [f"{tuned} of {count} units {'is' if tuned == 1 else 'are'} cosine-tuned"]
    if other:
        clauses.append(
            f"{other} {'varies' if other == 1 else 'vary'} with direction in another way"
        )
    if none:
        clauses.append(f"{none} {'does' if none == 1 else 'do'} not vary with direction")
    sentences = [f"{'; '.join(clauses)}.{flat}"]
    if tuning["in_runs"]:
        sentences.append(
            "The trials are in blocked order, with each direction's in a run, so slow drift cannot "
            "be told from tuning. Interleave the targets, or keep the order in which they were run."
        )
    if (bias := tuning["bias"]) and bias["worst_error_deg"] > BIASED_DEG:
        sentences.append(
            f"The weakest axis has {bias['eigenvalues'][-1]:.0%} of the strongest one's tuning, "
            f"which can bias the population vector by up to {degrees(bias['worst_error_deg'])}."
        )
    return sentences


def _population(population: Json | None) -> list[str]:
    if not population:
        return []
    pv, ole = population["pv"], population["ole"]
    sentences = [
        f"Averaged by target, the population vector is off by {degrees(pv['fitted']['error_deg'])} "
        f"on the trials that were fitted (held out: {degrees(pv['held_out']['error_deg'])}), and "
        f"the optimal linear estimator by {degrees(ole['fitted']['error_deg'])} "
        f"(held out: {degrees(ole['held_out']['error_deg'])})."
    ]
    if pv["held_out"]["trial_error_deg"] is not None:
        sentences.append(
            f"On single held-out trials they are off by "
            f"{degrees(pv['held_out']['trial_error_deg'])} and "
            f"{degrees(ole['held_out']['trial_error_deg'])}."
        )
    mended = population["ole_offset"]
    if ole["fitted"]["error_deg"] - mended["fitted"]["error_deg"] > 5:
        sentences.append(
            "The movements lie to one side, which biases the optimal linear estimator. With their "
            f"mean added back, it is off by {degrees(mended['fitted']['error_deg'])} on the trials "
            f"that were fitted (held out: {degrees(mended['held_out']['error_deg'])})."
        )
    return sentences


def _time_course(course: Json | None) -> list[str]:
    periods = {"delay": "delay", "reaction_time": "reaction time"}
    found = [
        f"{degrees(period['held_out_error_deg'])} in the {name}"
        for key, name in periods.items()
        if course and (period := course[key]) and period["held_out_error_deg"] is not None
    ]
    text = f"Before the hand moves, the held-out vector is off by {' and '.join(found)}."
    return [text] if found else []


def _speed(speed: Json | None) -> list[str]:
    if not speed:
        return []
    lag_ms = 1000 * speed["lag_s"]
    limit = ", which is the limit of the search" if speed["lag_at_limit"] else ""
    verb = "lead" if lag_ms >= 0 else "trail"
    sentences = [f"The units {verb} the movement by {abs(lag_ms):.0f} ms{_within(speed)}{limit}."]
    if (ends := speed["lag_interval_s"]) and ends[1] - ends[0] > VAGUE_LAG_S:
        sentences.append("That interval is wide: this block says little about the lag.")
    if groups := [group for group in speed["groups"] if group["lag_s"] is not None]:
        leads = [f"{g['name']} {1000 * g['lag_s']:z.0f} ms{_within(g)}" for g in groups]
        sentences.append(f"By group, the lead is: {', '.join(leads)}.")
    if vector := speed["vector"]:
        held_out = vector["held_out"]["correlation"]
        sentences.append(
            f"Averaged by target, at a lead of {1000 * vector['lag_s']:z.0f} ms, "
            "the vector's correlation with velocity is "
            f"{vector['fitted']['correlation']:.2f} on the trials that were fitted "
            f"(held out: {'unknown' if held_out is None else f'{held_out:.2f}'})."
        )
    return sentences


def _within(part: Json) -> str:
    if not (ends := part["lag_interval_s"]):
        return ""
    return f" (95% interval of the lead: {1000 * ends[0]:z.0f} to {1000 * ends[1]:z.0f} ms)"


def _rotation(rotation: Json) -> str:
    opening = f"From {rotation['from']} to {rotation['to']}, preferred directions"
    median = f"the median unit moves {degrees(rotation['median_shift_deg'])}."
    # The angle of the best rotation means nothing unless the two sets correlate.
    rho = f"correlation {rotation['correlation']:z.2f}, {p_value(rotation['correlation_p'])}"
    if rotation["correlation_p"] >= CORRELATION_LEVEL:
        return f"{opening} show no common rotation ({rho}, {rotation['units']} units); {median}"
    if rotation["correlation"] < 0:
        return f"{opening} are mirrored, not turned ({rho}); {median}"
    dims = len(rotation["matrix"])
    sense = "in the plane that turns most"
    if dims == 2:
        sense = "counterclockwise"
    elif dims == 3:
        sense = f"about the axis ({', '.join(f'{x:z.2f}' for x in rotation['axis'])})"
    low, high = map(degrees, rotation["angle_interval_deg"])
    return (
        f"{opening} turn by {degrees(rotation['angle_deg'])} {sense} "
        f"(95% interval {low} to {high}); {median}"
    )
