"""decoder-server demo"""

import os
import sys
import threading
import webbrowser
from collections.abc import Callable
from typing import Annotated, Any

import typer

from decoder_client import Control
from decoder_server.cli.output import JsonFlag, note
from decoder_server.cli.scratch import scratch_server
from decoder_server.cli.simulate import Dims, MethodOption, Seed, report, stoppable
from decoder_server.errors import UserError
from decoder_server.simulation import Participant, Rig, Subject, experiment, guided
from decoder_server.simulation.mouse import Mouse

HEADLESS_TRIALS = 24


def command(
    headless: Annotated[
        bool, typer.Option("--headless", help="No browser, and faster than real time.")
    ] = False,
    mouse: Annotated[
        bool, typer.Option("--mouse", help="Be the subject: your mouse drives the neurons.")
    ] = False,
    trials: Annotated[
        int | None,
        typer.Option(
            min=1,
            help=f"Score this many trials of brain control, then end. By default "
            f"{HEADLESS_TRIALS} if headless; otherwise it runs until Ctrl-C.",
        ),
    ] = None,
    seed: Seed = 0,
    dims: Dims = 2,
    method: MethodOption = "ole",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The dashboard's port; 0 picks a free one.")
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the dashboard in a browser.")] = True,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate a simulated subject, and watch it steer, or steer it yourself. Nothing is kept."""
    if mouse and (headless or dims != 2):
        raise UserError("--mouse needs a browser and 2 dimensions: drop --headless and --dims.")
    subject = Subject(seed, dims=dims)
    say = (lambda text: None) if as_json else note
    if headless:
        return report(_headless(subject, method, trials or HEADLESS_TRIALS, port, say), as_json)
    pointer = Mouse()
    with (
        stoppable(endless=trials is None),
        scratch_server(port, pointer.move) as server,
        Control(server.url) as control,
        Participant(server.listen, server.publish, subject, in_step=True) as player,
    ):
        say("Calibrating a simulated subject, many times faster than real time.")
        guided.calibrate(player, control, say, click=True, method=method, seed=seed)
        player.in_step = False
        screen = f"{server.url}/screen" + "?mouse=1" * mouse
        if mouse:  # the same neurons, with the visitor's eyes
            player.subject, player.view = Subject(seed, delay_s=Mouse.DELAY_S), pointer.view
        greeting = (
            f"The demo is running. Ctrl-C stops it.\n  Dashboard    {server.url}\n"
            f"  Screen       {screen}\n  Decoded out  {server.publish}"
        )
        print(greeting, file=sys.stderr if as_json else sys.stdout, flush=True)
        if browser:
            _open(screen if mouse else server.url)
        kind = "grid" if dims == 2 else "center-out"
        task: dict[str, Any] = {"kind": kind, "select": "click", "seed": seed}
        if trials:
            return report(guided.scored(player, control, trials=trials, **task), as_json)
        control.start_task(**task)
        player.play(until=lambda: False)


def _headless(
    subject: Subject, method: str, trials: int, port: int, say: Callable[[str], None]
) -> dict[str, Any]:
    """The subject runs its own task and waits out the fit, so a seed gives the same scores."""
    with (
        stoppable(endless=False),
        scratch_server(port) as server,
        Control(server.url) as control,
        Rig(server.listen, server.publish, subject, in_step=True, say=say) as rig,
    ):
        experiment.calibrate(rig, control, method)
        return experiment.scored(rig, control, trials)


def _open(url: str) -> None:
    # With no desktop, Python would start a text browser, which takes over the terminal.
    desktop = any(map(os.environ.get, ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY")))
    if desktop or sys.platform in ("win32", "darwin"):
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
