"""decoder-server replay"""

import signal
from pathlib import Path
from typing import Annotated

import typer

from decoder_client import Publisher, wire
from decoder_server.blocks import ReadOptions
from decoder_server.cli.output import JsonFlag, note, print_json, progress
from decoder_server.cli.reading import load_blocks, reads_blocks
from decoder_server.errors import UserError
from decoder_server.rigs.replay import Player
from decoder_server.stream.session import REPLAY


@reads_blocks
def command(
    block: Annotated[Path, typer.Argument(help="The recording to play.")],
    read: ReadOptions,
    to: Annotated[str, typer.Option(help="The server's --listen address.")] = wire.DEFAULT_LISTEN,
    speed: Annotated[float, typer.Option(help="Times real time; 0 does not wait.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    keys: Annotated[Path | None, typer.Option(help="The folder of CURVE keys.")] = None,
    timeout_s: Annotated[float, typer.Option(min=0, help="How long to wait for a server.")] = 30,
    as_json: JsonFlag = False,
) -> None:
    """Play a recording into a server, as a live source would."""
    (recording,) = load_blocks([block], read, quiet=as_json)
    player = Player(recording, speed, loop)
    source = f"{REPLAY} {block.name}"[: wire.MAX_TEXT].encode(errors="replace").decode()
    with Publisher(
        to, bin_s=recording.bin_s, source=source, keys=keys, timeout_s=0, lossless=True
    ) as publisher:
        if not publisher.wait_connected(min(timeout_s, 1)) and not as_json:
            note(f"Waiting for a server at {to}.")
        if not publisher.wait_connected(max(timeout_s - 1, 0)):
            raise UserError(
                f"No server subscribed at {to} within {timeout_s:g} s. Start one with "
                f"'decoder-server serve', and check its --listen address and keys."
            )
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: player.stop())
        with progress(quiet=as_json) as report:
            player.play(publisher, report)
    if as_json:
        return print_json({"bins": player.sent, "to": to, "finished": not player.stopped})
    print(f"Sent {player.sent:,} bins to {to}.")
