"""Put the chosen fields on the bins of the counts."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from decoder_server.blocks.block import (
    BIN_FIELDS,
    MAX_DIMS,
    TEXT_FIELDS,
    VECTOR_FIELDS,
    Array,
    Block,
)
from decoder_server.blocks.contents import as_text
from decoder_server.blocks.ingest import task
from decoder_server.blocks.ingest.align import MOVING, Signal, TrialRows, align, load_signal
from decoder_server.blocks.ingest.binning import pick_rows
from decoder_server.blocks.ingest.bins import Bins, from_counts, from_spikes
from decoder_server.blocks.ingest.choose import Choice
from decoder_server.blocks.ingest.clocks import PLAIN_STEP_S, numbers, stated_tick_s, typical_step
from decoder_server.blocks.ingest.find_fields import TARGETS
from decoder_server.blocks.ingest.grid import is_numeric, peek
from decoder_server.blocks.ingest.movement import with_guesses_checked, without_idle_axes
from decoder_server.blocks.ingest.read_neural import read_neural
from decoder_server.blocks.ingest.signals import Misfit, Untimed
from decoder_server.blocks.ingest.sources import Source
from decoder_server.blocks.ingest.spike_clock import (
    check_runs_on,
    plain_tick_s,
    survey_spikes,
    tick_s_beside,
)
from decoder_server.blocks.ingest.targets import with_targets
from decoder_server.blocks.ingest.width import check_assumed_width
from decoder_server.blocks.questions import Question
from decoder_server.errors import UserError

_EVENTS = ("trial_start", "trial_stop", "target_time", "go_time", "go_bin")
_SIGNALS = (*(f for f in BIN_FIELDS if f not in ("counts", "time", "target")), *TARGETS, *_EVENTS)


class Builder:
    def __init__(self, choice: Choice) -> None:
        self.choice, self.neural = choice, read_neural(choice)
        self.signals: dict[str, Signal] = {}
        self.columns: dict[str, Any] = {}
        self.trials: TrialRows | None = None
        self._find_trial_ids()
        self.bins = self._bin_spikes() if self.neural.spikes else self._bin_counts()
        self.lengths = [len(part) for part in self.bins.counts]
        if not sum(self.lengths):
            raise UserError(f"{self.neural.source.place} fills no whole bin. Lower --bin-ms.")

    def _load_signals(self) -> None:
        for field in (f for f in _SIGNALS if f in self.choice.fields):
            with self._fitting(field) as source:
                self.signals[field] = load_signal(field, source, self.neural, self.choice)

    def _bin_counts(self) -> Bins:
        bins = from_counts(self.neural, self.choice)
        if not (self.neural.by_trial or self.choice.questions):
            self.choice.end_s = float(bins.times[0].max(initial=0))
        self._load_signals()
        if not (bins.timed or self.neural.by_trial or self.choice.width_s):
            for times in self._movement_times()[:1]:
                check_assumed_width(len(bins.counts[0]), times[0], self.neural, self.choice)
        return bins

    def _bin_spikes(self) -> Bins:
        """Whichever clock has a plain unit, the spikes' or another, settles the rest."""
        neural, choice = self.neural, self.choice
        survey = survey_spikes(neural)
        if (tick_s := plain_tick_s(survey, neural, choice)) and not neural.by_trial:
            choice.end_s = survey.last * tick_s
        self._load_signals()
        ends_s, others_s = self._ends_s(), self._other_ends_s()
        tick_s = tick_s or tick_s_beside(survey, others_s, ends_s[0] > 0, neural, choice)
        check_runs_on(survey, tick_s, others_s, neural, choice)
        choice.end_s = None if neural.by_trial else survey.last * tick_s
        if choice.end_s and ends_s[0] > 10 * choice.end_s:
            choice.note(
                f"the spikes end at {choice.end_s:,.4g} s, but the movement at {ends_s[0]:,.4g} s. "
                f"Check that they are in one unit of time."
            )
        return from_spikes(neural, survey, tick_s, ends_s, choice)

    def build(self) -> Block:
        self._add_trials()
        for field in (f for f in self.signals if f not in ("trial", *TARGETS, *_EVENTS)):
            with self._fitting(field) as source:
                values, how = self._aligned(field)
                self.columns[field] = self._typed(field, values, source)
                self.choice.take(source, field + how)
        self._add_phases()
        moving = {field: self.columns[field] for field in MOVING if field in self.columns}
        if moving and not self.choice.home.versioned:
            self.columns |= without_idle_axes(moving, self.choice)
        dims = {field: self.columns[field].shape[1] for field in moving}
        if len(set(dims.values())) > 1 or max(dims.values(), default=0) > MAX_DIMS:
            found = ", ".join(f"{self.choice.fields[f].name} has {d}" for f, d in dims.items())
            raise UserError(
                f"{self.choice.home.file}: the movement needs one number of columns, at most 16: "
                f"{found}. Pick some, as in --map position=NAME[1:2]."
            )
        parts = self.bins.counts
        counts = np.concatenate(parts) if len(parts) > 1 else parts[0]
        channels = self._channels(counts.shape[1])
        block = Block(counts, self.bins.bin_s, self._time(), channels=channels, **self.columns)
        block = with_guesses_checked(block, self.choice)
        for field in [f for f in TARGETS if f in self.signals][:1]:
            with self._fitting(field):
                block = with_targets(block, field, self._aligned(field)[0], self.choice)
        return self._with_grid_labels(block)

    def _with_grid_labels(self, block: Block) -> Block:
        """Trials saved as repeats × directions say their direction only by their column."""
        entry = self.neural.source.first
        wanted = self.choice.options.directions or (self.choice.to_fit and block.dims is None)
        unlabelled = wanted and block.label is None
        if not (unlabelled and self.neural.by_trial and len(self.lengths) == np.prod(entry.shape)):
            return block
        if entry.is_vector:
            return block
        self.choice.note(f"each column of {entry.name} was taken for one label, from 1.")
        column = np.arange(len(self.lengths)) // entry.shape[0] + 1
        return replace(block, label=np.repeat(column, self.lengths).astype(str))

    @contextmanager
    def _fitting(self, field: str) -> Iterator[Source]:
        """What was only guessed from a name may be left out, but never the movement."""
        source = self.choice.fields[field]
        try:
            yield source
        except Misfit as misfit:
            moves = field in ("position", "velocity")
            if self.choice.is_sideways:
                return
            if field == "velocity" and not source.mapped and self._is_difference(misfit):
                self.choice.note(f"{source.name} is a row short, so velocity is derived anew.")
            elif moves and isinstance(misfit, Untimed):
                text = f"{misfit} If it is evenly sampled from the start, at how many Hz?"
                self.choice.ask(Question("kinematics_hz", text, "N"))
            elif moves:
                raise UserError(f"{misfit} Mend it, or leave it out: --map {field}=none.") from None
            elif source.mapped:
                raise UserError(f"{misfit} Check --map {field}.") from None
            else:
                self.choice.notes.append(f"{misfit} It was not taken for {field}.")

    def _is_difference(self, misfit: Misfit) -> bool:
        """Whether the velocity has a row fewer than the position, as diff() leaves it."""
        if not (isinstance(misfit, Untimed) and "position" in self.columns):
            return False
        pairs = zip(*(self.signals[f].parts for f in ("position", "velocity")), strict=True)
        return all(len(velocity) == max(len(position) - 1, 0) for position, velocity in pairs)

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
            finite = np.isfinite(values)
            axes = finite.any(axis=0)  # one that is never known is no axis, and goes later
            known = finite[:, axes].all(axis=1).mean() * axes.any()
            if self.signals[field].times and known < 0.9 and field in ("position", "velocity"):
                if known < 0.01 and np.isfinite(self.signals[field].parts[0]).mean() > 0.5:
                    raise Misfit(f"{source.place} and the counts hardly overlap in time.")
                self.choice.note(f"{field} is known in only {known:.0%} of the bins.")
            return values
        column = task.single(values, source)
        if field == "phase":
            return task.phase_names(column, source)
        if field in ("success", "click"):
            return task.outcomes(column, source)
        return column if field in TEXT_FIELDS else numbers(column, source)

    def _movement_times(self) -> list[list[Array]]:
        return [s.times for field, s in self.signals.items() if s.times and field in MOVING]

    def _ends_s(self) -> list[float]:
        timed = self._movement_times()
        ends = [[float(np.fmax.reduce(part, initial=np.nan)) for part in t] for t in timed]
        return ends[0] if ends else [np.nan] * len(self.neural.parts)

    def _other_ends_s(self) -> list[float]:
        """When the movement and the trials end, if they are surely in seconds."""
        # A hand that is sampled seconds apart is in another unit, whatever the file says.
        sparse = any(typical_step(times) >= PLAIN_STEP_S for times in self._movement_times())
        doubtful = sparse or self.choice.is_asking("time_unit")
        ends = [] if doubtful else [np.fmax.reduce(self._ends_s())]
        for source in (
            s for f, s in self.choice.fields.items() if f in ("trial_start", "trial_stop")
        ):
            if stated_tick_s(source, self.choice) == 1 and is_numeric(times := peek(source.first)):
                # Trials that last minutes are in another unit, whatever the file says.
                ends += [np.nanmax(times)] * bool(np.nanmax(times) < 100 * times.size)
        return [float(end) for end in ends if end > 0]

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
