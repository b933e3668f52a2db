"""A real MQTT broker on loopback, and a client that listens to all of it."""

import json
import socket
import subprocess
import sys
from contextlib import contextmanager

import paho.mqtt.client as paho

BROKER = """
import asyncio, json, sys
from dataclasses import dataclass
from amqtt.broker import Broker
from amqtt.plugins.base import BaseAuthPlugin

class Guard(BaseAuthPlugin):
    async def authenticate(self, *, session):
        return (session.username, session.password) == ("motes", "s3cret")

async def main():
    await Broker({"listeners": json.loads(sys.argv[1]), "plugins": {"__main__.Guard": {}}}).start()
    print("up", flush=True)
    await asyncio.Event().wait()

asyncio.run(main())
"""
SECRET = {"MOTETRACK_MQTT_PASSWORD": "s3cret"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def broker(port, **more):
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}} | more
    command = [sys.executable, "-c", BROKER, json.dumps(listeners)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            assert process.stdout.readline()
            yield
        finally:
            process.kill()


@contextmanager
def listener(port):
    """The last payload on each topic."""
    heard, client = {}, paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.username_pw_set("motes", "s3cret")
    client.on_connect = lambda *_: client.subscribe("#")
    client.on_message = lambda _, __, message: heard.update(
        {message.topic: message.payload.decode()}
    )
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        yield heard, client
    finally:
        client.disconnect()
        client.loop_stop()
