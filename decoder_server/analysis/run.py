"""Every analysis that some blocks support, as one JSON result."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from zlib import crc32

import numpy as np

from decoder_server.analysis.channels import channel_groups
from decoder_server.analysis.findings import Findings, Json, Unsupported, plain
from decoder_server.analysis.lags import Lags
from decoder_server.analysis.movements import find_movements
from decoder_server.analysis.options import AnalysisOptions
from decoder_server.analysis.pooling import mirror_block, pool_blocks
from decoder_server.analysis.recording import Recording, read_rates
from decoder_server.analysis.sections import population, speed, units, workspace
from decoder_server.analysis.sections.time_course import time_course_section
from decoder_server.analysis.spaces import preferred_direction_test, random_space_test
from decoder_server.analysis.summary import summarize
from decoder_server.analysis.trials import Trials, cut_pieces, cut_trials
from decoder_server.blocks.block import Array, Block
from decoder_server.decoding.fitting.scores import unit as normalize
from decoder_server.errors import UserError

SECTIONS = ("tuning", "population", "time_course", "space_tests", "speed", "workspace")
WIDEST_TIMED_BIN_S = 0.1


def analyze(
    blocks: Sequence[Block],
    options: AnalysisOptions | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Json:
    """Describe the first block, and compare each later one with it. See docs/analysis.md."""
    options, report = options or AnalysisOptions(), progress or (lambda fraction, step: None)
    blocks = _prepare(blocks, options)
    run = _Run(blocks[0], options)
    steps = {
        "Searching for lags": run.find_lags,
        "Fitting the tuning": run.fit_tuning,
        "Following speed": run.follow_speed,
        "Scoring the population vector": run.score_population,
        "Testing the space": run.test_space,
        "Comparing blocks": lambda: run.compare_blocks(blocks[1:]),
        "Comparing regions": run.compare_regions,
    }
    for done, (name, step) in enumerate(steps.items()):
        report(done / len(steps), name)
        step()
    result = plain(
        {
            "blocks": [_describe(block) for block in blocks],
            "options": asdict(options),
            **asdict(run.findings),
            **run.result,
        }
    )
    report(1.0, "Summing up")
    return {"summary": summarize(result), **result}


def _prepare(blocks: Sequence[Block], options: AnalysisOptions) -> list[Block]:
    if not blocks:
        raise UserError("There is nothing to analyse. Give at least one block.")
    if empty := [number for number, block in enumerate(blocks, 1) if not len(block)]:
        raise UserError(f"Block {empty[0]} has no bins, so there is nothing to analyse.")
    if max(options.mirror, default=0) > len(blocks):
        raise UserError(
            f"mirror names block {max(options.mirror)}, but the last block is {len(blocks)}."
        )
    blocks = [mirror_block(b) if n in options.mirror else b for n, b in enumerate(blocks, 1)]
    return [pool_blocks(blocks)] if options.pool and len(blocks) > 1 else blocks


def _describe(block: Block) -> Json:
    return {
        "bins": len(block),
        "bin_s": block.bin_s,
        "channels": block.n_channels,
        "dims": block.dims,
        "trials": len(block.trials()),
    }


def _cut(
    recording: Recording, options: AnalysisOptions, findings: Findings, lags: Lags | None = None
) -> Trials:
    """The block's own trials, or else pieces of its movement."""
    try:
        return cut_trials(recording, options.space, findings)
    except Unsupported:
        if recording.velocity is None:
            raise
    with suppress(Unsupported):
        lags = lags or speed.search_lags(recording, options.alpha)
    everyone = np.arange(recording.block.n_channels)
    return cut_pieces(recording, lags.common_lag_s(everyone) if lags else 0)


class _Run:
    """The first block's analyses, in order. Each step leaves what the later ones build on."""

    def __init__(self, block: Block, options: AnalysisOptions) -> None:
        self.options, self.findings = options, Findings()
        self.groups = channel_groups(block.channel_names, options.groups)
        self.recording = read_rates(block, self.findings)
        self.result: Json = dict.fromkeys(SECTIONS) | {"rotations": [], "other_blocks": []}
        self.result["units"] = units.bare_units(self.recording)
        self.lags: Lags | None = None
        self.side: workspace.Side | None = None
        self.onsets: Array | None = None
        self.fits: population.Fits = []

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that leaving one analysis out changes no other."""
        return np.random.default_rng([self.options.seed, crc32(purpose.encode())])

    def add_to_units(self, records: list[Json]) -> None:
        for unit, record in zip(self.result["units"], records, strict=False):
            unit.update(record)

    def find_lags(self) -> None:
        with self.findings.attempt("Speed and lag"):
            self.lags = lags = speed.search_lags(self.recording, self.options.alpha)
            self.add_to_units(units.unit_lags(lags, self.options.alpha))
            if self.recording.block.bin_s > WIDEST_TIMED_BIN_S:
                self.findings.note("Bins over 100 ms wide give only a rough lag.")
            rng, everyone = self.rng("lags"), np.arange(len(lags.lag_s))
            self.result["speed"] = speed.lag_section(lags, everyone, self.options, rng) | {
                "lags_tried_s": lags.tried_s,
                "groups": [
                    {"name": name, **speed.lag_section(lags, channels, self.options, rng)}
                    for name, channels in self.groups.items()
                ],
            }

    def fit_tuning(self) -> None:
        with self.findings.attempt("Tuning, and all that builds on it"):
            trials = _cut(self.recording, self.options, self.findings, self.lags)
            tuning = trials.fit(self.options.alpha)
            self.side = workspace.Side("block 1", trials, tuning)
            self.add_to_units(units.unit_tuning(trials, tuning))
            self.result["tuning"] = units.tuning_summary(trials, tuning, self.findings) | {
                "groups": [
                    {"name": name, "channels": channels, **units.census(tuning, channels)}
                    for name, channels in self.groups.items()
                ]
            }

    def follow_speed(self) -> None:
        if not self.side or self.recording.velocity is None:
            return
        with self.findings.attempt("Speed profiles and neural trajectories"):
            movements = find_movements(self.recording, self.side.trials)
            self.onsets = movements.onset
            if self.lags:
                whole = self.result["speed"]
                parts = {"": whole} | {f" of {group['name']}": group for group in whole["groups"]}
                rest = (self.lags.tried_s, self.options.alpha, self.rng("speed"), self.findings)
                self.add_to_units(
                    speed.add_movement_analyses(parts, movements, self.side.trials, *rest)
                )

    def score_population(self) -> None:
        if not self.side:
            return
        trials, tuning, rng = self.side.trials, self.side.tuning, self.rng("population")
        folds = trials.folds(population.FOLDS, rng)
        self.fits = fits = population.held_out_fits(trials, folds, self.options.alpha)
        with self.findings.attempt("The population vector and the OLE"):
            self.result["population"] = population.population_section(
                trials, tuning, fits, self.options, rng, self.findings
            )
            with self.findings.attempt("The vector bin by bin"):
                self.result["time_course"] = time_course_section(
                    self.recording, trials, tuning, fits, self.onsets, self.findings
                )

    def test_space(self) -> None:
        if not self.side or not self.result["population"]:
            return
        tuning, rng, resamples = self.side.tuning, self.rng("space"), self.options.resamples
        means, directions = tuning.mean_rates, normalize(tuning.mean_directions)
        votes = means[:, tuning.tuned], tuning.preferred[tuning.tuned]
        real = preferred_direction_test(*votes, directions, rng, resamples)
        self.result["space_tests"] = tests = {
            "random_spaces": None,
            "preferred_directions": real | population.held_out_votes(self.side.trials, self.fits),
        }
        with self.findings.attempt("The test against random spaces"):
            alpha = self.options.alpha
            tests["random_spaces"] = random_space_test(means, directions, rng, alpha, resamples)

    def compare_regions(self) -> None:
        if not self.side:
            return
        with self.findings.attempt("Comparison between regions"):
            self.result["workspace"], rotations = workspace.compare_regions(
                self.side.trials, self.options, self.rng("regions"), self.findings
            )
            self.result["rotations"] += rotations

    def compare_blocks(self, later: list[Block]) -> None:
        for number, block in enumerate(later, 2):
            with self.findings.attempt(f"Rotation from block 1 to block {number}"):
                self._compare_block(block, f"block {number}")

    def _compare_block(self, block: Block, name: str) -> None:
        if not self.side:
            raise Unsupported("tuning in block 1")
        first, alpha = self.recording.block, self.options.alpha
        rng, own = self.rng(name), Findings()
        trials = _cut(read_rates(block, own), self.options, own)
        for text in own.notes:
            self.findings.note(f"In {name}: {text}")
        other = workspace.Side(name, trials, trials.fit(alpha))
        described = workspace.describe_side(other, alpha, rng)
        for unit, channel in zip(described["units"], block.channel_names, strict=True):
            unit["name"] = channel
        self.result["other_blocks"].append(described)
        if trials.directions.shape[1] != self.side.trials.directions.shape[1]:
            raise Unsupported("the same number of dimensions in both blocks")
        named = first.channels is not None and block.channels is not None
        mine, theirs = workspace.shared_channels(first.channel_names, block.channel_names, named)
        a, b = self.side.of_channels(mine, alpha), other.of_channels(theirs, alpha)
        rotation = workspace.compare_directions(a, b, mine, self.options, rng)
        anova = None
        with self.findings.attempt(f"ANOVA of block 1 and {name} × direction"):
            anova = workspace.compare_rates([a, b], alpha) | {"channels": mine}
        self.result["rotations"].append({"between": "blocks", **rotation, "anova": anova})
