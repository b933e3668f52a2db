"""Limits on connections, so that those which are idle or stalled never keep a viewer out."""

import asyncio
import socket
from contextlib import suppress
from typing import Any, ClassVar

from uvicorn.protocols.http.h11_impl import H11Protocol

MOST_CONNECTIONS = 200
PATIENCE_S = 10.0  # for a request's head to come, and for a client to read again
_SEND_BUFFER_BYTES = 1 << 16  # left alone, the kernel would hide a stall for many minutes


class Connection(H11Protocol):
    """A newcomer is never refused. At the limit, the one that has done least is closed."""

    _open: ClassVar[dict["Connection", None]] = {}  # the oldest first

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        with suppress(OSError):
            own = transport.get_extra_info("socket")
            own.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        if len(self._open) >= MOST_CONNECTIONS:
            min(self._open, key=Connection._is_served)._drop()
        self._open[self] = None
        self._timer: asyncio.TimerHandle | None = None
        self._begin_waiting()

    def connection_lost(self, exc: Exception | None) -> None:
        self._open.pop(self, None)
        if self._timer:
            self._timer.cancel()
        super().connection_lost(exc)

    def on_response_complete(self) -> None:
        self._begin_waiting()
        super().on_response_complete()

    def pause_writing(self) -> None:
        self._begin_waiting()
        super().pause_writing()

    def _is_served(self) -> bool:
        cycle = self.cycle
        is_answering = cycle and not cycle.response_complete and not cycle.more_body
        return bool(is_answering and not self.flow.write_paused)

    def _begin_waiting(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self.loop.call_later(PATIENCE_S, self._lose_patience)

    def _lose_patience(self) -> None:
        """A body that is late has a limit of its own, with an answer."""
        if not self.cycle or self.cycle.response_complete or self.flow.write_paused:
            self._drop()

    def _drop(self) -> None:
        self._open.pop(self, None)
        self.transport.abort()
