"""The bridge, against a real broker on loopback."""

import json
import re
import shutil
import subprocess
import time

import jinja2
import pytest
from brokers import SECRET, broker, free_port, listener
from served import Served

from support import SITE_TOML, wait_until, write_site

NODES = {"gate/+/#": (0, 0), "{{ 1 }}": (20.5, 0), "well": (20.5, 15.25), "oak": (0, 15.25)}
ZONES = '[zones]\n"Küche #1" = [[-5, -5], [30, -5], [30, 30], [-5, 30]]\n'
STATUS = "motetrack/site/status"


def configs(heard):
    return {
        topic: json.loads(own)
        for topic, own in dict(heard).items()
        if topic.endswith("/config") and own
    }


def is_occupied(heard):
    zones = [json.loads(own) for topic, own in dict(heard).items() if "/zone/" in topic and own]
    return heard.get(STATUS) == "online" and zones and zones[0]["present"]


def assert_follows_the_reference(heard):
    found = configs(heard)
    assert (
        len({config["unique_id"] for config in found.values()})
        == len(found)
        == 5 + 1 + 3 * len(NODES)
    )
    for topic, config in found.items():
        assert re.fullmatch(
            r"homeassistant/(sensor|binary_sensor)/[\w-]+/[\w-]+/config", topic, re.ASCII
        )
        assert config["availability_topic"] == STATUS and not {"availability", "object_id"} & set(
            config
        )
        assert config["device"]["identifiers"] and config["origin"]["name"]
        (key,) = re.findall(r"value_json\.(\w+)", config["value_template"])
        assert key in json.loads(heard[config["state_topic"]])
        assert ("'ON'" in config["value_template"]) == ("binary_sensor" in topic)
        assert config["state_topic"].count("/") == 3


def test_discovery_states_and_the_last_will_outlive_the_broker(tmp_path):
    site, port = write_site(tmp_path / "site", SITE_TOML + ZONES, NODES), free_port()
    with Served(site, "--mqtt", f"mqtt://motes@127.0.0.1:{port}", **SECRET) as served:
        for is_second in (False, True):
            with broker(port), listener(port) as (heard, client):
                wait_until(lambda: is_occupied(heard) and len(configs(heard)) >= 18)
                assert_follows_the_reference(heard)
                if not is_second:
                    heard.clear()
                    client.publish("homeassistant/status", "online")
                    wait_until(lambda: len(configs(heard)) == 18)
                    continue
                assert json.loads(heard["motetrack/site/target/target"])["zone"] in (
                    "Küche #1",
                    None,
                )
                assert "s3cret" not in json.dumps([heard, served.state])
                served.send("PUT", "/zones", {"zones": {}})
                wait_until(lambda: len(configs(heard)) == 17)
                served.process.kill()
                wait_until(lambda: heard[STATUS] == "offline")


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_needs_a_certificate_that_it_trusts_and_the_right_password(tmp_path):
    key, certificate, port, secure = (
        tmp_path / "key.pem",
        tmp_path / "cert.pem",
        free_port(),
        free_port(),
    )
    request = "openssl req -x509 -newkey rsa -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    tls = {
        "type": "tcp",
        "bind": f"127.0.0.1:{secure}",
        "ssl": True,
        "certfile": str(certificate),
        "keyfile": str(key),
    }
    address, trust = ("--mqtt", f"mqtts://motes@127.0.0.1:{secure}"), ("--mqtt-ca", certificate)
    with broker(port, secure=tls):
        for options, secret, text in (
            (address, SECRET, "cannot trust"),
            (address + trust, {"MOTETRACK_MQTT_PASSWORD": "wrong"}, "refuses"),
            (address + trust, SECRET, "connected"),
        ):
            with Served("desk", *options, **secret) as served:
                served.until(
                    lambda state, text=text: any(text in e.get("text", "") for e in state["events"])
                )


GEOGRAPHIC = "node,lat,lon\ngate,52,4\nbarn,52,4.0003\nwell,52.00014,4.0003\noak,52.00014,4\n"


class Tracker:
    """What Home Assistant 2026.2 does in components/mqtt/device_tracker.py."""

    def __init__(self, config):
        self.config, self.location_name, self.has_coordinates = config, None, False

    def hear(self, payload):
        value = json.loads(payload)
        rendered = jinja2.Template(self.config["value_template"]).render(value_json=value)
        self.location_name = {"not_home": "not_home", "None": None}[rendered]
        if "latitude" in value:
            self.location_name, self.has_coordinates = None, True
        return self.location_name or ("home" if self.has_coordinates else None)


def test_a_target_that_leaves_is_away_and_what_was_removed_is_cleared(tmp_path):
    site, port = write_site(tmp_path / "site", SITE_TOML + ZONES), free_port()
    (site / "nodes.csv").write_text(GEOGRAPHIC)
    (site / "truth.csv").unlink()
    address = "--mqtt", f"mqtt://motes@127.0.0.1:{port}"
    with broker(port):
        with listener(port) as (heard, _), Served(site, *address, **SECRET) as served:
            wait_until(lambda: is_occupied(heard))
            assert served.state["mqtt"] == {"is_connected": True, "text": "connected"}
            (config,) = (own for topic, own in configs(heard).items() if "device_tracker" in topic)
            assert config["state_topic"] == config["json_attributes_topic"]
            tracker = Tracker(config)
            assert tracker.hear(heard[config["state_topic"]]) == "home"
            deaf = {"set": {"sensor.reach": 0.1, "tracker.start": None}}
            assert served.send("POST", "/settings", deaf)[0] == 202
            wait_until(lambda: tracker.hear(heard[config["state_topic"]]) == "not_home")
        (site / "scenario.toml").write_text(SITE_TOML)
        (site / "nodes.csv").write_text(GEOGRAPHIC.replace("oak,", "elm,"))

        def retained():
            with listener(port) as (heard, _):
                wait_until(lambda: STATUS in heard)
                time.sleep(0.5)
                return [topic for topic, own in dict(heard).items() if own]

        assert sum("oak" in topic or "zone" in topic.split("/")[-2] for topic in retained()) > 4
        with Served(site, *address, **SECRET):
            wait_until(lambda: not any(re.search("oak|/zone[/_]", own) for own in retained()))
            assert "motetrack/site/mote/elm" in retained()


def test_the_brokers_state_stays_in_view_and_a_refusal_names_the_remedy():
    port = free_port()
    with Served(
        "desk", "--mqtt", f"mqtt://motes@127.0.0.1:{port}", MOTETRACK_MQTT_PASSWORD="no"
    ) as served:
        served.until(lambda state: "cannot reach" in state["mqtt"]["text"])
        with broker(port):
            state = served.until(
                lambda state: "user name and the password" in state["mqtt"]["text"]
            )
        assert not state["mqtt"]["is_connected"] and served.ask("GET", "/health")[0] == 503
