"""The checks that every release's files get."""

import json
from dataclasses import asdict, dataclass, replace

from motetrack.provision import Provision, provision
from motetrack.provision.fit import with_one_seat
from motetrack.provision.node_file import units_in
from motetrack.runs import running
from motetrack_hil import frames


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def missing(release, part, names):
    return sorted(set(read_json(release / "interface.json")[part]) - set(names))


def assert_holds(now, then):
    """Whatever was stored is still there. More may have been added."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    else:
        assert now == then


def assert_means_the_same(release, name, scenario):
    stored = read_json(release / "settings.json")[name]
    assert_holds(scenario.settings.model_dump(mode="json"), stored)


def assert_decodes(cli, capture, *options):
    status, said, _ = cli("decode", capture, "--json", *options)
    stored = capture.with_suffix(".jsonl").read_text().splitlines()
    assert status == 0
    for line, then in zip(said.splitlines(), stored, strict=True):
        assert_holds(json.loads(line), json.loads(then))


def messages_in(sent):
    """From times and frames, each whole message: its time, its header, and its parts."""
    parts = {}
    for time_ms, frame in sent:
        head = frames.header(frame)
        own = parts[head.sender] = [*parts.get(head.sender, [])[: head.part], frame]
        if head.last and len(parts.pop(head.sender)) == head.part + 1:
            yield time_ms, head, own


@dataclass(frozen=True)
class _Stored(Provision):
    """The motes are told what their files say, and nothing that today's host works out."""

    beacon_settings: dict | None = None

    def with_beacons(self):
        return self

    def beacon(self, label):
        return self.beacon_settings


def run_stored(monkeypatch, site, files, beacon=None):
    """Emulate `site` with these node.json files, in the order of its nodes."""
    site = with_one_seat(site)  # as every stored configuration has
    today, settings = provision(site), files[0]["settings"]
    assert today.units == units_in(files[0]["about"])
    slots = {name: settings[name] for name in asdict(today.schedule) if name in settings}
    changes = {
        "shared": settings,
        "per_node": [file["settings"] for file in files],
        "schedule": replace(today.schedule, **slots),
        "imm": today.imm if settings.get("model_words") else None,
    }
    stored = _Stored(**vars(today) | changes, beacon_settings=beacon and beacon["settings"])
    monkeypatch.setattr(running, "provision", lambda scenario: stored)
    outcome = running.emulate(site)
    assert outcome.stopped is None
    return outcome
