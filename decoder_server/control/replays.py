"""Stored blocks played into the engine's own socket, as any source would send them."""

import threading
from dataclasses import dataclass

from decoder_client import Publisher
from decoder_server.blocks import Block
from decoder_server.control.engine.supervisor import Supervisor
from decoder_server.control.errors import Conflict, NotFound
from decoder_server.control.models.blocks import NewReplay, ReplayChange, ReplayInfo
from decoder_server.control.models.common import changed
from decoder_server.control.storage.folder import new_id
from decoder_server.rigs.replay import Player
from decoder_server.stream.session import REPLAY
from decoder_server.stream.sockets import reachable

MAX_REMEMBERED = 64


@dataclass
class _Replay:
    facts: ReplayInfo
    player: Player | None  # dropped at the end, and its block with it
    thread: threading.Thread

    def card(self) -> ReplayInfo:
        if (player := self.player) is None:
            return self.facts
        return changed(
            self.facts,
            state="paused" if player.paused else "playing",
            bin=player.row,
            sent=player.sent,
            speed=player.speed,
            loop=player.loop,
        )


class Replays:
    def __init__(self, engine: Supervisor) -> None:
        self._engine = engine
        self._replays: dict[str, _Replay] = {}
        self._lock = threading.Lock()

    def cards(self) -> list[ReplayInfo]:
        return [replay.card() for replay in self._replays.copy().values()]

    def card(self, id: str) -> ReplayInfo:
        return self._get(id).card()

    def current(self) -> ReplayInfo | None:
        return next((r.card() for r in self._replays.copy().values() if r.player), None)

    def refuse_if_busy(self) -> None:
        if other := self.current():
            raise Conflict(f"Replay {other.id} is {other.state}. Delete it first.")
        self._refuse_if_live(None)

    def start(self, asked: NewReplay, block: Block) -> ReplayInfo:
        with self._lock:
            self.refuse_if_busy()
            facts = ReplayInfo(
                **dict(asked),
                id=(id := new_id()),
                state="playing",
                bin=0,
                bins=len(block),
                sent=0,
                error=None,
                damage=block.damage or None,
            )
            player = Player(block, asked.speed, asked.loop)
            thread = threading.Thread(target=self._play, args=(id,), name="replay", daemon=True)
            for old in list(self._replays)[:-MAX_REMEMBERED]:
                del self._replays[old]
            replay = self._replays[id] = _Replay(facts, player, thread)
            card = replay.card()
            thread.start()
            return card

    def change(self, id: str, changes: ReplayChange) -> ReplayInfo:
        replay = self._get(id)
        if (player := replay.player) is None:
            raise Conflict(f"Replay {id} has ended. Start another.")
        if changes.paused is False:
            self._refuse_if_live(id)
        player.change(changes.paused, changes.bin, changes.speed, changes.loop)
        return replay.card()

    def delete(self, id: str) -> None:
        replay = self._get(id)
        if player := replay.player:
            player.stop()
            replay.thread.join()
        self._replays.pop(id, None)

    def close(self) -> None:
        for id in list(self._replays):
            self.delete(id)

    def _get(self, id: str) -> _Replay:
        if (replay := self._replays.get(id)) is None:
            raise NotFound(f"There is no replay {id[:40]!r}. GET /v1/replays lists them.")
        return replay

    def _refuse_if_live(self, id: str | None) -> None:
        self._engine.sync()
        status = self._engine.status
        if status.streaming and status.source != f"{REPLAY} {id}":
            name = f" ('{status.source}')" if status.source else ""
            raise Conflict(f"A live source{name} is streaming. Stop it before replaying.")

    def _play(self, id: str) -> None:
        replay, options = self._replays[id], self._engine.options
        player = replay.player
        assert player
        failure = None
        try:
            with Publisher(
                reachable(options.listen),
                bin_s=player.block.bin_s,
                source=f"{REPLAY} {id}",
                keys=options.keys,
                lossless=True,
            ) as publisher:
                player.play(publisher)
        except (OSError, ValueError) as error:
            failure = str(error)
        finally:
            state = "failed" if failure else "finished"
            replay.facts, replay.player = changed(replay.card(), state=state, error=failure), None
