"""One drawn walk, written as devices and people write it, always gives the same readings."""

import itertools
import json
import random
import re
import tomllib
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from motetrack import InputError, load, run
from motetrack.editing.nodes_file import edited
from support import ROOT, sweep, walker, write_site

CASES = ROOT.parent / "shared" / "cases" / "log-forms"
NAMES = [
    ["A0", "A1", "A2", "A3", "A10"],
    ["gate", "barn", "well", "Old Oak", "shed"],
    ["0CA8", "1151", "D00C", "5B01", "8182"],
    ["ap-1", "ap-2", "ap-11", "ap-12", "ap-21"],
    ["1", "2", "3", "4", "5"],
]
SEEDS = [range(5), sweep(range(5, 100))]


@dataclass
class Walk:
    """Ranges in whole cm, by time, node and tag."""

    folder: Path
    rng: random.Random
    nodes: list[str]
    period: float
    times: list[float]
    cm: dict = field(default_factory=dict)
    tags: tuple[str, ...] = ("",)

    @classmethod
    def drawn(cls, folder, seed, tags):
        rng = random.Random(seed)
        nodes, period = NAMES[seed % len(NAMES)][: rng.randint(3, 5)], rng.choice([0.25, 0.5])
        times = [period * n for n in range(1, rng.randint(25, 40))]
        walk = cls(folder, rng, nodes, period, times, tags=tags)
        folder.mkdir()
        walk.name_nodes(nodes)
        toml = f'format = 1\nperiod = {period}\n[sensor]\nkinds = ["range"]\n'
        (folder / "scenario.toml").write_text(toml)
        return walk

    def name_nodes(self, nodes):
        keys = itertools.product(self.times, nodes, self.tags)
        self.nodes, self.cm = nodes, {key: self.rng.randint(100, 2000) for key in keys}
        self.write("nodes.csv", [["node", "x", "y"], *([n, i, i * i] for i, n in enumerate(nodes))])

    def m(self, time, node, tag=""):
        return f"{self.cm[time, node, tag] / 100:.2f}"

    def write(self, name, rows):
        delimiter = self.rng.choice(",;\t")
        self.print(name, (delimiter.join(map(str, row)) for row in rows))

    def print(self, name, lines):
        end = self.rng.choice(["\n", "\r\n"])
        (self.folder / name).write_bytes("".join(line + end for line in lines).encode())

    def check(self, log):
        found = zip(log.time, log.channel // 3, log.target, log.value, strict=True)
        assert {
            (t, self.nodes[n], log.targets[g] if self.tags[0] else ""): round(100 * v, 3)
            for t, n, g, v in found
        } == self.cm
        assert len(log.time) == len(self.cm)


def columns_for_each_node(walk):
    spell = walk.rng.choice(["{} RTT {} ({})", "uwb_{1}_{0}_{2}", "Anchor {} ToF {} [{}]"])
    parts = [("Distance", "cm"), ("std", "cm"), ("RSS", "dBm"), ("distance error", "m")]
    columns = [(node, *part) for node in walk.nodes for part in parts]
    walk.rng.shuffle(columns)
    rows = (
        [1000 * t, *(walk.cm[t, n, ""] if w == "Distance" else -60 for n, w, _ in columns)]
        for t in walk.times
    )
    walk.write("measurements.csv", [["Time (ms)", *(spell.format(*c) for c in columns)], *rows])


def columns_for_each_node_and_tag(walk):
    spell = walk.rng.choice(["{}/{}", "{1} to {0} (m)", "range_{}_{}", "{1}.distances.{0}"])
    pairs = [(node, tag) for node in walk.nodes for tag in walk.tags]
    rows = ([t, *(walk.m(t, *pair) for pair in pairs)] for t in walk.times)
    walk.write("measurements.csv", [["time", *(spell.format(*pair) for pair in pairs)], *rows])


def a_pattern_with_tags(walk):
    columns = [(n, g, w) for n in walk.nodes for g in walk.tags for w in ("raw", "filtered")]
    rows = ([t, *(walk.m(t, n, g) if w == "raw" else 1 for n, g, w in columns)] for t in walk.times)
    walk.write("measurements.csv", [["t", *("{}:{} {} (m)".format(*c) for c in columns)], *rows])
    with pytest.raises(InputError, match=r"files\.column_pattern"):
        load(walk.folder)
    return {"files.column_pattern": "{node}:{target} raw"}


def a_file_for_each_node(walk):
    for node in walk.nodes:
        rows = ([t, walk.m(t, node)] for t in walk.times)
        walk.write(f"log_{node}.csv", [["Time", "Range"], *rows])
    walk.write("log_spare.csv", [["Time", "Node", "Range"]])
    return {"files.measurements": "log_*.csv"}


def a_file_for_each_hour(walk):
    for hour, times in enumerate((walk.times[9:], walk.times[:9])):
        rows = ([t, n, walk.m(t, n)] for t in times for n in walk.nodes)
        (walk.folder / f"[{hour}]").mkdir()
        walk.write(f"[{hour}]/log.csv", [["time", "node", "range"], *rows])
    return {"files.measurements": "[*]/log.csv"}


def a_file_for_each_tag(walk):
    for tag in walk.tags:
        rows = ([t, *(walk.m(t, n, tag) for n in walk.nodes)] for t in walk.times)
        walk.write(f"tag_{tag}.csv", [["time", *walk.nodes], *rows])
    return {"files.measurements": "tag_*.csv"}


def topics_with_tags(walk):
    form = walk.rng.randrange(3)
    records = (
        [
            {"topic": f"home/1/{g}/{n}", "payload": {"distance": cm / 100, "rssi": -70}},
            {"topic": f"{n}/{g}", "payload": json.dumps({"range_cm": cm})},
            {"topic": f"uwb/{n}/{g}/distance", "payload": cm / 100},
        ][form]
        | {"tst": 1.6e9 + t}
        for (t, n, g), cm in walk.cm.items()
    )
    walk.print("measurements.jsonl", map(json.dumps, records))


def lists_of_objects(walk):
    records = [
        {"t": t, "links": [{"anchor": n, "dist": float(walk.m(t, n))} for n in walk.nodes]}
        for t in walk.times
    ]
    whole = [json.dumps({"site": "yard", "frames": records}, indent=1)]
    walk.print("measurements.json", walk.rng.choice([whole, map(json.dumps, records)]))


def lists_of_numbers(walk):
    def record(time, is_named):
        nodes = walk.rng.sample(walk.nodes, len(walk.nodes)) if is_named else walk.nodes
        stamp = {"secs": 1_600_000_000 + int(time), "nsecs": int(time % 1 * 1e9)}
        ranges = [float(walk.m(time, node)) for node in nodes]
        return {"header": {"stamp": stamp}, "ranges": ranges} | ({"ids": nodes} if is_named else {})

    is_named = walk.rng.random() < 0.5
    walk.print("measurements.jsonl", (json.dumps(record(t, is_named)) for t in walk.times))


def a_brokers_messages_with_tags(walk):
    def line(time, node, tag):
        at, topic = datetime(2020, 1, 2, 9) + timedelta(seconds=time), f"site/devices/{tag}/{node}"
        payload = {"rssi@1m": -65, "distance": float(walk.m(time, node, tag)), "var": 0.1}
        quoted = json.dumps(payload).replace('"', '""')
        return {
            "printed": f"{1.6e9 + time} {topic} {json.dumps(payload)}",
            "json": json.dumps({"tst": f"{at:%FT%T.%f}Z+0100", "topic": topic, "payload": payload}),
            "time,topic,payload": f'{time},{topic},"{quoted}"',
        }[form]

    form = walk.rng.choice(["printed", "json", "time,topic,payload"])
    walk.print("measurements.log", [*[form] * ("," in form), *(line(*key) for key in walk.cm)])


def home_assistants_history(walk):
    def entity(node):
        return f"sensor.{re.sub('[ -]', '_', node.lower())}_distance"

    rows = [[entity(n), walk.m(t, n), f"2020-01-02T09:00:{t:06.3f}Z"] for t, n, _ in walk.cm]
    rows += [[entity(n), "unavailable", "2020-01-02T09:00:00.100Z"] for n in walk.nodes]
    walk.write("measurements.csv", [["entity_id", "state", "last_changed"], *rows])


def a_serial_monitors_pairs(walk):
    spell = walk.rng.choice(
        [
            "00:00:{t:06.3f} -> from: {n}\t Range: {cm} cm\t RX power: -61.2 dBm",
            "\x1b[32m[COM3] 00:00:{t:06.3f} anchor={n}, dist_cm={cm}\x1b[0m",
            '{t} {{"anchor": "{n}", "range_cm": {cm}}}',
        ]
    )
    walk.name_nodes([node.replace(" ", "") for node in walk.nodes])
    lines = (spell.format(t=t, n=n, cm=cm) for (t, n, _), cm in walk.cm.items())
    walk.print("measurements.txt", [*["ready"] * walk.rng.randrange(2), *lines])


def repeated_columns(walk):
    group = walk.rng.choice([("id{}", "dist{}"), ("anchor_{}_id", "anchor_{}_range")])
    header = [name.format(at) for at in range(len(walk.nodes) + 1) for name in group]
    rows = [["time", *header]]
    for time in walk.times:
        heard = walk.rng.sample(walk.nodes, len(walk.nodes))
        rows.append([time, *(cell for n in heard for cell in (n, walk.m(time, n))), "", ""])
    walk.write("measurements.csv", rows)


def a_column_that_names_no_kind(walk):
    spell = walk.rng.choice(["{} RTT (m)", "d_{}"])
    header = [own.format(node) for node in walk.nodes for own in (spell, "{} RSS (dBm)")]
    rows = ([t, *(cell for n in walk.nodes for cell in (walk.m(t, n), -60))] for t in walk.times)
    walk.write("measurements.csv", [["time", *header], *rows])


def files_without_header_or_times(walk):
    for node in walk.nodes:
        walk.print(f"{node}.csv", (walk.m(t, node) for t in walk.times))
    names = walk.rng.choice(["*.csv", "**/*.csv", [f"{node}.csv" for node in walk.nodes]])
    told = {"files.measurements": names}
    told |= as_advised(walk.folder, "files.columns", told)
    return told | as_advised(walk.folder, "files.rate_hz", told)


def dates_of_one_digit(walk):
    def spell(time):
        at = datetime(2020, 1, 2, 9, 59, 57) + timedelta(seconds=time)
        return f"{day}{at.hour}:{at:%M:%S.%f}{end}"

    end = walk.rng.choice(["", " AM", "+1:00"])
    day = walk.rng.choice(["2020-01-02 ", "2020/1/2 ", "2020-1-2T", "2020-01-02  "])
    rows = ([spell(t), n, walk.m(t, n)] for t, n, _ in walk.cm)
    walk.write("measurements.csv", [["time", "node", "range"], *rows])


def as_advised(folder, key, told=None):
    with pytest.raises(InputError, match=re.escape(key)) as caught:
        load(folder, overrides=told)
    return {key: tomllib.loads("v = " + str(caught.value).rpartition(f"{key} = ")[2])["v"]}


def no_header(walk):
    wide = ([t, *(walk.m(t, n) for n in walk.nodes)] for t in walk.times)
    long = ([t, n, "range", walk.m(t, n)] for t, n, _ in walk.cm)
    title = [["logger 1.2 ready"]] * walk.rng.randrange(2)
    walk.write("measurements.csv", [*title, *walk.rng.choice([wide, long])])
    return as_advised(walk.folder, "files.columns")


def no_times(walk):
    if walk.rng.random() < 0.5:
        rows = [walk.nodes, *([walk.m(t, n) for n in walk.nodes] for t in walk.times)]
        rows[5] = [""] * len(walk.nodes)
        lost = [(walk.times[4], node, "") for node in walk.nodes]
    else:
        lost = [(walk.times[4], walk.rng.choice(walk.nodes), "")]
        rows = [["node", "range"], *([k[1], walk.m(*k)] for k in walk.cm if k not in lost)]
    walk.cm = {key: cm for key, cm in walk.cm.items() if key not in lost}
    walk.write("measurements.csv", rows)
    return as_advised(walk.folder, "files.rate_hz")


def a_dwm1001s_console(walk):
    heard, has_times = walk.nodes[:4], walk.rng.random() < 0.5
    lines = [
        f"[2020-01-02 09:00:{t:06.3f}] " * has_times
        + f"DIST,{len(heard)}"
        + "".join(f",AN{at},{n},0.00,0.00,0.00,{walk.m(t, n)}" for at, n in enumerate(heard))
        + ",POS,2.57,1.98,1.68,100" * (walk.rng.random() < 0.5)
        for t in walk.times
    ]
    lines[6] = lines[6][:-30]
    walk.cm = {k: cm for k, cm in walk.cm.items() if k[1] in heard and k[0] != walk.times[6]}
    walk.print("measurements.txt", ["DWM1001 TWR Real Time Location System", "dwm> lec", *lines])
    return {} if has_times else as_advised(walk.folder, "files.rate_hz")


def a_dwm1001s_other_listing(walk):
    walk.name_nodes(["0CA8", "1151", "D00C"])
    lines = (
        f"{t} "
        + " ".join(f"{n}[0.00,1.50,0.00]={walk.m(t, n)}" for n in walk.nodes)
        + " le_us=2576"
        for t in walk.times
    )
    walk.print("measurements.txt", [*["booting"] * 70, "dwm> les", *lines])


def a_mauwbs_console(walk):
    def line(time):
        ranges = [walk.cm[time, n, ""] for n in walk.nodes] + [0] * (8 - len(walk.nodes))
        shown, mask = ",".join(map(str, ranges)), 2 ** len(walk.nodes) - 1
        return f"00:00:{time:06.3f} -> AT+RANGE=tid:1,mask:{mask:02X},seq:63,range:({shown})"

    walk.print("measurements.txt", map(line, walk.times))


def a_ryuw122s_console_at_each_node_with_tags(walk):
    for node in walk.nodes:
        lines = (
            f"{t} +ANCHOR_RCV={g},5,HELLO,{walk.cm[t, node, g]} cm\n+OK"
            for t in walk.times
            for g in walk.tags
        )
        walk.print(f"{node}.log", lines)
    return {"files.measurements": "*.log"}


def values_that_mean_no_reading(walk):
    rows = [[t, n, cm] for (t, n, _), cm in walk.cm.items()]
    rows += [[t + 0.01, walk.nodes[0], walk.rng.choice([9999, -1])] for t in walk.times[:-1]]
    walk.write("measurements.csv", [["time", "node", "range_cm"], *rows])
    return {"files.no_reading": [9999, -1]}


def a_stray_time(walk):
    begin, stray = walk.rng.choice([(0, 1e6), (5e5, 3), (0, 2e7)])
    rows = [[begin + t, n, walk.m(t, n)] for t, n, _ in walk.cm]
    at = walk.rng.randrange(len(rows))
    rows[at:at] = [[stray, node, 4.2] for node in walk.nodes[: walk.rng.choice([1, 5])]]
    walk.write("measurements.csv", [["time", "node", "range"], *rows])


FORMS = [
    *(columns_for_each_node, columns_for_each_node_and_tag, a_pattern_with_tags),
    *(a_file_for_each_node, a_file_for_each_hour, a_file_for_each_tag),
    *(topics_with_tags, lists_of_objects, dates_of_one_digit, no_header, no_times),
    *(a_dwm1001s_console, a_mauwbs_console, a_ryuw122s_console_at_each_node_with_tags),
    *(values_that_mean_no_reading, a_stray_time, a_dwm1001s_other_listing, lists_of_numbers),
    *(a_brokers_messages_with_tags, home_assistants_history, a_serial_monitors_pairs),
    *(repeated_columns, a_column_that_names_no_kind, files_without_header_or_times),
]


def written(form, folder, seed):
    tags = (("T0", "T1"), ("keys", "bike", "Tom"))[seed % 2] if "tag" in form.__name__ else ("",)
    if tags[0] == "T0" and NAMES[seed % len(NAMES)][0] == "1":
        tags = ("T1", "T2")  # as like the nodes' names as can be told apart
    walk = Walk.drawn(folder, seed, tags)
    return walk, form(walk) or {}


@pytest.mark.parametrize("seeds", SEEDS, ids=str)
@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.__name__)
def test_a_form_gives_the_readings_that_were_written(tmp_path, form, seeds):
    for seed in seeds:
        print("seed", seed)
        walk, overrides = written(form, tmp_path / str(seed), seed)
        scenario = load(walk.folder, overrides=overrides)
        walk.check(scenario.log)
        assert scenario.duration_ms == 1000 * walk.times[-1]


DAMAGE = [b'"', b"\n", b",", b"1e999", b"{", b"[", b"/", b"-", b":", b"9" * 30, b"\0", b"\xff", b""]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seeds", [range(12), sweep(range(12, 300))], ids=str)
def test_no_damage_to_a_form_gives_a_traceback(tmp_path, seeds):
    for seed, form in ((seed, form) for seed in seeds for form in [*FORMS, radar_points]):
        walk, overrides = written(form, tmp_path / f"{form.__name__}{seed}", seed)
        rng = walk.rng
        path = rng.choice(sorted(p for p in walk.folder.rglob("*.*") if p.suffix != ".toml"))
        content = path.read_bytes()[: rng.choice([None, None, None, 0, 30, 120])]
        for _ in range(rng.randrange(5)):
            at = rng.randrange(rng.choice([40, 300, 1 + len(content)]))
            content = content[:at] + rng.choice(DAMAGE) + content[at + rng.randrange(9) :]
        path.write_bytes(content)
        try:
            assert len(load(walk.folder, overrides=overrides).log.time), path
        except InputError as error:
            assert str(error), path


KEYS = "time t ts node id ids topic payload range ranges x y x1 y1 id1 id2 dist1 dist2 A0 A1 kind"
KEYS += " value unit target valid slot date secs nsecs state from A0-T0 A0-T1 1"
CELLS = [0, 1, 2.5, -3, 1e300, None, True, "", "A0", "A1", "a/A0/range", "9:00:01", "range", "{}"]


def anything(rng, depth):
    shape = rng.random() * depth
    if shape < 0.6:
        return rng.choice(CELLS)
    if shape < 0.9:
        return [anything(rng, depth - 1) for _ in range(rng.randrange(4))]
    return {key: anything(rng, depth - 1) for key in rng.sample(KEYS.split(), rng.randrange(7))}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seeds", [range(150), sweep(range(150, 4000))], ids=str)
def test_no_mixture_of_the_usual_words_gives_a_traceback(tmp_path, seeds):
    for seed in seeds:
        walk, _ = written(a_column_that_names_no_kind, tmp_path / str(seed), 5 * seed)
        rng, keys = walk.rng, ["time", *walk.rng.choices(KEYS.split(), k=walk.rng.randint(1, 5))]
        row = [rng.choice(CELLS) if rng.random() < 0.8 else anything(rng, 3) for _ in keys[1:]]
        rows = [
            [t, *(c if rng.random() < 0.97 else anything(rng, 2) for c in row)] for t in range(12)
        ]
        records = [dict(zip(keys, own, strict=True)) for own in rows]
        lines = rng.choice(
            [
                [json.dumps(own) for own in records],
                [f"{t} a/A1 {json.dumps(own)}" for t, own in enumerate(records)],
                [" ".join(f"{key}={cell}" for key, cell in own.items()) for own in records],
                [";".join(map(str, own)) for own in [*[keys] * rng.randrange(2), *rows]],
            ]
        )
        walk.print(rng.choice([*["measurements.csv"] * 4, "truth.csv", "nodes.csv"]), lines)
        options = {"files.rate_hz": 2, "files.columns": keys, "sensor.kinds": ["bearing", "range"]}
        options |= {"files.no_reading": 1, "files.truth_columns": keys, "tracker.tracks": 2}
        told = {key: value for key, value in options.items() if rng.random() < 0.25}
        if rng.random() < 0.3:
            walk.name_nodes(["A0"])
        try:
            assert len(load(walk.folder, overrides=told).log.time), seed
        except InputError as error:
            assert str(error), seed


@pytest.mark.parametrize("first", [0, 1])
def test_a_number_stands_for_a_node_only_if_both_count_from_the_same_one(tmp_path, first):
    walk = Walk.drawn(tmp_path / "site", 0, ("",))
    walk.name_nodes(nodes := ["A0", "A1", "A2"])
    rows = ([t, *(walk.m(t, n) for n in nodes)] for t in walk.times)
    walk.write("measurements.csv", [["time", *(f"dist{first + at}" for at in range(3))], *rows])
    for at, node in enumerate(nodes, first):
        rows = ([t, walk.m(t, node)] for t in walk.times)
        walk.write(f"anchor_{at}.csv", [["time", "range"], *rows])
    for told in ({}, {"files.measurements": "anchor_?.csv"}):
        if first:
            with pytest.raises(InputError, match="no column 'node'"):
                load(walk.folder, overrides=told)
        else:
            walk.check(load(walk.folder, overrides=told).log)


@pytest.mark.parametrize("key", ["range", "value"])
def test_a_field_within_another_never_displaces_an_outer_one(tmp_path, key):
    walk = Walk.drawn(tmp_path / "site", 1, ("",))
    inner = {"time": 5, "range": 99.0, "rssi": -60}
    records = ({"last": inner, "ts": t, "node": n, key: walk.m(t, n)} for t, n, _ in walk.cm)
    walk.print("measurements.jsonl", map(json.dumps, records))
    walk.check(load(walk.folder).log)


def test_what_is_left_out_is_counted(tmp_path):
    log = write_site(tmp_path) / "measurements.csv"
    log.write_text(log.read_text() + "3,oak,range,100\n4,oak,range,100.0\n1e6,oak,range,4\n")
    site = load(tmp_path, overrides={"files.no_reading": 100})
    assert site.log.skipped == {"range": 2} and site.duration_ms == 20_000
    assert "2 range values that files.no_reading lists (lines 162, 163)" in site.notes[0]
    assert "line 164: its time of 1000000 s" in site.notes[1]
    assert len(load(tmp_path, overrides={"duration": 1e6}).log.time) == 163


def radar_points(walk):
    rows = ([t, 0, 1, walk.cm[t, walk.nodes[0], ""], 300] for t in walk.times)
    walk.write("measurements.csv", [["t", "slot", "valid", "x_cm", "y_cm"], *rows])
    walk.write("nodes.csv", [["node", "x", "y"], ["radar", 0, 0]])
    return {"sensor.kinds": ["bearing", "range"]}


def radar_site(folder, lines, sensor=""):
    toml = f'format = 1\nperiod = 0.5\n[sensor]\nkinds = ["bearing", "range"]\n{sensor}\n'
    write_site(folder, toml, {"radar": (0.0, 0.0)})
    (folder / "truth.csv").unlink()
    (folder / "measurements.csv").write_text("\n".join(lines) + "\n")
    return folder


@pytest.mark.parametrize(
    ("sensor", "header", "row"),
    [
        ("", "t_s,slot,valid,x_mm,y_mm", "{t},0,0,700,700\n{t},1,1,{x},{y}\n{t},2,1,0,0"),
        ('bearing_convention = "compass"', "time,X1 (mm),Y1 (mm),X2,Y2", "{t},{x},{y},0,0"),
        ("", "t,x_mm,y_mm,distance,x2,y2", "{t},{x},{y},360,unknown,unknown"),
        ("", "", "{t} -> X: {x} mm, Y: {y} mm, Speed: 0"),
        (
            "",
            "",
            '{{"t": {t}, "targets": [{{"x_mm": {x}, "y_mm": {y}}}, {{"x_mm": 0, "y_mm": 0}}]}}',
        ),
        ("mounting_deg = 90.0", "time,target_1_x_mm,target_1_y_mm,speed_x", "{t},{y},-{x},1"),
        ('driver = "ld2450"\nmounting_deg = 90.0', "time,x_mm,y_mm", "{t},{x},{y}"),
    ],
)
def test_a_radars_points_give_its_track(tmp_path, sensor, header, row):
    times = 0.5 * np.arange(1, 21)
    points = np.column_stack([500 + 200 * times, 3000 - 100 * times])
    lines = (row.format(t=t, x=x, y=y) for t, (x, y) in zip(times, points, strict=True))
    result = run(load(radar_site(tmp_path, [header, *lines], sensor)))
    np.testing.assert_allclose(result.state[-5:, :2], points[-5:] / 1000, atol=0.01)


PEOPLE = [(-0.5, 5.0), (0.1, 2.0), (0.7, 3.5)]


@pytest.mark.parametrize("fault", ["0", "", "nan", "oops", "777", None])
@pytest.mark.parametrize("form", ["in turn", "by kind", "side by side"])
def test_a_radars_lost_range_gives_no_other_persons_bearing_a_wrong_one(tmp_path, form, fault):
    lines = ["time,bearing,range" if form == "side by side" else "time,kind,value"]
    for time in range(1, 11):
        people = [(b, fault if (time, r) == (5, 5.0) else r) for b, r in PEOPLE]
        rows = [f"{time},{b},{r or ''}" for b, r in people]
        if form != "side by side":
            cells = [own for b, r in people for own in (("bearing", b), ("range", r))]
            cells.sort(key=lambda own: form == "by kind" and own[0])
            rows = [f"{time},{kind},{value}" for kind, value in cells if value is not None]
        lines += rows
    told = {"tracker.tracks": 3, "files.no_reading": 777}
    scans = load(radar_site(tmp_path, lines), overrides=told).readings

    def seen(time_ms):
        rows = scans.sense(0, time_ms).reshape(-1, 3)[:, :2].round(6)
        return [tuple(row) for row in rows if not np.isnan(row).all()]

    is_known_whose = form == "side by side" or fault not in ("oops", None)
    assert seen(4000) == PEOPLE and seen(5000) == PEOPLE[1:] * is_known_whose


def test_with_one_track_a_bearing_keeps_its_own_range(tmp_path):
    lines = ["time,bearing,range", *(f"{t},{b},{r}" for t in range(1, 9) for b, r in PEOPLE)]
    assert tuple(load(radar_site(tmp_path, lines)).log.sense(0, 4100)[:2].round(6)) in PEOPLE


@pytest.mark.parametrize(
    ("header", "row", "told"),
    [
        ("Time,Position X,Position Y,Rotation X,Rotation Y", "{t},{x},{y},1,1", {}),
        ("ros_time,est_x,est_y,gt_x_m,gt_y_m", "{t},0,0,{x},{y}", {}),
        ("t,posx,posy,vx,vy", "{t},{x},{y},1,1", {}),
        ("", '{{"ts": {t}, "pose": {{"position": {{"x": {x}, "y": {y}}}}}}}', {}),
        ("", "{t} {x} {y} 0.0", "files.truth_columns"),
        ("a,b,c", "{y},{x},{t}", {"files.truth_columns": ["y", "x", "time"]}),
        ("x,y", "{x},{y}", {"files.rate_hz": 2}),
        ("# timestamp tx ty tz qx qy qz qw", "{t} {x} {y} 0 0 0 0 1", {}),
        ("Time,East (m),North (m)", "{t},{x},{y}", {}),
        ("time,Ground Truth", '{t},"[{x}, {y}]"', {}),
        ("time,x,y", "{t},{x},{y}\n{t}1,NaN,NaN\n{t}2,,", {}),
    ],
)
def test_a_truth_takes_a_logs_liberties(tmp_path, header, row, told):
    rows = (row.format(t=t, x=walker(t)[0], y=walker(t)[1]) for t in 0.5 * np.arange(1, 41))
    (write_site(tmp_path) / "truth.csv").write_text("\n".join([header, *rows]))
    told = as_advised(tmp_path, told) if isinstance(told, str) else told
    np.testing.assert_allclose(load(tmp_path, overrides=told).truth.at(10.0), walker(10.0))


def test_a_truth_is_found_in_another_form_and_may_be_cut_off(tmp_path):
    (write_site(tmp_path) / "truth.csv").unlink()
    (tmp_path / "truth.txt").write_text("we walked from the gate")
    assert not load(tmp_path).truths and "truth.txt" in load(tmp_path).notes[-1]
    lines = [json.dumps({"t": t, "at": [t, 2, 0]}) for t in range(20)]
    (tmp_path / "truth.jsonl").write_text("\n".join(lines)[:-5])
    assert list(load(tmp_path).truth.at(7.5)) == [7.5, 2]


def test_nodes_may_be_keyed_by_name(tmp_path):
    before = load(write_site(tmp_path)).site
    (tmp_path / "nodes.csv").unlink()
    places = dict(zip(before.names, before.position.tolist(), strict=True))
    (tmp_path / "nodes.json").write_text(json.dumps({"anchors": places}, indent=2))
    site = load(tmp_path).site
    assert dict(zip(site.names, site.position.tolist(), strict=True)) == places


def test_the_scenarios_names_for_columns_leave_another_file_of_nodes_alone(tmp_path):
    before = load(write_site(tmp_path)).site.position
    (tmp_path / "fitted.csv").write_bytes((tmp_path / "nodes.csv").read_bytes())
    with (tmp_path / "scenario.toml").open("a") as toml:
        toml.write('\n[files]\nnodes_columns = ["node", "x_cm", "y_cm"]\n')
    np.testing.assert_allclose(load(tmp_path).site.position, before / 100)
    fitted = load(tmp_path, overrides={"files.nodes": "fitted.csv"})
    np.testing.assert_allclose(fitted.site.position, before)


@pytest.mark.parametrize("is_one_file", [False, True])
def test_each_target_may_have_its_own_truth_file_or_columns(tmp_path, is_one_file):
    walk, told = written(a_file_for_each_tag, tmp_path / "site", 0)
    for at, tag in enumerate(walk.tags):
        walk.write(f"true-{tag}.csv", [["time", "x", "y"], [0, at, 5], [1, at, 5]])
    header = ["time", "T0 x", "T0 y", "x_T1", "y_T1"]
    walk.write("truth.csv", [header, [0, 0, 5, 1, 5], [1, 0, 5, 1, 5]])
    told |= {} if is_one_file else {"files.truth": "true-*.csv"}
    truths = load(walk.folder, overrides=told).truths
    assert {n: list(own.at(0.5)) for n, own in truths.items()} == {"T0": [0, 5], "T1": [1, 5]}


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("Anchor Name,Pos X (m),Pos Y (m)", "{},{},{}", None),
        ("", '{{"label": "{}", "at": {{"x": {}, "y": {}}}}}', None),
        ("AP,AP_x,AP_y", "{},{},{}", None),
        (",x,y", "{},{},{}", None),
        ("", "{};{};{}", ["node", "x", "y"]),
        ("Wer,Ost,Nord", "{},{},{}", ["node", "x", "y"]),
    ],
)
def test_nodes_take_them_too_and_can_still_be_edited(tmp_path, header, row, columns):
    before = load(write_site(tmp_path)).site
    rows = (row.format(n, *at) for n, at in zip(before.names, before.position, strict=True))
    (path := tmp_path / "nodes.csv").write_text("\n".join([header, *rows]).strip())
    site = load(tmp_path, overrides={"files.nodes_columns": columns})
    assert site.site.names == before.names and (site.site.position == before.position).all()
    path.write_bytes(edited(path, site.settings.files, {"oak": {"x": 1.5, "range_sigma": 0.3}}))
    after = load(tmp_path, overrides={"files.nodes_columns": columns}).site
    assert list(after.position[3]) == [1.5, 15.25] and after.columns["range_sigma"][3] == 0.3


@pytest.mark.skipif(not CASES.is_dir(), reason="../shared/cases is absent")
def test_each_shared_form_gives_the_plain_track():
    plain = run(load(CASES / "plain")).state[:, :2]
    keys = {"no-header": "columns", "no-time-column": "rate_hz", "module-console": "rate_hz"}
    others = "several-columns-per-node a-file-per-node one-digit-hour node-in-the-topic"
    for name in (*keys, *others.split(), "truth-with-other-headers"):
        told = as_advised(CASES / name, f"files.{keys[name]}") if name in keys else {}
        track = run(load(CASES / name, overrides=told)).state[:, :2]
        assert len(track) == len(plain) or ("topic" in name and len(track) > 10)  # it is shorter
        assert np.abs(track - plain[: len(track)]).max() <= 0.01, name
    assert run(load(CASES / "a-column-per-node-and-tag")).summary["tracks"] == 2
    assert run(load(CASES / "radar-x-and-y")).summary["tracks"] == 1
