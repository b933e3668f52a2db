"""The state as JSON, and as a stream of what changes in it."""

import asyncio
import json
import threading
import time
from collections.abc import AsyncIterator, Callable

from starlette.exceptions import HTTPException
from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from .view import View

MAX_STREAMS = 64
_PUSH_S = 0.2
_TURN_S = 5.0  # for which a stream keeps its place, when another client wants one


class CountedResponse(StreamingResponse):
    """It calls `at_end` however it ends, even if its client has gone before the first byte."""

    at_end: Callable[[], object]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            self.at_end()


class Streams:
    """Only the server's own thread uses it."""

    def __init__(self, view: View, stop: threading.Event) -> None:
        self._view, self._stop = view, stop
        self._opened_at: dict[object, float] = {}  # the oldest first
        self._parts: dict[str, str] = {}
        self._parts_at = -1.0

    def state(self) -> str:
        return _joined(self._latest())

    def refresh(self) -> None:
        """So that whoever has just changed the site reads the change."""
        self._parts_at = -1.0

    def open(self) -> StreamingResponse:
        """A client that has stopped reading looks like any other, so the oldest makes way."""
        now, ticket = time.monotonic(), object()
        if len(self._opened_at) >= MAX_STREAMS:
            oldest, opened_at = next(iter(self._opened_at.items()))
            if now - opened_at < _TURN_S:
                raise HTTPException(503, f"there are {MAX_STREAMS} streams already")
            del self._opened_at[oldest]
        self._opened_at[ticket] = now
        response = CountedResponse(self._changes(ticket), media_type="text/event-stream")
        response.at_end = lambda: self._opened_at.pop(ticket, None)
        return response

    async def _changes(self, ticket: object) -> AsyncIterator[str]:
        """Nothing queues for a client that stalls: it gets the newest when it reads again."""
        sent: dict[str, str] = {}
        yield "retry: 1000\n\n"
        while ticket in self._opened_at and not self._stop.is_set():
            parts = self._latest()
            if changed := {key: own for key, own in parts.items() if own != sent.get(key)}:
                yield f"data: {_joined(changed)}\n\n"
            sent = parts
            await asyncio.sleep(_PUSH_S)

    def _latest(self) -> dict[str, str]:
        """Each key of the state as JSON, made once for all clients."""
        if time.monotonic() - self._parts_at > _PUSH_S / 2:
            state = self._view.state() | {"made_at": round(time.time(), 3)}
            self._parts = {
                key: json.dumps(own, separators=(",", ":")) for key, own in state.items()
            }
            self._parts_at = time.monotonic()
        return self._parts


def _joined(parts: dict[str, str]) -> str:
    return "{" + ",".join(f'"{key}":{own}' for key, own in parts.items()) + "}"
