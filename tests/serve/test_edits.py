"""Edits to a site's files change what was asked, and no other byte."""

import gzip
import json
import os
import stat

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from motetrack import InputError
from motetrack.editing import nodes_file, scenario_file
from motetrack.provision import node_file, provision
from motetrack.provision.register import Register
from motetrack.scenario.settings import Files
from motetrack.serve import mote_list
from motetrack.serve.changes import Change, in_files_terms
from motetrack.serve.site_files import SiteFiles
from motetrack.serve.view import View
from motetrack.serve.zone_edits import ZoneEdit, ZoneEditor

SQUARE = [[0.0, 0.0], [4.0, 0.0], [4.0, 4.0], [0.0, 4.0]]
WIDER = [[0.0, 0.0], [6.0, 0.0], [6.0, 4.0], [0.0, 4.0]]
NODES = "node,x,y\ngate,0,0\nbarn,12,0\nwell,12,9\noak,0,9\n"
TOML = """\
format = 1   # mine
period = 0.5

[sensor]
kinds = ["range"]

[zones]   # the rooms
# downstairs
hall = [[0, 0], [4, 0], [4, 4], [0, 4]]   # by the door
den = [[5, 0], [9, 0], [9, 4]]

# How often they call.
[health]
interval = 30.0   # seconds
"""


def site_in(folder, toml=TOML, nodes=NODES):
    (folder / "scenario.toml").write_bytes(toml.encode())
    (folder / "nodes.csv").write_bytes(nodes if isinstance(nodes, bytes) else nodes.encode())
    return SiteFiles(str(folder), None, {}, with_log=False)


def editor_in(folder, toml=TOML):
    files = site_in(folder, toml)
    return ZoneEditor(view := View(files.load()), files), view, folder / "scenario.toml"


@pytest.mark.parametrize(
    ("before", "after", "encoding"),
    [
        ("node,x,y,Post\na,0,0,north\nb,1,2,east\n", "b,1.5,2,east", "utf-8"),
        ("# mine\r\nnode;x;y\r\na;0,5;0\r\n\r\nb;1;2\r\n# end", "b;1,5;2", "utf-8-sig"),
        ("Name\tx (cm)\ty (cm)\nä\t0\t0\nb\t1\t2", "b\t150\t2", "utf-16"),
        ("node, x, y\né, 0, 0\nb, 1, 2\n", "b, 1.5, 2", "cp1252"),
        ("node  x  y\na     0  0\nb     1  2\n", "b     1.5  2", "utf-8"),
        ('node,x,y,note\na,0,0,"one,\n""two"""\nb,1,2,"x\ny"\n', 'b,1.5,2,"x', "utf-8"),
        ('"node","x","y"\r"a","0","0"\r"b","1","2"\r', '"b",1.5,"2"', "utf-8"),
        ("\ufeffnode,x,y\na,0,0\nb,1,2\n", "b,1.5,2", "utf-16-be"),
    ],
    ids=range(8),
)
def test_a_move_changes_one_cell_and_rows_and_columns_come_and_go(
    tmp_path, before, after, encoding
):
    def edit(rows):
        path.write_bytes(nodes_file.edited(path, Files(), rows))

    files = site_in(tmp_path, nodes=before.encode(encoding))
    path, first = tmp_path / "nodes.csv", files.load().site.names[0]
    edit({"b": {"x": 1.5}})
    pairs = zip(
        before.splitlines(True), path.read_bytes().decode(encoding).splitlines(True), strict=True
    )
    assert [new.rstrip() for old, new in pairs if old != new] == [after]
    assert path.read_bytes()[:4] == before.encode(encoding)[:4]
    edit({'=c, "d"': {"x": 3.125, "y": -4.0, "range_offset": 0.25}, first: None})
    site = files.load().site
    assert site.names == ["b", '=c, "d"'] and site.position[1].tolist() == [3.125, -4]
    assert site.sensors.range_offset.tolist() == [0, 0.25]


@settings(max_examples=60)
@given(
    st.text("ab ,;\"#='é", min_size=1, max_size=6).filter(lambda own: own == own.strip(" '")),
    st.floats(-1e4, 1e4).map(lambda own: round(own, 3)),
    st.sampled_from(",;\t| "),
)
def test_any_name_and_place_are_read_back(tmp_path_factory, name, x, delimiter):
    folder = tmp_path_factory.mktemp("site")
    files, path = site_in(folder, nodes=NODES.replace(",", delimiter)), folder / "nodes.csv"
    try:
        site = files.load(rows={name: {"x": 1.0, "y": 1.0}}).site
    except InputError:
        assert name.startswith("#")  # such a row is a comment, and is refused
        return
    path.write_bytes(nodes_file.edited(path, Files(), {name: {"x": x, "y": 1.0}}))
    site = SiteFiles(str(folder), None, {"sensor.range_sigma": 1.0}, None).load().site
    assert (site.names[-1], site.position[-1, 0]) == (name, x)


@pytest.mark.parametrize("form", ["xlsx", "json", "gz"])
def test_another_kind_of_table_keeps_its_columns_and_its_original(tmp_path, form):
    rows = [
        ["node", "x", "y", "Post"],
        ["a", 0, 0, "north"],
        ["b", 9, 0, "east"],
        ["c", 0, 9, "west"],
    ]
    files, path = site_in(tmp_path), tmp_path / "nodes.csv"
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    elif form == "json":
        path.write_text(json.dumps([dict(zip(rows[0], row, strict=True)) for row in rows[1:]]))
    else:
        path.write_bytes(gzip.compress("\n".join(",".join(map(str, r)) for r in rows).encode()))
    original = path.read_bytes()
    files.keep_rows({"b": {"x": 8.0}})
    assert files.load().site.position[1, 0] == 8 and "east" in path.read_text()
    assert (tmp_path / "nodes.original.csv").read_bytes() == original


def test_a_change_keeps_links_modes_comments_and_edits_made_meanwhile(tmp_path):
    (real := tmp_path / "real").mkdir()
    (site := tmp_path / "site").mkdir()
    site_in(real)
    (site / "scenario.toml").symlink_to(real / "scenario.toml")
    os.link(real / "nodes.csv", site / "nodes.csv")
    (real / "scenario.toml").chmod(0o640)
    files = SiteFiles(str(site), None, {}, with_log=False)
    change = Change(
        set={"health.interval": 60.0, "sensor.range_sigma": 0.2}, nodes={"oak": {"x": 1}}
    )
    scenario = files.load(change)
    (real / "scenario.toml").write_text(TOML + "# later\n")
    (real / "nodes.csv").write_text(NODES.replace("gate,0", "gate,-1"))
    for _ in range(2):
        files.keep(scenario, change, 7)
    expected = TOML.replace("30.0", "60.0").replace('"]\n', '"]\nrange_sigma = 0.2\n') + "# later\n"
    assert (site / "scenario.toml").is_symlink() and (
        real / "scenario.toml"
    ).read_text() == expected
    assert stat.S_IMODE((real / "scenario.toml").stat().st_mode) == 0o640
    assert (real / "nodes.csv").read_text() == NODES.replace("gate,0", "gate,-1").replace(
        "oak,0", "oak,1"
    )


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_each_edit_of_a_zone_changes_its_own_line_and_can_be_undone(tmp_path, line_end):
    editor, view, path = editor_in(tmp_path, TOML.replace("\n", line_end))
    hall, den = TOML.splitlines()[8:10]
    steps = [
        ({"name": " a.b ", "corners": SQUARE}, den, f'{den}\n"a.b" = {SQUARE}'),
        ({"zone": "hall", "name": "lobby"}, "hall =", "lobby ="),
        ({"zone": "lobby", "corners": WIDER}, hall[7:39], str(WIDER)),
        ({"zone": "den", "remove": True}, den + "\n", ""),
    ]
    texts = [TOML]
    for edit, old, new in steps:
        editor.edit(ZoneEdit(**edit))
        texts.append(texts[-1].replace(old, new))
        assert path.read_bytes().decode() == texts[-1].replace("\n", line_end)
    assert view.zones == {"lobby": WIDER, "a.b": SQUARE}
    for text in texts[-2::-1]:
        editor.undo()
        assert path.read_bytes().decode() == text.replace("\n", line_end)
    assert list(view.zones) == ["hall", "den"] and view.undo is None


@pytest.mark.parametrize(
    "zones",
    ["zones = {hall = [[0, 0], [4, 0], [4, 4]]}", "zones.hall = [[0, 0], [4, 0], [4, 4]]"],
)
def test_zones_that_are_written_in_other_ways(tmp_path, zones):
    editor, view, path = editor_in(tmp_path, f"format = 1\nperiod = 0.5 # s\n{zones}\n[sensor]\n")
    editor.edit(ZoneEdit(zone="hall", name="lobby", corners=WIDER))
    editor.edit(ZoneEdit(name="new", corners=SQUARE))
    assert SiteFiles(str(tmp_path), None, {}, False).load().settings.zones == view.zones
    for name in ("lobby", "new"):
        editor.edit(ZoneEdit(zone=name, remove=True))
    assert view.zones == {} and "# s" in path.read_text()


def test_zones_that_were_edited_in_the_file_meanwhile_stay(tmp_path):
    editor, view, path = editor_in(tmp_path)
    shown, mine = view.zones, TOML.replace("den = [[5", "shed = [[6")
    path.write_text(mine)
    editor.replace_all(shown | {"new": SQUARE})
    assert list(view.zones) == ["hall", "shed", "new"]
    path.write_text(path.read_text() + "# later\n")
    editor.undo()
    assert path.read_text() == mine + "# later\n"


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ({"name": "  ", "corners": SQUARE}, "needs a name"),
        ({"name": "hall", "corners": SQUARE}, "already"),
        ({"zone": "den", "name": "hall"}, "already"),
        ({"zone": "gone", "remove": True}, "no zone called"),
    ],
)
def test_no_zone_is_replaced_without_a_word(tmp_path, edit, cause):
    editor, _, path = editor_in(tmp_path)
    with pytest.raises(InputError, match=cause):
        editor.edit(ZoneEdit(**edit))
    assert path.read_text() == TOML


def test_a_target_leaves_a_zone_that_is_removed_and_stays_in_one_that_is_renamed(tmp_path):
    editor, view, _ = editor_in(tmp_path)
    for time in range(3):
        place = {"x": 2.0, "y": 2.0, "vx": 0, "vy": 0, "sigma": 0.1}
        view.see({"time": time, "track": 1, "status": "tracking"} | place)
    editor.edit(ZoneEdit(zone="hall", name="lobby"))
    assert view.state()["tracks"][0]["zones"] == ["lobby"]
    editor.edit(ZoneEdit(zone="lobby", remove=True))
    events = [(own["kind"], own["zone"]) for own in view.state()["events"][1:]]
    assert events == [("enter", "hall"), ("exit", "lobby")]


def test_a_scenario_that_cannot_be_read_is_left_alone(tmp_path):
    (path := tmp_path / "scenario.toml").write_text("period = [")
    with pytest.raises(InputError, match="not valid TOML"):
        scenario_file.edited(path, {("period",): 1.0})


def digests(files):
    site = files.load()
    provided = provision(site)
    return {name: node_file.digest(site, provided, n) for n, name in enumerate(site.site.names)}


def enrol(files):
    with Register.editing(files.load()) as register:
        for entry in register.motes.values():
            entry.board = "known"


GRID = "node,x,y\n" + "".join(f"m{n},{n % 4 * 7},{n // 4 * 6}\n" for n in range(12))
TAGS = "[targets.van]\n[targets.dog]\n"


@pytest.mark.parametrize(
    "more", ["", TAGS, '[sink]\nnode = "m7"\n', "[radio]\nrange = 40.0\n"], ids=range(4)
)
def test_the_other_boards_keep_their_settings_whichever_mote_goes_or_comes(tmp_path, more):
    files = site_in(tmp_path, TOML + more, GRID)
    enrol(files)
    before = digests(files)
    header, *rows = GRID.splitlines(True)
    (tmp_path / "nodes.csv").write_text("".join([header, *reversed(rows)]))
    assert digests(files) == before
    for step, gone in enumerate(("m0", "m11", "m5")):
        assert "No other" in mote_list.retire(files, gone).others
        place = {"x": -3.0 + 15 * step, "y": 14.0}
        assert "No other" in mote_list.add(files, f"new{step}", place).others
    after, site = digests(files), files.load().site
    assert sum(after.get(name) == own for name, own in before.items()) == 9
    assert sorted(site.index_by_number)[-3:] == [13, 14, 15]
    assert sorted(own.slot for own in site.enrolments) == list(range(12))


def test_a_mote_more_than_there_are_seats_needs_the_others_to_bid(tmp_path):
    enrol(files := site_in(tmp_path, TOML + "[tracker]\nactive = 4\n"))
    assert "by air" in mote_list.add(files, "shed", {"x": 6.0, "y": 4.0}).others
    assert Register.of(files.load()).others_need_settings
    assert provision(files.load()).shared["seats_all"] == 0


def test_the_zones_of_a_geographic_site_stay_where_they_are_when_its_first_mote_goes(tmp_path):
    nodes = "node,lat,lon\na,52.0,4.0\nb,52.0,4.0002\nc,52.0001,4.0002\nd,52.0001,4.0\n"
    files = site_in(tmp_path, nodes=nodes)
    before = files.load().site.position
    mote_list.retire(files, "a")
    emulated = SiteFiles(str(tmp_path), None, {}, None).load()
    assert np.allclose(emulated.site.position, before[1:])
    dragged = in_files_terms(Change(nodes={"b": {"x": 10.0}}), files.load())
    assert np.allclose(files.load(dragged).site.position[0], [10, before[1, 1]], atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["add", "gate", "--at", "1,1"], "already"),
        (["add", "shed", "--at", "1200,1"], "outside a site"),
        (["add", "shed", "--at", "1;1"], "write x,y"),
        (["add", " ", "--at", "1,1"], "name has"),
        (["retire", "nobody"], "no node"),
        (["retire", "gate"], "is the sink"),
        (["replace", "nobody"], "no node"),
    ],
)
def test_a_bad_step_names_its_cause_and_changes_nothing(cli, tmp_path, arguments, cause):
    site_in(tmp_path, TOML + '[sink]\nnode = "gate"\n')
    status, _, complaints = cli("mote", arguments[0], tmp_path, *arguments[1:])
    assert status == 2 and cause in complaints
    assert (tmp_path / "nodes.csv").read_text() == NODES


@pytest.mark.parametrize(
    ("content", "cause"),
    [('{"format": 2}', "newer motetrack"), ("", "damaged"), ('{"format":1,"motes":3}', "damaged")],
)
def test_a_register_that_cannot_be_read_is_not_overwritten(cli, tmp_path, content, cause):
    site_in(tmp_path)
    (tmp_path / "site.motes.json").write_text(content)
    status, _, complaints = cli("mote", "retire", tmp_path, "oak")
    assert status == 2 and cause in complaints
    assert (tmp_path / "site.motes.json").read_text() == content
