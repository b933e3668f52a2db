"""Logs in the forms that people have, with the rows that go wrong in them."""

import gzip
import io
import json
import resource
import subprocess
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from motetrack import InputError, load, run
from support import ROOT, SITE_NODES, SITE_TOML, walker, write_site

CASES = ROOT.parent / "shared" / "cases" / "logs"
TIMES = (0.5 * np.arange(1, 41)).tolist()
ROWS = [
    (t, n, round(float(np.linalg.norm(walker(t) - p)), 3))
    for t in TIMES
    for n, p in SITE_NODES.items()
]


def long(header, spell):
    return header + "\n" + "".join(spell(*row) + "\n" for row in ROWS)


def wide(header, scale=1):
    lines = (f"{t}," + ",".join(f"{scale * v:.6g}" for at, _, v in ROWS if at == t) for t in TIMES)
    return header + "\n" + "\n".join(lines) + "\n"


def workbook(rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Trial notes"])
    sheet = book.create_sheet("log")
    for row in rows:
        sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def stamped(spell):
    return long("time,node,kind,value", lambda t, n, v: f"{spell(t)},{n},range,{v}")


def moment(time):
    return datetime(2025, 3, 13, 23, 59, 50) + timedelta(seconds=time)


CLEAN = stamped(str)
OBJECTS = [{"ts": t, "anchor": {"id": n}, "distance": v, "battery": None} for t, n, v in ROWS]
# A file's name, its contents, and a word of what is said about it.
FORMS = {
    "TSV": ("measurements.tsv", CLEAN.replace(",", "\t"), None),
    "spaces": ("measurements.txt", "# " + CLEAN.replace(",", "   "), None),
    "gzip": ("measurements.csv.gz", gzip.compress(CLEAN.encode()), None),
    "JSON lines": (
        "measurements.jsonl",
        "\n".join(map(json.dumps, OBJECTS)),
        "'battery' is not used",
    ),
    "a JSON array": ("measurements.json", json.dumps(OBJECTS, indent=1), "'ts' as the time"),
    "a workbook": (
        "measurements.xlsx",
        workbook([("Time", "Anchor ID", "Range"), *ROWS]),
        "as the node",
    ),
    "a workbook's dates": (
        "measurements.xlsx",
        workbook([("Time", "Node", "Range"), *((moment(t), n, v) for t, n, v in ROWS)]),
        "as the range",
    ),
    "camel case": (
        None,
        long("timeMs,anchorId,distanceCm", lambda t, n, v: f"{t * 1000},{n},{v * 100}"),
        "in cm",
    ),
    "millis": (
        None,
        long("millis,id,range_mm", lambda t, n, v: f"{t * 1000},{n},{v * 1000}"),
        "milliseconds",
    ),
    "a unit column": (
        None,
        long("time,node,type,value,Unit", lambda t, n, v: f"{t},{n},Distance,{v / 0.3048},feet"),
        "in ft",
    ),
    "a constant tag": (
        None,
        long("t,tag,anchor,dist", lambda t, n, v: f"{t},T0,{n},{v}"),
        "as the target",
    ),
    "the node's own address": (
        None,
        long("time,mac,node,range", lambda t, n, v: f"{t},A{n},{n},{v}"),
        "'mac' is not used",
    ),
    "a column per node": (None, wide("time,gate,barn,well,oak"), "a column for each node"),
    "with kinds and units": (
        None,
        wide("ts,Gate range (mm),barn_range_mm,range_well_mm,OAK [mm]", 1000),
        "in mm",
    ),
    "a column per kind": (
        None,
        long("time,node,rssi,range", lambda t, n, v: f"{t},{n},-60,{v}"),
        "160 rssi",
    ),
    "epoch ms": (None, stamped(lambda t: 1734800123456 + round(1e3 * t)), "milliseconds"),
    "epoch us": (None, stamped(lambda t: 1734800000000000 + round(1e6 * t)), "microseconds"),
    "epoch ns": (None, stamped(lambda t: 1734800000123456789 + round(1e9 * t)), "nanoseconds"),
    "boot s": (None, stamped(lambda t: round(12345.678 + t, 3)), "time 0"),
    "boot ms": (None, stamped(lambda t: 37123 + round(1e3 * t)), "milliseconds"),
    "boot us": (None, stamped(lambda t: 1500000000 + round(1e6 * t)), "microseconds"),
    "past midnight": (None, stamped(lambda t: moment(t).time()), "time 0"),
    "date and time": (
        None,
        long("Date,Time,node,range", lambda t, n, v: f"{moment(t):%Y/%m/%d,%H:%M:%S.%f},{n},{v}"),
        "range",
    ),
    "a cut line": (None, CLEAN + "20.5,ga", "line 162"),
    "a cut number": (None, CLEAN + "20.5,gate,range,1", "line 162: it seems to be cut off"),
    "a cut object": (None, "\n".join(map(json.dumps, OBJECTS)) + '\n{"ts": 20.5, "an', "line 161"),
    "a cut gzip": (None, gzip.compress(CLEAN.encode())[:-6], "cut off"),
    "a stray node": (None, CLEAN + "20,gaet,range,3\n", "did you mean gate"),
    "a stray kind": (None, CLEAN + "20,gate,celsius,3\n", "line 162"),
    "a stray quote": (None, CLEAN.replace("\n", '\n"0.4,gate,ra\n', 1), "line 2: a quote"),
    "a boot banner": (None, CLEAN.replace("\n3.0,", "\nrst:0x1,boot:0x13,x,y\n3.0,", 1), "line 22"),
    "sentinels": (
        None,
        CLEAN + "7,gate,range,0\n8,oak,range,65535\n30,oak,range,-1\n",
        "lines 162, 163, 164",
    ),
}


def site_with(folder, content, name=None):
    write_site(folder)
    (folder / "measurements.csv").unlink()
    (folder / (name or "measurements.csv")).write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return folder


def assert_is_clean(scenario):
    order = {name: index for index, name in enumerate(SITE_NODES)}
    expected = np.array(sorted((order[n], t, v) for t, n, v in ROWS))
    log = scenario.log
    np.testing.assert_allclose(
        np.column_stack([log.channel // 3, log.time, log.value]), expected, rtol=0, atol=1e-6
    )
    assert scenario.duration_ms == 20_000


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_logs_readings_and_what_was_inferred_is_said(tmp_path, form):
    name, content, said = FORMS[form]
    scenario = load(site_with(tmp_path, content, name))
    assert_is_clean(scenario)
    assert said in " ".join(scenario.notes) if said else not scenario.notes
    np.testing.assert_allclose(scenario.truth.at(10.0), walker(10.0))


TAGS = long(
    "time,node,range,Tag ID", lambda t, n, v: "\n".join(f"{t},{n},{v + k},{k}" for k in range(33))
)


@pytest.mark.parametrize(
    ("content", "setting", "value"),
    [
        (TAGS, "files.tags", ["0"]),
        (long("when,node,range", lambda t, n, v: f"{t},{n},{v}"), "files.time_column", "when"),
        (long("time,box,range", lambda t, n, v: f"{t},{n},{v}"), "files.node_column", "box"),
        (
            long("time,node,range,distance", lambda t, n, v: f"{t},{n},9,{v}"),
            "files.value_column",
            "distance",
        ),
        (long("time,node,range (cubits)", lambda t, n, v: f"{t},{n},{v}"), "files.range_unit", "m"),
        (
            stamped(lambda t: f"{moment(t):%d/%m/%Y %H:%M:%S.%f}"),
            "files.time_format",
            "%d/%m/%Y %H:%M:%S.%f",
        ),
    ],
    ids=lambda value: value if str(value).startswith("files.") else "",
)
def test_an_ambiguous_log_names_the_setting_that_settles_it(tmp_path, content, setting, value):
    with pytest.raises(InputError, match=setting):
        load(site_with(tmp_path, content))
    assert_is_clean(load(tmp_path, overrides={setting: value}))


def test_a_setting_names_the_log_and_overrides_what_is_inferred(tmp_path):
    site_with(tmp_path, long("time_ms,node,range_ft", lambda t, n, v: f"{t},{n},{v}"), "walk.log")
    told = {"measurements": "walk.log", "time_unit": "s", "range_unit": "m"}
    assert_is_clean(load(tmp_path, overrides={"files": told}))


def test_rssi_sentinels_cost_only_their_rows(tmp_path):
    levels = [
        (127, (0, -127.000001)[row % 2], -60 - row % 9)[min(row % 5, 2)] for row in range(len(ROWS))
    ]
    text = "time,node,rssi\n" + "".join(
        f"{t},{n},{v}\n" for (t, n, _), v in zip(ROWS, levels, strict=True)
    )
    log = load(site_with(tmp_path, text), overrides={"sensor.kinds": ["rssi"]}).log
    assert log.skipped == {"rssi": 64} and sorted(log.value) == sorted(
        v for v in levels if -127 < v < 0
    )
    with pytest.raises(InputError, match="minus sign"):
        load(site_with(tmp_path, text.replace("-", "")), overrides={"sensor.kinds": ["rssi"]})


def test_a_log_that_ends_before_the_first_snapshot_is_named(tmp_path):
    with pytest.raises(InputError, match=r"measurements\.csv: its readings end 0\.1 s in"):
        load(site_with(tmp_path, "time,node,range\n" + f"0.1,{ROWS[0][1]},3.0\n"))


def test_none_restores_a_keys_default():
    unset = dict.fromkeys(("tracker.active", "tracker.start", "tracker.filter"))
    tracker = load("pcrlb", overrides=unset).settings.tracker
    assert (tracker.active, tracker.start) == (5, None)
    with pytest.raises(InputError, match=r"did you mean tracker\.active"):
        load("pcrlb", overrides={"tracker.actve": None})


def test_columns_of_nodes_csv_that_are_not_used_are_named(tmp_path):
    rows = "".join(f"{n},{x / 0.3048},{y / 0.3048},4,1\n" for n, (x, y) in SITE_NODES.items())
    (write_site(tmp_path) / "nodes.csv").write_text("Anchor,x (ft),y (ft),z,range_ofset\n" + rows)
    site = load(tmp_path)
    np.testing.assert_allclose(site.site.position, list(SITE_NODES.values()))
    assert "did you mean range_offset" in site.notes[0] and "sensor.target_height" in site.notes[1]


@pytest.mark.skipif(not CASES.is_dir(), reason="../shared/cases is absent")
def test_each_shared_spelling_gives_the_clean_track():
    spellings = {
        "rssi": "a-column-per-node compressed epoch-milliseconds json-lines last-line-cut-off "
        "milliseconds-since-boot other-headers seconds-since-boot spreadsheet stray-node",
        "range": "millimetres-in-the-header unit-column-in-feet",
    }
    for kind, names in spellings.items():
        clean = run(load(CASES / f"clean-{kind}")).state[:, :2]
        for name in names.split():
            gap_m = np.abs(run(load(CASES / name)).state[:, :2] - clean).max()
            print(f"{name}: {gap_m:.4f} m")
            assert gap_m <= (0.02 if "feet" in name else 0.01)  # its ranges are rounded to 3 cm
    assert run(load(CASES / "two-tags-in-a-tag-column")).summary["tracks"] == 2


def test_the_examples_truth_does_not_score_another_log(cli, tmp_path):
    cli("init", tmp_path)
    assert load(tmp_path).truth
    (tmp_path / "measurements.csv").write_text(CLEAN.replace("range,", "rssi,-"))
    site = load(tmp_path)
    assert not site.truth and "`init` wrote" in site.notes[0]
    assert load(tmp_path, overrides={"files.truth": "truth.csv"}).truth


def test_a_folder_that_a_built_in_name_hides_is_pointed_out(tmp_path, monkeypatch):
    monkeypatch.chdir(write_site(tmp_path / "wide").parent)
    assert "./wide" in load("wide").notes[0] and load("./wide").is_recording


SAMPLES = [
    content if isinstance(content, bytes) else content.encode() for _, content, _ in FORMS.values()
]
DAMAGE = st.binary(max_size=4) | st.sampled_from(
    [b'"', b"\n", b",", b"1e999", b"{", b"-", b":", b"9" * 30, b"nan"]
)


@settings(max_examples=250, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_no_damage_to_any_file_gives_a_traceback(tmp_path, data):
    folder = site_with(tmp_path, data.draw(st.sampled_from(SAMPLES)))
    path = folder / data.draw(
        st.sampled_from(["measurements.csv"] * 4 + ["nodes.csv", "truth.csv", "scenario.toml"])
    )
    content = path.read_bytes()[: data.draw(st.sampled_from([None, None, 40, 90]))]
    for at, cut, put in data.draw(
        st.lists(st.tuples(st.integers(0, 150), st.integers(0, 9), DAMAGE), max_size=4)
    ):
        content = content[:at] + put + content[at + cut :]
    path.write_bytes(content)
    try:
        assert len(load(folder).site) >= 2
    except InputError as error:
        assert str(error)


def zipped(name, content):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return saved.getvalue()


ABSURD = {
    "nested TOML": ("scenario.toml", lambda: SITE_TOML + "x = " + "[" * 5000 + "]" * 5000),
    "a long key": ("scenario.toml", lambda: SITE_TOML + "a." * 30_000 + "a = 1"),
    "a long quoted key": ("scenario.toml", lambda: "[" + '"a.b" . ' * 30_000 + "a]"),
    "nested JSON": ("measurements.csv", lambda: '{"time":' + "[" * 100_000 + "\n"),
    "a packed line": ("measurements.csv", lambda: gzip.compress(b"1" * 2**24) * 200),
    "packed rows": ("measurements.csv", lambda: gzip.compress(b"1,a,2\n" * 2**21) * 200),
    "a packed workbook": (
        "measurements.csv",
        lambda: zipped("xl/worksheets/sheet1.xml", b" " * 2**25),
    ),
    "a line of 900 MB": ("measurements.csv", lambda: CLEAN),
}


@pytest.mark.parametrize("kind", ABSURD)
def test_absurd_input_is_refused_with_its_limit_in_1_gb(tmp_path, kind):
    name, make = ABSURD[kind]
    with (write_site(tmp_path) / name).open("wb") as file:
        file.write(content if isinstance(content := make(), bytes) else content.encode())
        file.truncate(900_000_000 if "900" in kind else None)
    done = subprocess.run(
        [sys.executable, "-m", "motetrack", "run", tmp_path],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)),
        check=False,
    )
    assert done.returncode == 2 and "limit" in done.stderr and len(done.stderr) < 400
