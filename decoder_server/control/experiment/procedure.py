"""The steps of a guided calibration, and when each is good enough. See docs/experiment.md."""

from dataclasses import replace
from typing import Any, Protocol

from decoder_server.control.experiment.runner import Run
from decoder_server.control.jobs.job import Job
from decoder_server.control.models.decoders import DecoderInfo
from decoder_server.control.models.experiment import NewCalibration, Step
from decoder_server.control.training import Training
from decoder_server.decoding.options import DEFAULT_METHOD, FitOptions
from decoder_server.errors import UserError
from decoder_server.tasks.task import Task, make_task

# The trials of each round. A step takes another round only if its score is not yet good.
WATCHED, WATCHED_WITH_PRIOR = (12, 8, 12, 16), (6, 6, 8, 12, 16)
TAKEN_OVER, TAKEN_OVER_WITH_PRIOR = (10, 10, 12), (6, 10, 12)
# Steering is sized in seconds, so that a slow subject is not kept longer than a quick one.
STEERED_S, STEERED_WITH_PRIOR_S = (55.0, 30.0, 30.0), (25.0, 30.0, 30.0)
FEWEST_STEERED, CHECKED = 8, 8

GOOD_ANGLE_DEG, USABLE_ANGLE_DEG = 55.0, 72.0  # held out; chance is 90
HOPELESS_AFTER_TRIALS = 20
GOOD_CLICK_HITS, USABLE_CLICK_HITS = 0.8, 0.5
GOOD_SUCCESS, USABLE_SUCCESS, HOPELESS_SUCCESS = 0.75, 0.5, 0.15
LEAST_PACE = 0.75  # hits a second with the tuning, as a share of those without
FIRST_ASSIST = 0.6
TARGET_RADIUS = 0.15  # of the extent
WATCHED_REACH_S = 1.5

_REST = "Rest for a moment."
_CHECK_THE_RIG = (
    "Check that the subject sees /screen and tries to move with the cursor, and that the "
    "channels carry spikes; then start again."
)


class Bench(Protocol):
    """What the steps need done. Each call may raise, to cancel them."""

    def begin(self, step: Step, message: str, cue: str) -> None: ...
    def note(self, text: str) -> None: ...
    def activate(self, id: str | None) -> None: ...
    def collect(self, task: Task, name: str, **assist: Any) -> Run: ...
    def finish(self, job: Job[DecoderInfo]) -> DecoderInfo: ...


class Procedure:
    def __init__(self, bench: Bench, training: Training, options: NewCalibration) -> None:
        self._bench, self._training, self._options = bench, training, options
        self.steps: list[Step] = ["watch", "fit", "take-over", "refit", "steer"]
        self.steps += ["tune", "check"] if options.tune else []
        self._blocks: list[str] = []
        self._trial_s = 0.0  # the mean of the last round
        self._and_click = ", and click on it" if options.click else ""

    def run(self) -> str:
        """Leave a good decoder active and say how it did, or raise UserError with what to try."""
        decoder = self._take_over(self._watch())
        decoder, run = self._steer(decoder)
        if self._options.tune:
            decoder, run = self._tune(decoder, run)
        return f"Decoder {decoder.id} is active. With no assist, the subject hit {_tally(run)}."

    def _watch(self) -> DecoderInfo:
        """The cursor drives itself, until a fit on what was watched can tell the direction."""
        options, watched = self._options, 0
        distance = 0.8 * options.extent
        for trials in WATCHED_WITH_PRIOR if options.prior else WATCHED:
            cue = f"Watch the cursor. Try to move it to each target{self._and_click}."
            self._bench.begin("watch", "The subject watches the cursor drive itself.", cue)
            task = self._task("center-out", trials, distance=distance, back=True, delay_s=0)
            self._collect(task, "watch", assist=1, assist_speed=distance / WATCHED_REACH_S)
            watched += trials
            self._bench.begin("fit", f"Fitting a decoder on {watched} watched trials.", _REST)
            try:
                decoder = self._bench.finish(self._fit("Calibration: fit"))
            except UserError as error:
                if watched >= HOPELESS_AFTER_TRIALS:
                    raise UserError(f"No decoder was fitted. {error} {_CHECK_THE_RIG}") from error
                self._bench.note(f"Watched {watched} trials: {error}")
                continue
            angle_deg = _angle_deg(decoder)
            self._bench.note(f"Watched {watched} trials: {_held_out(decoder)}.")
            if angle_deg <= GOOD_ANGLE_DEG:
                return decoder
            if watched >= HOPELESS_AFTER_TRIALS and angle_deg > (USABLE_ANGLE_DEG + 90) / 2:
                break
        if angle_deg <= USABLE_ANGLE_DEG:
            return decoder
        raise UserError(
            f"After {watched} trials, the counts say too little of where the subject means to "
            f"move: {_held_out(decoder)}. {_CHECK_THE_RIG}"
        )

    def _take_over(self, decoder: DecoderInfo) -> DecoderInfo:
        """Assist fades out, and ReFIT learns from it, until any click can be told as well."""
        options = self._options
        for trials in TAKEN_OVER_WITH_PRIOR if options.prior else TAKEN_OVER:
            self._bench.activate(decoder.id)
            cue = f"Move the cursor to each target{self._and_click}. The help will fade."
            self._bench.begin("take-over", "The subject takes over as assist fades.", cue)
            ramp = {"assist_ramp_trials": trials * 2 // 3, "assist_speed": 0.8 * options.extent}
            task = self._task("random-target", trials)
            run = self._collect(task, "take over", assist=FIRST_ASSIST, **ramp)
            decoder = self._refit(decoder, f"Took over, and hit {_tally(run)}")
            if _success(run) < USABLE_SUCCESS and _angle_deg(decoder) > USABLE_ANGLE_DEG:
                raise UserError(
                    f"As assist faded, the subject hit only {_tally(run)}, and the counts say too "
                    f"little: {_held_out(decoder)}. {_CHECK_THE_RIG}"
                )
            if _click_hits(decoder) >= GOOD_CLICK_HITS:
                break
        if _click_hits(decoder) < USABLE_CLICK_HITS:
            raise UserError(
                f"The click cannot be told from the counts: {_held_out(decoder)}. Have the "
                f"subject try another action, such as a squeeze, or calibrate without click."
            )
        return decoder

    def _steer(self, decoder: DecoderInfo) -> tuple[DecoderInfo, Run]:
        """Trials with no help at all. They are the decoder's held-out score in closed loop."""
        for seconds in STEERED_WITH_PRIOR_S if self._options.prior else STEERED_S:
            trials = max(round(seconds / self._trial_s), FEWEST_STEERED)
            run = self._unassisted("steer", decoder, trials)
            decoder = self._refit(decoder, f"Steered, and hit {_tally(run)}")
            if not HOPELESS_SUCCESS <= _success(run) < GOOD_SUCCESS:
                break
        if _success(run) < USABLE_SUCCESS:
            raise UserError(f"With no assist, the subject hit only {_tally(run)}. {_CHECK_THE_RIG}")
        return decoder, run

    def _tune(self, decoder: DecoderInfo, steered: Run) -> tuple[DecoderInfo, Run]:
        """The decoder works already, so a tuning that fails or does harm is only passed over."""
        self._bench.begin("tune", "Fitting the speed and smoothing to the subject.", _REST)
        try:
            job = self._training.tune(decoder.id, self._blocks[-1:], "Calibration: tuned")
            tuned = self._bench.finish(job)
        except UserError as error:
            self._bench.note(f"The decoder is not tuned. {error}")
            return decoder, steered
        checked = self._unassisted("check", tuned, CHECKED)
        self._bench.note(f"Tuned, and hit {_tally(checked)}.")
        kept_pace = checked.hits / checked.seconds >= LEAST_PACE * steered.hits / steered.seconds
        if kept_pace and _success(checked) >= USABLE_SUCCESS:
            return tuned, checked
        self._bench.note("The tuned decoder did worse, so the one before it is used.")
        self._bench.activate(decoder.id)
        return decoder, steered

    def _fit(self, name: str) -> Job[DecoderInfo]:
        options = self._options
        asked = FitOptions(
            method=options.method or DEFAULT_METHOD, intent="target", gate=True, click=options.click
        )
        return self._training.fit(self._blocks, asked, name, options.prior)

    def _refit(self, decoder: DecoderInfo, news: str) -> DecoderInfo:
        self._bench.begin("refit", "ReFIT, on all the trials so far.", _REST)
        name = "Calibration: ReFIT"
        if self._options.prior:  # a plain ReFIT knows only today's trials, which are then too few
            child = self._bench.finish(self._fit(name))
        else:
            child = self._bench.finish(self._training.refit(decoder.id, self._blocks, name))
        self._bench.note(f"{news}. After ReFIT: {_held_out(child)}.")
        return child

    def _unassisted(self, step: Step, decoder: DecoderInfo, trials: int) -> Run:
        self._bench.activate(decoder.id)
        cue = f"Move the cursor to each target{self._and_click}."
        self._bench.begin(step, "The subject steers with no assist.", cue)
        task = self._task("random-target", trials, hold_s=0, rest_s=0.2, dwell_s=0.5)
        return self._collect(replace(task, practice=False), step)

    def _collect(self, task: Task, name: str, **assist: Any) -> Run:
        run = self._bench.collect(task, name, **assist)
        assert run.block
        self._blocks = [*self._blocks, run.block]
        self._trial_s = run.seconds / (run.hits + run.misses)
        return run

    def _task(self, kind: Any, trials: int, **more: Any) -> Task:
        """Each trial has a rest for the gate to learn from, and a click that is only asked for."""
        options = self._options
        times = {"hold_s": 0.3, "rest_s": 0.3, "dwell_s": 0.6, "timeout_s": 6.0}
        return make_task(
            kind,
            select="click" if options.click else "dwell",
            practice=True,
            dims=options.dims,
            extent=options.extent,
            radius=TARGET_RADIUS * options.extent,
            trials=trials,
            seed=1000 * options.seed + len(self._blocks),
            **times | more,
        )


def _angle_deg(decoder: DecoderInfo) -> float:
    scores = decoder.scores
    if scores.better_than_chance and scores.angle_error_deg is not None:
        return scores.angle_error_deg
    return 90.0


def _click_hits(decoder: DecoderInfo) -> float:
    """The held-out share of clicks that it catches; 1 if none were asked for."""
    return float(decoder.click.hit_rate) if decoder.click else 1.0


def _held_out(decoder: DecoderInfo) -> str:
    scores = decoder.scores
    if not scores.better_than_chance:
        return "no better than chance on held-out trials"
    text = f"held-out R² {scores.r2:.2f}, angle error {scores.angle_error_deg:.0f}°"
    return text + (f", {_click_hits(decoder):.0%} of clicks caught" if decoder.click else "")


def _success(run: Run) -> float:
    return run.hits / (run.hits + run.misses)


def _tally(run: Run) -> str:
    return f"{run.hits} of {run.hits + run.misses} targets"
