"""The threads of `serve`: the site, the web server, and perhaps a bridge to MQTT."""

import errno
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import uvicorn

from motetrack_hil.errors import InputError

from .connections import Connection
from .web import Web

DEFAULT_PORT = 8750
_MOST_WAITING = 128  # to be accepted; each takes a descriptor before another is closed for it
_MOST_HEADER_BYTES = 1 << 14


def listen(address: str) -> socket.socket:
    """HOST:PORT, with either left out."""
    host, colon, port = address.rpartition(":")
    if (not colon and not port.isdigit()) or address.endswith("]"):
        host, port = address, ""
    if port and not (port.isascii() and port.isdigit() and int(port[:6]) <= 0xFFFF):
        raise InputError(f"--listen {address}: write HOST:PORT, as in 127.0.0.1:{DEFAULT_PORT}")
    host = host.strip("[]") or "127.0.0.1"
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, int(port or DEFAULT_PORT)), family=family)
    except (OSError, TypeError) as error:
        is_taken = getattr(error, "errno", None) == errno.EADDRINUSE
        cause = "that port is in use; name another" if is_taken else f"cannot listen there: {error}"
        raise InputError(f"--listen {address}: {cause}") from None


@contextmanager
def serving(
    web: Web,
    listener: socket.socket,
    workers: Sequence[Callable[[threading.Event], None]],
    stop: threading.Event,
) -> Iterator[Callable[[], bool]]:
    """Gives a test of whether every thread still runs."""
    config = uvicorn.Config(
        web.app,
        http=Connection,
        ws="none",
        lifespan="off",
        log_level="critical",  # a request's line may hold the token
        access_log=False,
        proxy_headers=False,
        server_header=False,
        h11_max_incomplete_event_size=_MOST_HEADER_BYTES,
        backlog=_MOST_WAITING,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    threads = [threading.Thread(target=server.run, args=([listener],), daemon=True)]
    threads += [threading.Thread(target=work, args=(stop,), daemon=True) for work in workers]
    for thread in threads:
        thread.start()
    try:
        yield lambda: all(thread.is_alive() for thread in threads)
    finally:
        stop.set()
        server.should_exit = True
        for thread in threads:
            thread.join(3)
