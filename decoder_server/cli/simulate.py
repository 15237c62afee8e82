"""decoder-server simulate"""

import itertools
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from decoder_client import Control, ControlError, wire
from decoder_server.cli.output import JsonFlag, note, print_json
from decoder_server.decoding.options import METHODS, FitOptions
from decoder_server.errors import UserError
from decoder_server.simulation import Participant, Rig, Subject, experiment
from decoder_server.stream.sockets import reachable

ROUND = 8  # trials between two lines of progress

_SCORE_LINES = {
    "trials": "Unassisted trials  {}",
    "assisted_trials": "Assisted trials    {}",
    "success_rate": "Success rate       {:.0%}",
    "time_to_target_s": "Time to target     {:.2f} s",
    "path_efficiency": "Path efficiency    {:.2f}",
    "angle_error_deg": "Angle error        {:.1f} degrees",
    "throughput_bits_s": "Throughput         {:.2f} bits/s",
    "bit_rate": "Bit rate           {:.2f} bits/s",
}


def _option(name: str, help: str, panel: str | None = None, **more: Any) -> Any:
    variable = "DECODER_SERVER_" + name.upper().replace("-", "_")
    names = [f"--{name}", *more.pop("also", ())]
    return typer.Option(*names, help=help, envvar=variable, rich_help_panel=panel, **more)


def _known_method(name: str) -> str:
    """Refused now, rather than after the observation block."""
    options: dict[str, Any] = {"method": name}
    return FitOptions(**options).method


Seed = Annotated[int, typer.Option(min=0, help="Picks the subject, its noise and the targets.")]
Dims = Annotated[int, typer.Option(min=2, max=3, help="The workspace's dimensions.")]
MethodOption = Annotated[
    str, typer.Option(callback=_known_method, help=f"The method to fit: {', '.join(METHODS)}.")
]


def _trait(help: str) -> Any:
    return typer.Option(help=help, rich_help_panel="Subject")


def command(
    listen: Annotated[
        str, _option("listen", "Where the server takes counts.", "Server", also=["--to"])
    ] = wire.DEFAULT_LISTEN,
    publish: Annotated[
        str, _option("publish", "Where it publishes.", "Server", also=["--from"])
    ] = wire.DEFAULT_PUBLISH,
    url: Annotated[
        str, _option("url", "Its REST address, for --calibrate.", "Server")
    ] = "http://127.0.0.1:8000",
    token: Annotated[str | None, _option("token", "Its REST token.", "Server")] = None,
    keys: Annotated[Path | None, _option("keys", "Its folder of CURVE keys.", "Server")] = None,
    timeout_s: Annotated[
        float | None,
        _option("timeout-s", "How long to wait for it; by default for ever.", "Server", min=1),
    ] = None,
    follow: Annotated[
        bool, _option("follow", "Send only counts, and do the server's tasks and calibrations.")
    ] = False,
    calibrate: Annotated[
        bool, _option("calibrate", "First observe, fit, activate and turn assist off.")
    ] = False,
    method: MethodOption = "ole",
    trials: Annotated[
        int | None, typer.Option(min=1, help="End after this many, not counting calibration.")
    ] = None,
    in_step: Annotated[
        bool, typer.Option("--in-step", help="Run as fast as the server answers.")
    ] = False,
    seed: Seed = 0,
    dims: Dims = 2,
    channels: Annotated[int, _trait("The number of units.")] = 96,
    lopsided: Annotated[float, _trait("The share of units that prefer one direction.")] = 0.3,
    depth: Annotated[float, _trait("Scales the strength of every unit's tuning.")] = 1.0,
    delay_s: Annotated[float, _trait("How late the subject sees the screen.")] = 0.2,
    drift_deg: Annotated[float, _trait("How far preferred directions wander in a minute.")] = 0,
    drift_hz: Annotated[float, _trait("How far baselines wander in a minute.")] = 0,
    lost_channels: Annotated[int, _trait("How many channels go silent.")] = 0,
    lost_after_s: Annotated[float, _trait("When they do.")] = 120,
    as_json: JsonFlag = False,
) -> None:
    """Rehearse against a running server, with a simulated subject in a center-out task."""
    if follow and (calibrate or trials):
        raise UserError("With --follow, the server runs the trials: drop --calibrate and --trials.")
    subject = Subject(
        seed,
        dims=dims,
        channels=channels,
        lopsided=lopsided,
        depth=depth,
        delay_s=delay_s,
        drift_deg=drift_deg,
        drift_hz=drift_hz,
        lost_channels=lost_channels,
        lost_after_s=lost_after_s,
    )
    if not re.fullmatch(r"https?://([\w.-]+|\[[\da-fA-F:]+\])(:\d{1,5})?(/\S*)?", url):
        raise UserError(f"--url takes the form http://127.0.0.1:8000; got {url}.")
    say = (lambda text: None) if as_json else note
    listen, publish = reachable(listen), reachable(publish)
    say(f"Waiting for a server at {listen} and {publish}. 'decoder-server serve' starts one.")
    joining: dict[str, Any] = {"in_step": in_step, "keys": keys, "timeout_s": timeout_s}
    if follow:
        with stoppable(endless=True), Participant(listen, publish, subject, **joining) as player:
            say("Connected. The subject waits for a calibration or a task from the dashboard.")
            return player.play(until=lambda: False)
    with (
        stoppable(endless=trials is None),
        Control(url, token=token) as control,
        Rig(listen, publish, subject, say=say, **joining) as rig,
    ):
        say(f"Connected. The subject has {channels} channels and works in {dims}-D.")
        if calibrate:
            _check_same_server(control, rig)
            experiment.calibrate(rig, control, method)
        elif in_step and not (rig.status["decoder"] or rig.status["assist"]):
            raise UserError(
                "--in-step needs an answer to every bin, and the server has no decoder or assist. "
                "Add --calibrate, activate a decoder, or set assist to 1."
            )
        # Otherwise no block is opened, as the experimenter will want to collect their own.
        own_block = calibrate and trials
        report(
            experiment.scored(rig, control, own_block) if own_block else perform(rig, trials),
            as_json,
        )


def perform(rig: Rig, trials: int | None) -> dict[str, Any]:
    """Run the task, for ever if `trials` is None, and tally its own verdicts."""
    own: list[bool] = []
    hits = helped = 0
    for done in itertools.islice(itertools.count(1), trials):
        (success,) = rig.run(1)
        own += [] if rig.assisted else [success]
        hits, helped = hits + success, helped + rig.assisted
        if done % ROUND == 0:
            rig.say(f"Trials {done - ROUND + 1} to {done}: {hits} hit, {helped} assisted.")
            hits = helped = 0
    rate = sum(own) / len(own) if own else None
    return {"trials": len(own), "assisted_trials": done - len(own), "success_rate": rate}


def report(scores: dict[str, Any], as_json: bool) -> None:
    if as_json:
        return print_json(scores)
    for name, line in _SCORE_LINES.items():
        if scores.get(name) is not None:
            print(line.format(scores[name]))


@contextmanager
def stoppable(endless: bool) -> Iterator[None]:
    """SIGTERM unwinds like Ctrl-C. For a run with no end of its own, that is no failure."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        raise typer.Exit(0 if endless else 130) from None
    except ControlError as error:
        raise UserError(str(error)) from None


def _check_same_server(control: Control, rig: Rig) -> None:
    """With several servers on a machine, the default --url may be one with a real subject."""
    if control.status()["run"] != rig.status["run"]:
        raise UserError(
            f"{control.url} is not the server that the subject is connected to. "
            f"Give that server's address with --url."
        )
