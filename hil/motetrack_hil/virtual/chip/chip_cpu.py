"""Runs on MicroPython: a processor on which work takes as long as the cost table says."""

import json
from time import sleep_us, ticks_diff, ticks_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_prices_ns: "dict[str, Any]" = {}


def set_prices(text: str) -> None:
    """JSON: the three prices of each term of work under "terms"; see speed.py."""
    _prices_ns.update(json.loads(text))


def finish_collection(began_at: "Any") -> None:
    _finish(began_at, _prices_ns["collection"])


def slow_the_firmware() -> None:
    """Meter the main loop's motes. The loop must not load before the kernels are chosen."""
    try:
        startup = _module("startup")
    except Exception:  # there is no firmware, or main.py will say what is wrong with it
        return
    choose_kernels = startup.choose_kernels

    def choose_and_meter(build: "Any", optional: "list[str]") -> "Any":
        kernels = choose_kernels(build, optional)
        _meter_motes_of(_module("loop").Loop)
        if "correlation" in optional:
            _slow_bearings(_module("sound").Correlator)
        return kernels

    startup.choose_kernels = choose_and_meter


def _module(name: str) -> "Any":
    return getattr(__import__("mote." + name), name)


def _finish(began_at: "Any", price_ns: int) -> None:
    """The time that the host took is part of the price."""
    left_us = price_ns // 1000 - ticks_diff(ticks_us(), began_at)
    if left_us > 0:
        sleep_us(left_us)


def _slow_bearings(correlator_class: "Any") -> None:
    bearing_urad = correlator_class.bearing_urad

    def slowly(correlator: "Any") -> "Any":
        began_at = ticks_us()
        found = bearing_urad(correlator)
        per_pair, per_lag = _prices_ns["sound"]
        pairs = range(len(correlator.rings))
        _finish(began_at, sum(per_pair + per_lag * correlator.lags_tried(p) for p in pairs))
        return found

    correlator_class.bearing_urad = slowly


def _meter_motes_of(loop_class: "Any") -> None:
    new_mote = loop_class.new_mote

    def new_metered(loop: "Any", config: "Any", now: int, observer: "Any") -> "Any":
        stopwatch = _Stopwatch(observer)
        return stopwatch.fit(new_mote(loop, config, now, stopwatch.observe))

    loop_class.new_mote = new_metered


class _Stopwatch:
    """It is one mote's observer and signer, and passes both on."""

    def __init__(self, observer: "Any") -> None:
        self._meter = _module("meter").Meter()
        self._observer = observer

    def fit(self, mote: "Any") -> "Any":
        self._mote = mote
        self._signer, mote.frames.signer = mote.frames.signer, self
        for name, term in (("on_timer", "timer"), ("on_frame", "frame"), ("on_scan", "readings")):
            setattr(mote, name, self._timed(getattr(mote, name), _prices_ns[term]))
        return mote

    def digest(self, frame: bytearray, size: int) -> "Any":
        self._meter.hashed(size)
        return self._signer.digest(frame, size)

    def observe(self, mote: "Any", event: int) -> None:
        self._meter.observe(mote, event)
        if self._observer:
            self._observer(mote, event)

    def _timed(self, call: "Any", term: int) -> "Callable[..., None]":
        def step(*arguments: "Any") -> None:
            began_at = ticks_us()
            self._meter.begin(self._mote, term, arguments[2] if term == _prices_ns["frame"] else 0)
            call(*arguments)
            price_ns = 0
            for word in self._meter.end():
                each, per_first, per_second = _prices_ns["terms"][word & 127]
                price_ns += each + per_first * (word >> 7 & 255) + per_second * (word >> 15)
            _finish(began_at, price_ns)

        return step
