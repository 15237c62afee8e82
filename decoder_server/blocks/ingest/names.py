"""What labs call things: the block field that a name suggests."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from decoder_server.blocks.block import BIN_FIELDS, VECTOR_FIELDS
from decoder_server.blocks.contents import Entry

_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "μs", "usec", "microseconds"), "us"),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
    **dict.fromkeys(("hz", "hertz", "spikes/s", "spikes/sec", "spikes/second", "sp/s"), "hz"),
    **dict.fromkeys(("spikes per second", "1/s"), "hz"),
}
_SUFFIX = re.compile(r"(.+?)_(?:in_)?((?:mm|cm|m|px)(?:_?(?:per_|p)?s)?|" + "|".join(_UNITS) + ")")

_BODY = "(hand|cursor|curs|finger|wrist|arm|joystick|mouse|ref)"
_TARGET = "(reach)?(target|targ|tgt|goal)s?"
_CHANNEL = "(ch|chan|channel|elec|electrode)"
_UNIT = "(unit|neuron|cell|cluster)"
_ID = "(ids?|no|nr|num|number|idx|index|label|name)"
_TIME = "(t|ts|times?|timestamps?|timevec|timevector|timeaxis)"
_NEURAL = "spike|spk|count|rate|raster|crossing|neural|neuron|binned|firing"

# For each field, patterns from the surest down, on a name without case, spaces or its unit.
_PATTERNS = {
    "bin_s": ["bin(size|width|len|length|dur|duration)?|dt|timebase|timestep"],
    "time": [
        f"(bin|kin|kinematics?|beh|behaviou?r|neural|counts?|sample|{_BODY})?"
        f"(pos|position|vels?|velocity)?{_TIME}|t(kin|pos|vel|bins?|hand|cursor)"
        "|bin(start|end|edge|center|centre)s?(times?)?|seconds"
    ],
    "channels": [f"({_CHANNEL}|{_UNIT})(names|labels)"],
    "trial": [f"trials?{_ID}?"],
    "trial_start": ["(trial)?start(time)?s?|tstart"],
    "trial_stop": ["(trial)?(stop|end)(time)?s?|t(stop|end)"],
    "go_time": ["go(cue)?(time)?s?", "move(ment)?(on|onset)(time)?s?"],
    "go_bin": ["(go|gocue|move)(bin|idx)|idxgo(cue)?"],
    "target_time": [f"{_TARGET}(on|onset)(time)?s?"],
    "active_target": ["activetarget"],
    "radius": [f"{_TARGET}radius"],
    "success": ["(is|trial)?success(ful)?", "result|outcome"],
    "target": [
        f"{_TARGET}(pos|position|loc|location|xy|xyz|center|centre|coord)?s?",
        f"({_TARGET}|reach|trial)?(angle|ang|theta|dir|direction)s?",
        f"{_TARGET}{_ID}",
    ],
    "velocity": [f"(bin|binned)?{_BODY}?(vels?|velocity|velocities)(binned)?", ".+(vel|velocity)"],
    "position": [
        f"(bin|binned)?{_BODY}?(pos|positions?|xyz?)(binned)?|{_BODY}",
        ".+(pos|position)",
    ],
    "unit": [f"(spike)?({_UNIT}|{_CHANNEL})s?{_ID}?"],
    "counts": [f".*({_NEURAL}).*|fr|n?c?tx\\d*|[sm]ua|units"],
}
_NOT_THE_HAND = re.compile(
    "eye|gaze|pupil|targ|tgt|goal|decod|predict|joint|muscle|elec|chan|barrier|head|wheel"
    "|running|angular|start|init|final|peak|max|mean|center|centre|level|train(?!ing)"
)
_ASIDE = re.compile(
    "eye|gaze|pupil|targ|tgt|goal|decod|predict|joint|muscle|emg|force|torque|load|lfp|wave|wheel"
    "|(^|_)acc(el|_|$)|accel"
)
_SAMPLING_RATE = re.compile(r"(^|_)(fs|sr|srate|rate|sfreq)(_|$)|samp\w*(rate|freq)")
_NOT_COUNTS = re.compile("wave|amp|power|depth|width|sampl|name|label|index|thresholds|mean")
_SURE_CHANNEL = re.compile(
    rf"(m1|s1|pmd|pmv|array\d)?({_CHANNEL}|{_UNIT}|sig|spk)\d+"
    rf"({_UNIT}\d+|u\d+|[a-e]|counts?|spikes|rate)?"
)
_NUMBERED_COUNTS = re.compile(r"((?:spike|bin)?counts?|spikes?|(?:firing)?rates?|fr|tx|mua|n|u)\d+")


class Role(NamedTuple):
    field: str
    rank: int  # 0 for the field's own name; the lowest rank in a file is taken
    stem: str  # entries of one stem are the columns of one array
    axis: str = ""


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    """A name in snake case, and its unit: "Hand X (mm)" gives ("hand_x", "mm")."""
    name, unit = unicodedata.normalize("NFKC", name).strip(), ""
    if bracket := re.fullmatch(r"(.+?)\s*[(\[]([^\d()\[\]][^()\[\]]*)[)\]]", name):
        name, unit = bracket[1], bracket[2]
    snake = re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).strip("_").lower()
    if not unit and (suffix := _SUFFIX.fullmatch(snake)):
        snake, unit = suffix[1], suffix[2]
    return snake, plain_unit(unit)


def plain_unit(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).strip(" ()[]").lower()
    return _UNITS.get(unit, unit)


def is_unit(text: str) -> bool:
    """Whether a cell under a column's name looks like its unit."""
    common = re.fullmatch(r"[cmk]?[mgv](/s)?|px|pixels?|counts?|spikes?|a\.?u\.?|[-#%]", text)
    return bool(common or text[0] + text[-1] in ("()", "[]") or text.lower() in _UNITS)


def steps(entry: Entry) -> list[str]:
    """The parts of an entry's path. A column's name is one part, whatever signs are in it."""
    return [entry.name] if entry.column else re.split(r"[./]", entry.name)


def unit_of(entry: Entry) -> str:
    return plain_unit(entry.unit) or split_unit(steps(entry)[-1])[1]


def is_channel_name(name: str) -> bool:
    return bool(_SURE_CHANNEL.fullmatch(split_unit(name)[0].replace("_", "")))


def is_aside(entry: Entry) -> bool:
    """Whether its name says that it is neither the spikes nor the hand, however it looks."""
    return bool(_ASIDE.search("_".join(split_unit(step)[0] for step in steps(entry)[-2:])))


def is_sampling_rate(entry: Entry) -> bool:
    return bool(_SAMPLING_RATE.search(split_unit(steps(entry)[-1])[0]))


def natural(text: str) -> list[tuple[int, str]]:
    return [(int(p), "") if p.isdecimal() else (-1, p) for p in re.split(r"(\d+)", text)]


def body_part(entry: Entry) -> str:
    found = re.search(_BODY, entry.name.lower())
    return found[1] if found else ""


def names_only_a_part(entry: Entry) -> bool:
    return not entry.hint and bool(re.fullmatch(_BODY, split_unit(steps(entry)[-1])[0]))


@lru_cache(maxsize=16384)
def _role(path: tuple[str, ...], vector: bool, hint: str, series: bool) -> Role | None:
    parent, last = (split_unit(step)[0] for step in ("", *path)[-2:])
    key, above = last.replace("_", ""), parent.replace("_", "")
    if hint == "counts":
        return Role("counts", 1, path[-1])
    if vector and _SURE_CHANNEL.fullmatch(key):
        return Role("counts", 1, "channels", last)
    if vector and (numbered := _NUMBERED_COUNTS.fullmatch(key)):
        return Role("counts", 2, numbered[1], last)
    # In units(i).times and target.pos, the parent says what the last step cannot.
    if re.fullmatch(_TIME, key) and re.search(f"{_NEURAL}|{_UNIT}", above) and hint == "ragged":
        return Role("counts", 1, last)
    if re.fullmatch(_TARGET, above) and (role := _named(f"{parent}_{last}", vector)):
        return role
    role = _named(last, vector)
    if role and role.field == "position" and not role.stem and (outer := _named(parent, False)):
        role = outer._replace(axis=role.axis) if outer.field in VECTOR_FIELDS else role
    if not role and series and (outer := _named(parent, False)) and outer.field in VECTOR_FIELDS:
        role = Role(outer.field, 4, *((parent, last) if vector else (last, "")))
    if not role and hint == "position":
        role = Role("position", 4, last)
    moves = role is not None and role.field in ("position", "velocity")
    elsewhere = [step for step in path[-2:] if not re.search("data|trial", step.lower())]
    if moves and _NOT_THE_HAND.search(" ".join([*elsewhere, last]).lower()):
        return None
    return None if role and role.field == "counts" and _NOT_COUNTS.search(key) else role


def role_of(entry: Entry) -> Role | None:
    if entry.hint == "none":
        return None
    hint = entry.hint or ("ragged" if entry.ragged else "")
    return _role(tuple(steps(entry)), entry.is_vector, hint, entry.clock is not None)


def _named(snake: str, vector: bool) -> Role | None:
    key = snake.replace("_", "")
    if vector and (split := _split_axis(snake)):
        stem, axis = split
        short = {"": "position", "p": "position", "v": "velocity"}
        if stem in short and not axis.isdigit():
            return Role(short[stem], 1, stem, axis)
        if (role := _whole(stem)) and role.field in VECTOR_FIELDS:
            return role._replace(axis=axis)
    return _whole(key)


def _split_axis(snake: str) -> tuple[str, str] | None:
    words = snake.split("_")
    for axis in "xyz":
        if axis in words:
            return "".join(word for word in words if word != axis), axis
    if (key := "".join(words)).endswith(("xy", "xyz")):
        return None
    if found := re.fullmatch(r"(.*?)([xyz]|\d{1,2})", key):
        return found[1], found[2]
    return (key[1:], key[0]) if key[:1] in ("x", "y", "z") else None


def _whole(key: str) -> Role | None:
    for field in (*BIN_FIELDS, "channels"):
        if key == field.replace("_", ""):
            return Role(field, int(field in ("counts", "time")), key)
    for field, patterns in _PATTERNS.items():
        for rank, pattern in enumerate(patterns, 1):
            if re.fullmatch(pattern, key):
                return Role(field, rank, key)
    return None
