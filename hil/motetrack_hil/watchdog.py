"""Notice firmware that never ends its step."""

import threading
from collections.abc import Callable

_POLL_S = 0.5


class Watchdog:
    """Calls `on_timeout`, from its own thread, once one `with` block has lasted `limit_s`."""

    def __init__(
        self, limit_s: float, clock: Callable[[], float], on_timeout: Callable[[], None]
    ) -> None:
        self.limit_s = limit_s
        self.has_fired = False
        self._edges = 0  # odd inside a block
        self._closed = threading.Event()
        threading.Thread(target=self._watch, args=(clock, on_timeout), daemon=True).start()

    def __enter__(self) -> None:
        self._edges += 1

    def __exit__(self, *_: object) -> None:
        self._edges += 1

    def close(self) -> None:
        self._closed.set()

    def _watch(self, clock: Callable[[], float], on_timeout: Callable[[], None]) -> None:
        edges, waited_s, read_s = 0, 0.0, clock()
        while not self._closed.wait(_POLL_S):
            last_s, read_s = read_s, clock()
            # A machine that was suspended has not been waiting.
            waited_s += min(read_s - last_s, 2 * _POLL_S)
            if edges != self._edges or not edges & 1:
                edges, waited_s = self._edges, 0.0
            elif waited_s > self.limit_s:
                self.has_fired = True
                on_timeout()
                return
