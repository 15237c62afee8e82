"""Make a block of the chosen fields."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from decoder_server.blocks.block import BIN_FIELDS, TEXT_FIELDS, VECTOR_FIELDS, Array, Block
from decoder_server.blocks.contents import Contents, as_text, listing
from decoder_server.blocks.ingest import task
from decoder_server.blocks.ingest.align import MOVING, Signal, TrialRows, align, load_signal
from decoder_server.blocks.ingest.binning import pick_rows
from decoder_server.blocks.ingest.bins import from_counts, from_spikes
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import numbers
from decoder_server.blocks.ingest.counts import as_counts, at_width, without_holes, without_invalid
from decoder_server.blocks.ingest.neural import read_neural
from decoder_server.blocks.ingest.own import read_own
from decoder_server.blocks.ingest.signals import Misfit
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.stacks import unstacked
from decoder_server.blocks.ingest.targets import with_targets
from decoder_server.blocks.ingest.untimed import without_untimed
from decoder_server.blocks.options import ReadOptions
from decoder_server.errors import UserError

_TARGETS = ("target", "target_deg", "target_rad", "target_label")
_EVENTS = ("trial_start", "trial_stop", "target_time", "go_time", "go_bin")
_SIGNALS = (*(f for f in BIN_FIELDS if f not in ("counts", "time", "target")), *_TARGETS, *_EVENTS)


def assemble(files: list[Contents], options: ReadOptions, max_bytes: int) -> Block:
    if options.axis_order:
        files = unstacked(files, options.axis_order)
    choice = Choice(files, options)
    if options.skip_bad:
        files = [without_untimed(contents, choice) for contents in files]
        choice = Choice(files, options)
    choice.find_all()
    source = choice.fields.get("counts") or choice.fields["spike_time"]
    choice.home = next(contents for contents in files if contents.file == source.first.file)
    layout = options.map or options.channels_in or options.axes or options.cut_trials
    plain = not (layout or options.file_bin_ms or options.time_unit)
    spikes = assumed_width = False
    if choice.home.own and len(files) == 1 and plain:
        block = read_own(choice)
    else:
        builder = _Builder(choice, max_bytes)
        block, spikes = builder.build(), builder.neural.spikes
        stated = {"bin_s", "bin_ms"} & set(choice.fields) or options.file_bin_ms
        assumed_width = not (builder.bins.timed or stated)
        if not spikes:
            block = without_invalid(block, builder.bins.centre_s, choice)
    if len(block) and not spikes:
        block = without_holes(block, source, choice)
    if len(block) and not spikes:
        block = at_width(as_counts(block, source, choice, assumed_width), choice)
    if not len(block):
        raise UserError(f"{choice.home.file} has no whole bin with counts.")
    if options.fractional and not spikes:
        raise UserError(f"--fractional needs spike times, but {source.place} is already binned.")
    for contents in files:
        if not choice.used & set(contents.entries):
            raise UserError(
                f"{contents.file} has nothing that can be told by name "
                f"({listing(entry.name for entry in contents.entries)}). Say what it holds, such "
                f"as with --map position={'1:2' if contents.headless else 'NAME'}."
            )
    read = [f"{contents.file}: {note}" for contents in files for note in contents.notes]
    block = replace(block, meta=choice.home.meta)
    if block.damage and not any(block.damage in note for note in read):
        read.append(f"{choice.home.file}: {block.damage}")
    return replace(block, notes=(*read, *choice.notes, *choice.ignored()))


class _Builder:
    def __init__(self, choice: Choice, max_bytes: int) -> None:
        self.choice, self.neural = choice, read_neural(choice)
        self.signals: dict[str, Signal] = {}
        self.columns: dict[str, Any] = {}
        self.trials: TrialRows | None = None
        self._find_trial_ids()
        for field in (f for f in _SIGNALS if f in choice.fields):
            with self._fitting(field) as source:
                self.signals[field] = load_signal(field, source, self.neural, choice)
        if self.neural.spikes:
            self.bins = from_spikes(self.neural, choice, self._ends_s(), max_bytes)
        else:
            self.bins = from_counts(self.neural, choice)
        self.lengths = [len(part) for part in self.bins.counts]
        if not sum(self.lengths):
            raise UserError(f"{self.neural.source.place} fills no whole bin. Lower --bin-ms.")

    def build(self) -> Block:
        self._add_trials()
        for field in (f for f in self.signals if f not in ("trial", *_TARGETS, *_EVENTS)):
            with self._fitting(field) as source:
                values, how = self._aligned(field)
                self.columns[field] = self._typed(field, values, source)
                self.choice.take(source, field + how)
        self._add_phases()
        dims = {f: self.columns[f].shape[1] for f in MOVING if f in self.columns}
        if len(set(dims.values())) > 1 or max(dims.values(), default=0) > 16:
            found = ", ".join(f"{self.choice.fields[f].name} has {d}" for f, d in dims.items())
            raise UserError(
                f"{self.choice.home.file}: the movement needs one number of columns, at most 16: "
                f"{found}. Pick some, as in --map position=NAME[1:2]."
            )
        parts = self.bins.counts
        counts = np.concatenate(parts) if len(parts) > 1 else parts[0]
        channels = self._channels(counts.shape[1])
        block = Block(counts, self.bins.bin_s, self._time(), channels=channels, **self.columns)
        for field in [f for f in _TARGETS if f in self.signals][:1]:
            with self._fitting(field):
                block = with_targets(block, field, self._aligned(field)[0], self.choice)
        return block

    @contextmanager
    def _fitting(self, field: str) -> Iterator[Source]:
        """What was only guessed from a name may be left out, but never the movement."""
        source = self.choice.fields[field]
        try:
            yield source
        except Misfit as misfit:
            if field in ("position", "velocity"):
                raise UserError(
                    f"{misfit} Give its times with --map kinematics_time=NAME, its rate with "
                    f"--kinematics-hz N, or leave it out with --map {field}=none."
                ) from None
            if source.mapped:
                raise UserError(f"{misfit} Check --map {field}.") from None
            self.choice.notes.append(f"{misfit} It was not taken for {field}.")

    def _aligned(self, field: str) -> tuple[Array, str]:
        signal = self.signals[field]
        key = self.choice.beside(signal.source.first, "trial")
        trials = self.trials
        if trials and not trials.group and key and key not in self.choice.used and not signal.times:
            rows = {number: row for row, number in enumerate(np.ravel(key.load()).tolist())}
            if len(rows) == len(signal.parts[0]):  # a table of trials, in any order
                found = np.array([rows.get(n, -1) for n in self.columns["trial"].tolist()])
                trials = TrialRows(found, len(rows), (key.file, key.group))
        return align(signal, self.bins, self.neural, self.choice, trials)

    def _typed(self, field: str, values: Array, source: Source) -> Array:
        if field in VECTOR_FIELDS:
            known = np.isfinite(values).all(axis=1).mean()
            if self.signals[field].times and known < 0.5 and field in ("position", "velocity"):
                if known < 0.01 and np.isfinite(self.signals[field].parts[0]).mean() > 0.5:
                    raise Misfit(f"{source.place} and the counts hardly overlap in time.")
                self.choice.note(f"{field} is known in only {known:.0%} of the bins.")
            return values
        column = task.single(values, source)
        if field == "phase":
            return task.phase_names(column, source)
        if field == "success":
            return task.outcomes(column, source)
        return column if field in TEXT_FIELDS else numbers(column, source)

    def _ends_s(self) -> list[float]:
        timed = [s.times for f, s in self.signals.items() if s.times and f in MOVING]
        ends = [[float(part.max()) if len(part) else np.nan for part in t] for t in timed]
        return ends[0] if ends else [np.nan] * len(self.neural.parts)

    def _find_trial_ids(self) -> None:
        """Beside a trial's other fields, `id` is its number."""
        fields = self.choice.fields
        anchor = self.neural.source if self.neural.by_trial else fields.get("trial_start")
        if not anchor or "trial" in self.choice.options.map:
            return
        if "trial" not in fields or fields["trial"].first.group != anchor.first.group:
            names = [f"{anchor.first.group}{sign}id".lstrip(".") for sign in "./"]
            for entry in (e for e in self.choice.entries if e.name in names):
                fields["trial"] = Source((entry,))

    def _add_trials(self) -> None:
        if self.neural.by_trial:
            self.columns["trial"] = np.repeat(np.arange(1, len(self.lengths) + 1), self.lengths)
            if empty := self.lengths.count(0):
                self.choice.note(f"left out {empty:,} trials that have no counts.")
        elif start := self.signals.get("trial_start"):
            with self._fitting("trial_start"):
                stop = self.signals.get("trial_stop")
                self.trials = task.trial_table(start, stop, self.bins, self.choice)
                self.columns["trial"] = np.where(self.trials.rows < 0, -1, self.trials.rows + 1)
                self.choice.take(start.source, f"the starts of {self.trials.count:,} trials")
                if stop:
                    self.choice.take(stop.source, "their ends")
        if "trial" in self.signals:
            with self._fitting("trial") as source:
                values = task.single(self._aligned("trial")[0], source)
                trial = task.trial_numbers(values, source)
                counted = self.columns.get("trial")
                if counted is not None and task.runs_of(trial).count < task.runs_of(counted).count:
                    raise Misfit(f"{source.place} gives neighbouring trials the same number.")
                self.columns["trial"] = trial
                self.choice.take(source, "trial numbers")
        if self.trials is None and "trial" in self.columns and not self.neural.by_trial:
            self.trials = task.runs_of(self.columns["trial"])

    def _add_phases(self) -> None:
        field = next((f for f in ("go_bin", "go_time") if f in self.signals), None)
        if field is None or "phase" in self.columns or "trial" not in self.columns:
            return
        trial, shown = self.columns["trial"], None
        with self._fitting(field) as source:
            values = self._aligned(field)[0]
            if field == "go_bin":
                rows = task.runs_of(trial).rows
                firsts = np.flatnonzero(np.diff(rows, prepend=-1).astype(bool) & (rows >= 0))
                now = np.arange(1, len(trial) + 1) - pick_rows(firsts, rows)
                now, go = np.nan_to_num(now), numbers(task.single(values, source), source)
            else:
                now = np.concatenate(self.bins.times) + self.bins.centre_s
                go = task.seconds(values, source, self.choice)
                if "target_time" in self.signals:
                    with self._fitting("target_time") as onset:
                        shown = task.seconds(self._aligned("target_time")[0], onset, self.choice)
                        self.choice.take(onset, "the start of the delay phase")
            self.columns["phase"] = task.phases(now, go, shown, trial, source)
            self.choice.take(source, "the start of the reach phase")

    def _time(self) -> Array | None:
        time, trial = np.concatenate(self.bins.times), self.columns.get("trial")
        asked, position = self.choice.options.cut_trials, self.columns.get("position")
        if asked and trial is None:
            raise UserError("--cut-trials needs trial numbers. Name them with --map trial=NAME.")
        in_order = self.bins.timed and (not self.neural.by_trial or (np.diff(time) > 0).all())
        if trial is not None and (asked or not in_order):
            jumps = position is not None and task.jumps_between_trials(position, trial)
            if asked or self.neural.by_trial or (jumps and not self.choice.home.own):
                self.choice.note("the trials are cut from the session, so a gap lies between them.")
                return task.cut_times(trial, self.bins.bin_s)
            if not self.choice.home.own:
                self.choice.note(
                    "no time is missing between trials; if some is, give --cut-trials."
                )
        return time if self.bins.timed else None

    def _channels(self, count: int) -> Array | None:
        if "channels" in self.choice.fields:
            with self._fitting("channels") as source:
                loaded = source.first.load()
                cells = loaded if source.first.ragged else [loaded]
                names = np.concatenate([as_text(np.ravel(cell)) for cell in cells])
                picked = self.neural.source.picked
                names = names[list(picked)] if picked and max(picked) < len(names) else names
                if len(names) != count:
                    raise Misfit(f"{source.place} has {len(names)} names for {count} channels.")
                self.choice.take(source, "channel names")
                return names
        return self.neural.names
