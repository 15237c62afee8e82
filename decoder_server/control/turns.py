"""Everything that the event loop is asked for waits its turn, except the stop switch."""

import asyncio

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_STOP_ROUTE = ("PATCH", "/v1/settings")
_STOP_PASSES = 6  # of the event loop, from a new connection to its answer


class Turns:
    """One turn at a time, with idle passes of the event loop between those of a crowd.

    A stop then meets only a turn or two on its way, however many callers there are.
    """

    def __init__(self) -> None:
        self._queue = asyncio.Lock()
        # Held around a thread that computes, since each such thread vies for Python's lock.
        self.short_work, self.long_work = asyncio.Lock(), asyncio.Lock()
        # A crowd that waited in threads would wake all at once, and make one long pass.
        self.syncing, self.changing = asyncio.Lock(), asyncio.Lock()

    async def take(self) -> None:
        passes = _STOP_PASSES if self._queue.locked() else 1
        async with self._queue:
            for _ in range(passes):
                await asyncio.sleep(0)


class Queueing:
    """Each request takes a turn to begin, and another for each further piece of its body."""

    def __init__(self, app: ASGIApp, turns: Turns) -> None:
        self._app, self._turns = app, turns

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if scope["method"] == "GET":
            await self._turns.take()
            if (first := await receive())["type"] == "http.disconnect":
                return  # nobody is left to read the answer
        else:
            first = await receive()  # now, so that it counts even if its sender does not wait
            if not _may_be_stop(scope, first):
                await self._turns.take()
        unread = [first]

        async def in_turn() -> Message:
            message = unread.pop() if unread else await receive()
            if message.get("more_body") and not _may_be_stop(scope, message):
                await self._turns.take()
            return message

        await self._app(scope, in_turn, send)


def _may_be_stop(scope: Scope, message: Message) -> bool:
    """A release counts too: its route must see it before any later stop, and then queues it."""
    if (scope["method"], scope["path"]) != _STOP_ROUTE:
        return False
    body = message.get("body", b"")
    is_plain = not message.get("more_body") and b"\\" not in body and b"\0" not in body
    return b"stop" in body or not is_plain
