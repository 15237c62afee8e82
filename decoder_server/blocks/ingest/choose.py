"""What has been decided about a block's files so far, and what is left to ask."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from math import prod

from decoder_server.blocks.block import MAX_DIMS
from decoder_server.blocks.contents import Contents, Entry, listing
from decoder_server.blocks.ingest.grid import Grid, grid_of
from decoder_server.blocks.ingest.names import Role, is_aside, natural, role_of, steps
from decoder_server.blocks.ingest.sources import Source, resolve
from decoder_server.blocks.ingest.values import MIN_ROWS
from decoder_server.blocks.options import ReadOptions
from decoder_server.blocks.questions import Answer, Question
from decoder_server.errors import UserError

NEURAL = ("counts", "spike_time", "unit")
_WITH_COUNTS = (*NEURAL, "time", "bin_s", "bin_ms", "channels")
_ONLY_OURS = ("moving", "decoded_click")  # a lab's "moving" is not the gate's
_MAX_CHOICES = 8


class Choice:
    """`fields` are what the block is made from; `clocks` are arrays that may be their times.

    Where there is a question, reading goes on with a trial answer, to find the other questions.
    """

    def __init__(self, files: list[Contents], options: ReadOptions, max_bytes: int) -> None:
        self.files, self.options, self.max_bytes = files, options, max_bytes
        self.entries = [entry for contents in files for entry in contents.entries]
        self.home = files[0]  # the file with the counts
        self.fields: dict[str, Source] = {}
        self.notes: list[str] = []
        self.questions: list[Question] = []
        self.used: dict[Entry, list[str]] = defaultdict(list)  # what each was taken for
        self.width_s: float | None = None  # of the file's bins, if it states or implies one
        self.end_s: float | None = None  # of the recording, once its unit of time is known
        self.event_tick_s: float | None = None  # of the trials' times, if not as stated
        self.trial_tick_s: float | None = None  # stands in while --time-unit is being asked for
        self.to_fit = False  # whether to ask, too, for what only a calibration needs
        self.grid = cache(grid_of)
        for field, text in options.map.items():
            if text.strip().lower() not in ("", "none"):
                home = files[0 if field in _WITH_COUNTS else -1].file
                self.fields[field] = resolve(field, text, self.entries, home)
        taken = {entry for source in self.fields.values() for entry in source.entries}
        self.named = self._named(entry for entry in self.entries if entry not in taken)
        self.clocks = [source for _, source in self.named.pop("time", [])]

    @property
    def neural(self) -> Source:
        return self.fields.get("counts") or self.fields["spike_time"]

    def file_of(self, entry: Entry) -> Contents:
        return next(contents for contents in self.files if contents.file == entry.file)

    def ask(self, question: Question) -> None:
        if (question.option, question.field) not in ((q.option, q.field) for q in self.questions):
            self.questions.append(question)

    def is_asking(self, *options: str) -> bool:
        return any(question.option in options for question in self.questions)

    @property
    def is_sideways(self) -> bool:
        """Whether the counts may lie another way, so that nothing else need fit them yet."""
        return self.is_asking("channels_in", "axes")

    def one_of(self, field: str, sources: list[Source], optional: bool = False) -> Source:
        """The only source for a field; of several, the first, with a question."""
        if len(sources) > 1:
            choices = [self.answer(field, source) for source in sources[:_MAX_CHOICES]]
            if field == "counts" and _are_areas(sources):
                together = Source(tuple(source.first for source in sources))
                choices.append(self.answer(field, together, "all of them, side by side"))
            choices += [Answer("leave it out", {"map": {field: "none"}})] * optional
            names = " or ".join(source.name for source in sources[:_MAX_CHOICES])
            text = f"{sources[0].first.file}: {field} could be {names}."
            self.ask(Question("map", text, "NAME", field, tuple(choices)))
        return sources[0]

    def ask_for_movement_among(self, sources: list[Source], doubt: str = "") -> None:
        """Each is offered as either field, since --map is believed."""
        answers = [
            self.answer(field, source, f"{source.described} is the {field}")
            for source in sources[:_MAX_CHOICES]
            for field in ("position", "velocity")
        ]
        answers.append(
            Answer("there is neither", {"map": {"position": "none", "velocity": "none"}})
        )
        names = " or ".join(source.label for source in sources[:_MAX_CHOICES])
        text = f"{sources[0].first.file}: {names} may be position or velocity{doubt}."
        self.ask(Question("map", text, field="position", choices=tuple(answers)))

    def answer(self, field: str, source: Source, label: str = "") -> Answer:
        prefix = f"{source.first.file}:" if len(self.files) > 1 else ""
        spelled = ",".join(prefix + term for term in source.terms)
        return Answer(label or source.described, {"map": {field: spelled}})

    def beside(self, entry: Entry, field: str) -> Entry | None:
        """The entry named like `field` in the same table or struct."""
        mapped = self.fields[field].entries if field in self.fields else ()
        for other in (*mapped, *(source.first for _, source in self.named[field])):
            if (other.file, other.group) == (entry.file, entry.group) and other is not entry:
                return other
        return None

    def unnamed(self) -> list[Entry]:
        """The entries that no field has, and whose names say nothing, or only "unit"."""
        taken = {e for source in self.fields.values() if not source.picked for e in source.entries}
        closed = {contents.file for contents in self.files if contents.own}
        return [
            entry
            for entry in self.entries
            if entry not in taken and entry.file not in closed and entry.hint != "none"
            if not is_aside(entry) and ((role := role_of(entry)) is None or role.field == "unit")
            if 0 < prod(entry.shape) * 8 <= self.max_bytes
        ]

    def spare_grids(self, widest: int | None = MAX_DIMS) -> list[Grid]:
        """The columns that values alone can explain: each unnamed matrix, like vectors side by
        side, and what is left of an array of which a field has only some columns."""
        partly = [source.first for source in self.fields.values() if source.picked]
        bundles: dict[object, list[Entry]] = defaultdict(list)
        for entry in dict.fromkeys([*self.unnamed(), *partly]):
            if entry.is_vector and not entry.ragged:
                bundles[entry.file, entry.group, prod(entry.shape)].append(entry)
            elif entry in partly or entry.ragged or not widest or min(entry.shape) <= widest:
                bundles[entry].append(entry)
        grids = []
        for entries in bundles.values():
            grid = self.grid(Source(tuple(entries), guessed=True))
            picks = (s.picked or () for s in self.fields.values() if s.first is entries[0])
            taken = {column for picked in picks for column in picked}
            if grid and grid.rows >= MIN_ROWS and len(taken) < len(grid.kinds):
                grids.append(grid.part([i for i in range(len(grid.kinds)) if i not in taken]))
        return grids

    def add_clocks(self, grid: Grid) -> list[int]:
        """Keep a grid's clocks as candidates, and give their columns."""
        for column in (columns := grid.clocks()):
            clock = replace(grid.pick([column]), mapped=False, guessed=True)
            if clock not in self.clocks:
                self.clocks.append(clock)
        return columns

    def take(self, source: Source, what: str) -> None:
        how = ", by its values" * source.guessed
        if (note := f"{source.first.file}: {what} from {source.label}{how}.") not in self.notes:
            self.notes.append(note)
            some = f" ({source.name})" if source.picked else ""
            for entry in source.entries:
                self.used[entry].append(what.rstrip(",") + some)

    def retake(self, source: Source, field: str, instead: str) -> None:
        """Undo the account of a guess that did not hold. `instead` may be "", for nothing."""
        said = (f"{source.first.file}: {field} ", f"{source.first.file}: {field},")
        self.notes = [note for note in self.notes if not note.startswith(said)]
        for entry in source.entries:
            self.used[entry] = [what for what in self.used[entry] if not what.startswith(field)]
            if not self.used[entry]:
                del self.used[entry]
        if instead:
            self.take(source, instead)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.home.file}: {text}")

    def ignored(self) -> list[str]:
        unused = {c.file: [e.name for e in c.entries if e not in self.used] for c in self.files}
        return [
            f"{c.file}: ignored {'columns ' * c.headless}{listing(unused[c.file], 20)}."
            for c in self.files
            if unused[c.file]
        ]

    def _named(self, entries: Iterable[Entry]) -> dict[str, list[tuple[int, Source]]]:
        """For each field, the sources that are named like it, with how sure each name is."""
        own = {contents.file for contents in self.files if contents.own}
        groups: dict[tuple[object, ...], list[tuple[Role, Entry]]] = defaultdict(list)
        for entry in entries:
            role = role_of(entry)
            if role is None or 0 in entry.shape:
                continue
            if _is_own(role, entry) if entry.file in own else role.field not in _ONLY_OURS:
                key = (role.field, entry.file, entry.group, role.stem) if role.axis else (entry,)
                groups[key].append((role, entry))
        named: dict[str, list[tuple[int, Source]]] = defaultdict(list)
        for members in groups.values():
            role, entry = members[0]
            if role.field != "counts" or not entry.column:  # channels keep a table's order
                members.sort(key=lambda member: natural(member[0].axis))
            axes = [r.axis for r, _ in members]
            if len(set(axes)) < len(axes) and entry.file not in own:
                twice = [e for r, e in members if axes.count(r.axis) > 1]
                raise UserError(
                    f"{entry.file}: {listing(e.name for e in twice)} name the same thing. "
                    f"Rename one, or pick columns by number with --map {role.field}=COLUMNS."
                )
            if axes[0] not in ("y", "z"):
                named[role.field].append((role.rank, Source(tuple(e for _, e in members))))
        return named


def _are_areas(sources: list[Source]) -> bool:
    """Whether they may be the counts of several arrays, in one struct and for the same bins."""
    firsts = [source.first for source in sources]
    alike = {(e.group, e.ragged, max(e.shape, default=0)) for e in firsts}
    return len(alike) == 1 and all(len(s.entries) == 1 and not s.first.hint for s in sources)


def _is_own(role: Role, entry: Entry) -> bool:
    if entry.column and role.axis:
        return role.rank == 0 or role.stem == "channels"
    return steps(entry)[-1] == role.field
