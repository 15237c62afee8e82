"""Which of a source's channels is which of a decoder's."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.blocks.contents import listing

_SYNONYMS = {
    **dict.fromkeys(("ch", "chan", "channel", "elec", "electrode"), "ch"),
    **dict.fromkeys(("u", "unit", "neuron", "cell", "cluster"), "unit"),
}


@dataclass(frozen=True, eq=False)
class ChannelMatch:
    order: Array  # for each of the decoder's N channels, its column in the source, or -1
    missing: tuple[str, ...] = ()  # the decoder's channels that the source lacks
    new: tuple[str, ...] = ()  # the source's channels that the decoder does not know
    note: str = ""  # what to tell the user; "" if the channels are simply the same

    @property
    def missing_indices(self) -> list[int]:
        """The decoder's channels to treat as masked."""
        return [int(index) for index in np.flatnonzero(self.order < 0)]

    @property
    def is_identity(self) -> bool:
        """Whether the source's counts can be used as they come."""
        return not self.new and bool((self.order == np.arange(len(self.order))).all())

    def arrange(self, counts: Array, fill: Array | float = 0) -> Array:
        """A bin, or T bins, in the decoder's order. `fill` is one value, or N."""
        if self.is_identity:
            return counts
        arranged: Array = counts[..., self.order]
        return np.where(self.order < 0, fill, arranged) if self.missing else arranged


def match_channels(source: Sequence[str] | int, decoder: Sequence[str]) -> ChannelMatch | None:
    """Match by name where both sides have names in common, and else by position.

    `source` is its names, or only how many channels it has. The answer is None where the
    channels must go by position and their numbers differ.
    """
    given = _default_names(source) if isinstance(source, int) else [str(name) for name in source]
    known = [str(name) for name in decoder]
    order = None if given == known else _order_by_name(given, known)
    if order is None:
        if len(given) != len(known):
            return None
        return ChannelMatch(np.arange(len(known)), note=_position_note(given, known))
    used = set(order)
    missing = tuple(name for name, column in zip(known, order, strict=True) if column < 0)
    new = tuple(name for column, name in enumerate(given) if column not in used)
    return ChannelMatch(np.array(order), missing, new, _name_note(order, missing, new))


def in_decoder_order(
    block: Block, decoder: Sequence[str], fill: Array | float = 0
) -> tuple[Block, ChannelMatch | None]:
    """The block with the decoder's channels, and the match's note among its own.

    A missing channel holds `fill`. Without a match, the block comes back as it is.
    """
    match = match_channels(block.channel_names, decoder)
    if match is None or not match.note:
        return block, match
    counts = match.arrange(block.counts, fill)
    notes = (*block.notes, match.note)
    return replace(block, counts=counts, channels=np.array(decoder), notes=notes), match


def _default_names(count: int) -> list[str]:
    return [f"ch{i}" for i in range(count)]


def _is_unnamed(names: list[str]) -> bool:
    return names == _default_names(len(names))


def _order_by_name(given: list[str], known: list[str]) -> list[int] | None:
    if not _names_compare(given, known):
        return None
    keys: list[Callable[[str], Hashable]] = [str, _words]
    if _are_bare(given) != _are_bare(known):  # "1" in a list of spikes is "unit 1" in a header
        keys.append(_numbers)
    best: list[int] | None = None
    most = 0
    for key in keys:
        columns = {key(name): column for column, name in enumerate(given)}
        wanted = [key(name) for name in known]
        distinct = len(columns) == len(given) and len(set(wanted)) == len(known)
        if distinct and (shared := len(columns.keys() & wanted)) > most:
            best, most = [columns.get(name, -1) for name in wanted], shared
    return best


def _names_compare(given: list[str], known: list[str]) -> bool:
    """Numbers that only count the columns, from 0 on one side and 1 on the other, do not."""
    # A reader that leaves a channel out names the rest by their places: ch0, ch2, ch3.
    if _is_unnamed(given):
        return not _is_unnamed(known) and "ch0" in known and set(known) <= set(given)
    if _is_unnamed(known):
        return "ch0" in given and all(re.fullmatch(r"ch\d+", name) for name in given)
    return {_counts_from(given), _counts_from(known)} != {0, 1}


def _counts_from(names: list[str]) -> int | None:
    numbers = [_numbers(name) for name in names]
    for start in (0, 1):
        if numbers == [(start + i,) for i in range(len(names))]:
            return start
    return None


def _words(name: str) -> tuple[str | int, ...]:
    """Channel_07 and ch7 are one name."""
    words = re.findall(r"\d{1,18}|[^\W\d_]+", name.casefold())
    return tuple(int(word) if word.isdecimal() else _SYNONYMS.get(word, word) for word in words)


def _numbers(name: str) -> tuple[str | int, ...]:
    return tuple(word for word in _words(name) if word not in ("ch", "unit"))


def _are_bare(names: list[str]) -> bool:
    return all(isinstance(word, int) for name in names for word in _words(name))


def _position_note(given: list[str], known: list[str]) -> str:
    if given == known or _is_unnamed(given) or _is_unnamed(known):
        return ""
    return (
        f"The channels ({listing(given, 3)}) are not named as the decoder's are "
        f"({listing(known, 3)}), so they were matched by position."
    )


def _name_note(order: list[int], missing: tuple[str, ...], new: tuple[str, ...]) -> str:
    facts = []
    if missing:
        facts.append(f"{listing(missing)} {_verb(missing)} missing, and treated as masked")
    if new:
        facts.append(f"{listing(new)} {_verb(new)} new, and not used")
    if not facts and order != sorted(order):
        facts.append("they come in another order than the decoder's")
    return f"Channels were matched by name: {'; '.join(facts)}." if facts else ""


def _verb(names: tuple[str, ...]) -> str:
    return "is" if len(names) == 1 else "are"
