"""The bridge to an MQTT broker, through paho-mqtt. Everything is said again after a
reconnection."""

import json
import os
import random
import ssl
import threading
import time
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from motetrack_hil.errors import InputError

from ..tables.text_file import read_text
from .home_assistant import Topics
from .view import View

PASSWORD_VARIABLE = "MOTETRACK_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_PUBLISH_S = 0.5
_KEEPALIVE_S = 15
_MOST_QUEUED = 5000


class Bridge:
    def __init__(
        self, view: View, url: str, password_file: Path | None, authority: Path | None, prefix: str
    ) -> None:
        try:
            import paho.mqtt.client as paho
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise InputError(
                "--mqtt needs paho-mqtt: install motetrack with its `mqtt` extra"
            ) from None
        if not prefix or set(prefix) & set("+#\0"):
            raise InputError("--discovery-prefix should be a topic without + or #")
        self._view, self._topics = view, Topics(view.scenario, prefix)
        self._address, user, is_secure = _parse(url)
        self._client = client = paho.Client(CallbackAPIVersion.VERSION2)
        password = (
            read_text(password_file).strip("\n")
            if password_file
            else os.environ.get(PASSWORD_VARIABLE)
        )
        if user:
            client.username_pw_set(user, password)
        if authority and not is_secure:
            raise InputError("--mqtt-ca is for an address that begins mqtts://")
        try:
            if is_secure:
                client.tls_set_context(ssl.create_default_context(cafile=authority))
        except OSError as error:
            raise InputError(f"--mqtt-ca {authority}: {error.strerror or error}") from None
        client.will_set(self._topics.status, "offline", qos=1, retain=True)
        client.reconnect_delay_set(1, 10)
        client.max_queued_messages_set(_MOST_QUEUED)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_connect_fail = lambda *_: self._say(
            "cannot reach the broker" + ", or cannot trust its certificate" * is_secure
        )
        client.on_disconnect = self._on_disconnect
        self._has_user, self._has_password = bool(user), bool(password)
        view.mqtt = {"is_connected": False, "text": "connecting"}
        self._said = ""
        self._repeat_at: float | None = None
        self._published: dict[str, str] = {}
        self._left_over: set[str] = set()  # topics that the broker has kept from an earlier run
        self._kept: set[str] = set()  # those of them that may be wanted again
        self._last_event = 0

    def run(self, stop: threading.Event) -> None:
        client = self._client
        client.connect_async(*self._address, _KEEPALIVE_S)
        client.loop_start()
        while not stop.wait(_PUBLISH_S):
            state = self._view.state()
            for event in state["events"]:  # these wait for a broker that is away
                if event["number"] > self._last_event:
                    self._last_event = event["number"]
                    client.publish(self._topics.event, json.dumps(event), qos=1)
            if client.is_connected():
                self._publish(state)
        client.on_disconnect = None
        if client.is_connected():
            client.publish(self._topics.status, "offline", qos=1, retain=True).wait_for_publish(1)
        client.disconnect()
        client.loop_stop()

    def _publish(self, state: dict[str, Any]) -> None:
        topics = self._topics
        is_deaf = state["source"]["kind"] == "board" and "port" not in state["source"]
        wanted = (
            topics.configs(state)
            | topics.states(state)
            | {topics.status: "offline" if is_deaf else "online"}
        )
        known = self._published
        if self._repeat_at is not None and time.monotonic() >= self._repeat_at:
            self._repeat_at, known = None, {}
        gone = (self._published.keys() | self._kept) - wanted.keys()
        while self._left_over:
            gone |= {self._left_over.pop()} - wanted.keys()
        self._kept = {topic for topic in gone if topics.may_return(topic, state)}
        for topic, payload in (dict.fromkeys(sorted(gone - self._kept), "") | wanted).items():
            if known.get(topic) != payload:
                self._client.publish(topic, payload, retain=True)
        self._published = wanted

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason: Any, properties: Any
    ) -> None:
        if reason.is_failure:
            self._say(f"the broker refuses: {reason}. {self._remedy()}")
            return
        self._say("connected")
        topics = self._topics
        client.subscribe(
            [(own, 0) for own in (topics.birth, topics.own_configs, topics.own_states)]
        )
        self._repeat_at = 0

    def _on_disconnect(self, *_: Any) -> None:
        if self._said == "connected":
            self._say("the connection to the broker was lost")
        elif "refuses" not in self._said:  # some brokers refuse without a word
            self._say(f"the broker refuses, by closing the connection. {self._remedy()}")

    def _remedy(self) -> str:
        if not self._has_user:
            return "It may need a user name and a password: write mqtt://USER@HOST"
        if not self._has_password:
            return f"No password was given with the user name: set {PASSWORD_VARIABLE}"
        return "Check the user name and the password"

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        if message.topic == self._topics.birth and message.payload == b"online":
            self._repeat_at = time.monotonic() + random.uniform(0, 2)  # not all devices at once
        elif message.retain and message.payload:
            self._left_over.add(message.topic)

    def _say(self, text: str) -> None:
        if text != self._said:
            self._said = text
            self._view.mqtt = {"is_connected": text == "connected", "text": text}
            self._view.tell("mqtt", text=text)


def _parse(url: str) -> tuple[tuple[str, int], str | None, bool]:
    """No message quotes it, since it may hold a password."""
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        if parts.password is not None:
            raise InputError(
                f"--mqtt: others can see a command line; give the password in {PASSWORD_VARIABLE}, "
                "or with --mqtt-password-file"
            )
        if not parts.hostname or parts.path.strip("/"):
            raise ValueError
        address = parts.hostname, parts.port or _PORTS[parts.scheme]
    except (ValueError, KeyError):
        raise InputError("--mqtt: write mqtt://USER@HOST:PORT, or mqtts:// for TLS") from None
    return address, parts.username and unquote(parts.username), parts.scheme == "mqtts"
