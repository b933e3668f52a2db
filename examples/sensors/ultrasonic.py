"""A sensor driver: an HC-SR04 ultrasonic ranger. Flash it with `--sensor` and this file's path."""

from time import sleep_us

from machine import Pin, time_pulse_us

_trigger = Pin(25, Pin.OUT, value=0)
_echo = Pin(26, Pin.IN)


def read() -> tuple[int | None, int | None, int | None]:
    """Bearing in microradians, range in tenths of a mm, RSSI in millidBm; None for no reading."""
    _trigger.on()
    sleep_us(10)
    _trigger.off()
    echo_us = time_pulse_us(_echo, 1, 25_000)
    if echo_us < 0:
        return None, None, None
    return None, echo_us * 343 // 200, None  # there and back at 343 m/s
