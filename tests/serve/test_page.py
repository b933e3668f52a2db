"""The page of `serve`, in a real browser."""

import io
import re
import shutil
import time
from datetime import UTC, datetime

import numpy as np
import pytest
from browsed import MadeUp, Tab
from matplotlib.image import imread
from playwright.sync_api import sync_playwright
from served import TOKEN, Served

from motetrack import load
from motetrack.history.spans import Span, iso
from motetrack.serve.view import View
from motetrack_hil.records import FIRST_JOINT_ID
from support import SITE_TOML, scenario, write_site

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")

MARKUP = "<img src=x onerror=alert(1)>"
NODES = {MARKUP: (0, 0), "a/+/#": (20.5, 0), "well": (20.5, 15.25), "oak": (0, 15.25)}
PLAN = '# The yard.\n{}\n[floor_plan]\nimage = "plan.svg"\nextent = [0, 0, 20, 15]\n'
PICTURE = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 4 3">{}</svg>'
SQUARE = [[0.0, 0.0], [4.0, 0.0], [4.0, 4.0], [0.0, 4.0]]
YARD = [[0.0, 0.0], [20.0, 0.0], [20.0, 15.0], [0.0, 15.0]]
ELSEWHERE = {"x-forwarded-for": "192.0.2.1"}  # so the server takes the viewer for a remote one
WELL = '.mote:has(title:text-matches("^well"))'


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )


@pytest.fixture
def new_tab(browser):
    tabs = []
    yield lambda **options: tabs.append(Tab(browser, **options)) or tabs[-1]
    for own in tabs:
        own.page.unroute_all(behavior="ignoreErrors")
        own.context.close()
    assert not [error for own in tabs for error in own.errors]


@pytest.fixture
def tab(new_tab):
    return new_tab()


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(write_site(tmp_path_factory.mktemp("page") / "yard", nodes=NODES)) as own:
        yield own


@pytest.fixture
def live(served, tab):
    """On the shared server, with no zones and no draft."""
    served.send("PUT", "/zones", {"zones": {}})
    served.send("DELETE", "/draft", None)
    tab.page.goto(f"{served.url}?token={TOKEN}")
    tab.expect(".mote").to_have_count(4)
    return tab


def zones_of(served):
    return {zone["name"]: zone["corners"] for zone in served.state["zones"]}


def crowd(count, **overrides):
    targets = {
        f"t{n}": {"importance": 1 + n / 100, "path": {"start": [n - 16.0, n % 5.0], "speed": 0.0}}
        for n in range(count)
    }
    site = {"board": "esp32-s3-psram", "period": 2.0, "target": None, "targets": targets}
    return scenario("desk", **site | overrides)


def see(view, track=1, time=0.0, x=2.0, y=2.0, status="tracking", sigma=0.1):
    place = {"x": x, "y": y, "vx": 0, "vy": 0, "sigma": sigma}
    view.see({"time": time, "track": track, "status": status} | place)


# Servers that stop and start. These come first, while the shared one is not running.


def test_it_draws_a_zone_keeps_names_as_text_and_follows_a_restart(new_tab, tmp_path):
    site = write_site(tmp_path / "site", PLAN.format(SITE_TOML), NODES)
    (site / "plan.svg").write_text(PICTURE.format(""))
    tab = new_tab(width=390)
    with Served(site, "--speed", 2, "--log", tmp_path / "log") as served:
        tab.page.goto(f"{served.url}?token={TOKEN}")
        tab.expect(".mote").to_have_count(4)
        tab.expect(".target").to_have_count(1)
        tab.expect("#motes").to_contain_text(MARKUP)
        assert not tab("img").count() and TOKEN not in tab.page.url and tab.fits()
        tab("#draw").click()
        tab.tap_map((10, 10), (335, 10), (335, 285), (10, 285))
        tab("#zone-name").fill("<b>yard</b>")
        tab("#save-zone").click()
        tab.expect("#events").to_contain_text("entered <b>yard</b>")
        tab.expect("#log").to_have_text("History: on disk")
        tab.expect("#plan").to_have_attribute("href", re.compile("^floor-plan"))
        old_plan = tab("#plan").get_attribute("href")
    tab.expect("#link").to_have_text("reconnecting")
    tab.expect("#alerts").to_contain_text("The server does not answer")
    (site / "plan.svg").write_text(PICTURE.format('<path d="M0 0 4 3" stroke="black"/>'))
    with Served(site, "--set", "tracker.accel_sigma=0.7", port=served.port):
        tab.expect("#link").to_have_text("live")
        tab.expect("#zones").to_contain_text("<b>yard</b>")
        tab.expect("#plan").not_to_have_attribute("href", old_plan)
        tab.expect('[name="tracker.accel_sigma"]').to_have_value("0.7")
    assert all(url.startswith(served.url) for url in tab.asked)
    assert served.url + old_plan in tab.asked
    assert "# The yard." in (site / "scenario.toml").read_text()
    assert len(load(tmp_path / "log").log.time) > 3


def test_a_remote_viewer_is_asked_for_the_token_and_again_when_it_changes(new_tab):
    tab, renewed = new_tab(extra_http_headers=ELSEWHERE), "another-token-now"
    with Served("desk") as served:
        assert tab.page.goto(served.url).status == 401
        tab("[name=token]").fill(TOKEN)
        tab.page.keyboard.press("Enter")
        tab.expect("#link").to_have_text("live")
        assert TOKEN not in tab.page.url
    with Served("desk", port=served.port, MOTETRACK_TOKEN=renewed):
        tab.expect("#link").to_have_text("needs the token")
        tab.expect("#token-form").to_contain_text("refused")
        tab("#token").fill(renewed)
        tab.page.keyboard.press("Enter")
        tab.expect("#link").to_have_text("live")
        tab.page.reload()
        tab.expect("#link").to_have_text("live")
        tab.expect("#token-form").to_be_hidden()


# A running, emulated site.


def test_a_change_asks_for_the_token_and_then_goes_through(served, tab):
    tab.page.goto(served.url)
    tab.enter("tracker.gate", "5")
    for token, why in (("a-wrong-token", "needs its token"), (TOKEN, "refused")):
        tab.expect("#token-why").to_contain_text(why)
        tab("#token").fill(token)
        tab.page.keyboard.press("Enter")
    tab.expect("#edits").to_contain_text("4 → 5 sigmas")
    tab.page.reload()
    tab("#discard").click()
    tab.expect("#edits li").to_have_count(0)


def test_drawing_starts_empty_can_be_undone_and_refuses_bad_names(served, live):
    corners = (100, 100), (300, 100), (300, 300), (100, 300)
    live("#draw").click()
    live.tap_map(*corners)
    live("#undo-corner").click()
    live.expect(".corner").to_have_count(3)
    live("#zone-name").fill("   ")
    live("#save-zone").click()
    live.expect("#naming").to_contain_text("needs a name")
    live("#zone-name").fill("shed")
    live("#save-zone").click()
    live.expect("#zones").to_contain_text("shed")
    drawn = zones_of(served)
    assert len(drawn["shed"]) == 3

    live("#draw").click()
    live.expect("#zone-name").to_have_value("")
    live.tap_map(*corners)
    live("#zone-name").fill(" shed ")
    live("#save-zone").click()
    live.expect("#naming").to_contain_text("“shed” already")
    live.page.keyboard.press("Escape")
    live.expect("#naming").to_be_hidden()
    assert not live(".corner").count() and zones_of(served) == drawn


def test_a_zone_is_drawn_with_the_keyboard_alone(served, live):
    live("#draw").press("Enter")
    for key in ("Enter", "Shift+ArrowRight", "Enter", "Shift+ArrowUp", "Enter"):
        live.page.keyboard.press(key)
    live("#zone-name").press_sequentially("nook\n")
    live.expect("#zones").to_contain_text("nook")
    first, east, north = zones_of(served)["nook"]
    assert east[0] > first[0] and east[1] == first[1] and north[1] > east[1]


def test_a_zone_is_renamed_reshaped_and_put_back(served, live):
    served.send("POST", "/zones", {"name": "shed", "corners": SQUARE})
    live('[aria-label="Edit shed"]').click()
    live.drag(".corner >> nth=2", 60, -60)
    live.drag(".side >> nth=3", -20, 0)
    live("#zone-name").fill("barn")
    live("#save-zone").click()
    live.expect("#zones .row b").to_have_text(["barn"])
    corners = zones_of(served)["barn"]
    assert corners[:2] == SQUARE[:2] and min(corners[2]) > 5
    assert len(corners) == 5 and corners[4][0] < 0
    live("#undo").click()
    live.expect("#zones .row b").to_have_text(["shed"])
    assert zones_of(served) == {"shed": SQUARE}


def test_a_double_click_removes_one_zone_with_an_event_and_an_undo(served, live):
    served.send("PUT", "/zones", {"zones": {"all": YARD, "shed": SQUARE}})
    live.expect("#zones .who >> nth=0").to_have_text("target")
    live.expect("#zones .spent >> nth=0").to_have_text(re.compile(r"[1-9]\d* s, \d+ visit"))
    mouse, place = live.page.mouse, live.middle('[aria-label="Remove all"]')
    mouse.click(*place)
    live.expect("#zones .row b").to_have_text(["shed"])
    assert live.middle('[aria-label="Remove shed"]') == place
    mouse.down(click_count=2)
    mouse.up(click_count=2)
    live.expect("#events").to_contain_text("target left all")
    live.expect("#former-zones").to_contain_text("all, ")
    live.expect("#undo").to_have_text("Undo removing all")
    live("#undo").press("Enter")
    live.expect("#zones .row b").to_have_text(["all", "shed"])


def test_the_form_shows_values_units_and_errors_in_place(served, live):
    field = '.field:has([name="{}"])'.format
    live.expect('[name="tracker.accel_sigma"]').to_have_value("0.3")
    live.expect(field("tracker.accel_sigma") + " .unit").to_have_text("m/s²")
    for text, cause in (("many", "a whole number from 2 to 12"), ("99", "but is 99")):
        live.enter("tracker.active", text)
        live.expect(field("tracker.active") + " .error").to_contain_text(cause)
    assert not re.search(r"--set|\.toml|/", live(field("tracker.active") + " .error").inner_text())
    live.page.keyboard.press("Escape")
    live.expect('[name="tracker.active"]').to_have_value("3")
    live("#motes >> text=well").click()
    live.enter("x", "1200")
    live.expect(field("x") + " .error").to_contain_text("outside a site")
    assert served.state["draft"] is None


def test_what_is_being_typed_outlasts_live_updates(served, live):
    box = live('[name="period"]')
    box.fill("0.7")
    served.send("POST", "/draft", {"set": {"period": 1.0, "tracker.gate": 6}})
    live.expect('[name="tracker.gate"]').to_have_value("6")
    assert box.input_value() == "0.7"
    box.press("Escape")
    assert box.input_value() == "1"


def test_a_mote_is_moved_by_touch_or_by_keys(served, new_tab):
    served.send("DELETE", "/draft", None)
    tab = new_tab(width=390, has_touch=True, is_mobile=True)
    tab.page.goto(f"{served.url}?token={TOKEN}")
    x, y = tab.middle(WELL)
    session = tab.context.new_cdp_session(tab.page)
    for kind, step in (("Start", 0), ("Move", 30), ("Move", 60), ("End", None)):
        fingers = [] if step is None else [{"x": x - step, "y": y + step}]
        session.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": fingers})
    tab.expect("#reminder").to_contain_text("2 edits not sent")
    east, north = served.state["draft"]["places"]["well"]
    assert 20.5 - east == pytest.approx(15.25 - north, abs=0.05) and east < 18
    tab(WELL).press("Shift+ArrowLeft")
    tab.until(lambda: served.state["draft"]["places"]["well"][0] < east - 1)
    assert tab.fits()


def test_the_slider_shows_where_the_target_was(served, live):
    history = "/history?table=tracks"
    live.until(lambda: len(served.ask("GET", history)[1]["tracks"]) > 8)
    live.expect("#slider").to_be_enabled()
    live("#slider").fill("500")
    live.expect("#then").to_contain_text("As it was at")
    rows = served.ask("GET", history)[1]["tracks"]
    second = rows[4]["time"][:19]
    live("#when").fill(second.removesuffix(":00"))
    live.expect("#then").to_contain_text(second[11:])
    then = [row for row in rows if row["time"] <= f"{second}.000Z"][-1]
    shown = re.search(r"at (\S+), (\S+) ±", live("#tracks").inner_text()).groups()
    assert [*map(float, shown)] == pytest.approx([then["x"], then["y"]], abs=0.006)
    live("#play").click()
    live.expect("#then").not_to_contain_text(second[11:])
    live("#now").click()
    live.expect("#then").to_be_hidden()


def test_a_draft_gathers_edits_and_changes_nothing_until_it_is_sent(served, live):
    live.expect("#run-time").to_have_text(re.compile(r"0:\d\d of 0:20"))
    revision = served.state["revision"]
    live.drag(WELL, -40, 40)
    live.enter("tracker.accel_sigma", "0.5")
    live.enter("tracker.gate", "7")
    live.expect("#edits b").to_have_text(
        ["tracker.accel_sigma", "tracker.gate", "well: x", "well: y"]
    )
    live.expect("#edits .values >> nth=0").to_have_text("0.3 → 0.5 m/s²")
    live.expect("#moves .new-place").to_have_count(1)
    live('[aria-label="Drop tracker.gate"]').press("Enter")
    live.expect('[name="tracker.gate"]').to_have_value("4")
    state = served.state
    place = state["draft"]["places"]["well"]
    assert state["revision"] == revision and state["motes"][2]["x"] == 20.5 > place[0]

    live.enter("tracker.active", "99")
    live("#send").press("Enter")
    live.expect("#draft-error").to_contain_text("A setting was refused")
    live.page.keyboard.press("Escape")
    live("#send").press("Enter")
    live.expect("#events").to_contain_text("tracker.accel_sigma 0.3 → 0.5")
    live.expect("#moves .new-place").to_have_count(0)
    live.expect(".was:not([hidden])").to_have_count(0)
    live.expect('[name="tracker.accel_sigma"]').to_have_value("0.5")
    assert [served.state["motes"][2][axis] for axis in "xy"] == place
    live.expect("#add-mote").to_be_hidden()


# States that need real boards, a crowd, or months.


def test_walls_are_on_the_map_and_in_the_key(served, tab):
    walls = [{"points": SQUARE}, {"points": [[-90, 0], [-80, 5]], "blocks_sensor": False}]
    MadeUp(tab, served.url, View(scenario("desk", walls=walls))).open()
    tab.expect("#walls .wall").to_have_count(2)
    tab.expect("body").to_contain_text("wall that sensors pass")
    assert tab("#walls .passed").bounding_box()["x"] > tab("#map").bounding_box()["x"]


def test_every_mark_is_in_the_key_and_a_target_is_like_no_mote(served, tab):
    view = View(scenario("desk", zones={"room": SQUARE}))
    roles = ("member", "listening", "asleep", "quiet", "unknown")
    view.set_motes({str(n): {"role": role} for n, role in enumerate(roles, 1)})
    see(view, sigma=1.5)
    MadeUp(tab, served.url, view).open()
    tab.expect("#map .name").to_have_text(["target"])
    tab.expect("#tracks").to_have_text("target at 2.0, 2.0 ± 1.5 m")
    looks = "all => all.map(own => [own.getAttribute('class'), own.getAttribute('d')].join())"
    shown, keyed = (
        set(tab(f"{part} :is(path, circle, polyline, .zone)").evaluate_all(looks))
        for part in ("#map", "#key")
    )
    assert len(shown) == 9 and shown <= keyed
    tab.expect("#key").to_contain_text("one sigma")
    side_px = tab("#map .zone").evaluate("own => own.getBBox().width")
    assert float(tab("#map .spread").get_attribute("r")) == pytest.approx(1.5 * side_px / 4, 0.01)
    paints = "all => all.flatMap(own => [getComputedStyle(own).fill, getComputedStyle(own).stroke])"
    for scheme in ("light", "dark"):
        tab.page.emulate_media(color_scheme=scheme)
        colours = [re.findall(r"\d+", own) for own in tab("#map .role").evaluate_all(paints)]
        assert all(int(own[0]) <= int(own[2]) for own in colours if own)  # none is red or orange


def test_several_tracks_are_numbered_and_one_off_the_map_has_a_pointer(served, tab):
    view = View(crowd(2, sensor__labelled=False))
    see(view, 1)
    see(view, 2, x=900.0)
    MadeUp(tab, served.url, view).open()
    tab.expect("#map .name").to_have_text(["track 1", "track 2"])
    box, (x, _) = tab("#map").bounding_box(), tab.middle("#map .pointer")
    assert 0 < box["x"] + box["width"] - x < 30 and tab(".target").count() == 1


def test_a_lone_target_keeps_its_colour_and_the_end_of_a_run_is_no_loss(served, tab):
    view = View(scenario("desk"))
    see(view, 1)
    MadeUp(tab, served.url, view).open()
    colour = tab(".target path").get_attribute("fill")
    view.end_tracks()
    see(view, 2, x=3.0)
    tab.expect("#events").to_contain_text("tracking of target ended with the run")
    assert "lost" not in tab("#events").inner_text()
    assert tab(".target path").get_attribute("fill") == colour


def test_nothing_found_waits_for_the_diagnosis(served, tab):
    view = View(scenario("desk"))
    MadeUp(tab, served.url, view).open()
    tab.expect("#diagnosis").to_contain_text("Not worked out yet")
    view.diagnosis = []
    tab.expect("#diagnosis").to_have_text("Nothing found.")
    view.diagnosis = [{"message": "Mote 3 is turned round"}]
    tab.expect("#diagnosis").to_have_text("Mote 3 is turned round")


def test_the_cable_and_mqtt_stay_in_view_with_their_causes(served, new_tab):
    tab, view = new_tab(width=390), View(scenario("desk"))
    view.mqtt = {"is_connected": True, "text": "connected"}
    MadeUp(tab, served.url, view).open()
    tab.expect("#source").to_have_text("Cable: mote 1")
    tab.expect("#mqtt").to_have_text("MQTT: connected")
    view.source = {"kind": "board", "problem": "/dev/ttyUSB0: no such port"}
    view.mqtt = {"is_connected": False, "text": "the user name or the password was refused"}
    view.set_motes({"4": {"role": "quiet", "quiet": "it was heard at work, and then lost power"}})
    tab("#draft").scroll_into_view_if_needed()
    for chip in ("#source", "#mqtt"):
        tab.expect(chip).to_contain_text("not connected")
        tab.expect(chip).to_be_in_viewport(ratio=1)
    tab.expect("#alerts p").to_contain_text(["no such port", "user name or the password"])
    tab.expect("#motes tr >> nth=0").to_contain_text("heard at work, and then lost power")
    assert tab.fits()


def test_a_refused_stream_is_tried_again(served, tab):
    site = MadeUp(tab, served.url, View(scenario("desk"))).open()
    tab.expect("#site").to_have_text("desk")
    del site.answers["/stream"]
    tab.expect("#site").to_have_text("yard")


@pytest.mark.parametrize(("scheme", "ink"), [("dark", "black"), ("light", "white")])
def test_a_transparent_plan_shows_and_has_no_grid(served, new_tab, scheme, ink):
    tab, wall = new_tab(color_scheme=scheme), f'<path d="M2 0h1v3H2z" fill="{ink}"/>'
    site = MadeUp(tab, served.url, View(scenario("desk")), floor_plan=[20, 20, 120, 95])
    site.answers["/floor-plan"] = lambda _: (200, PICTURE.format(wall))
    site.open()
    tab.expect("#plan").to_have_attribute("href", re.compile("floor-plan"))
    picture = imread(io.BytesIO(tab.page.screenshot(clip=tab("#plan").bounding_box())))
    row = picture[len(picture) // 2, :, :3].mean(axis=1)
    assert abs(row[len(row) * 5 // 8] - row[len(row) // 4]) > 0.5
    assert not tab("#grid line").count()


def test_a_plan_that_cannot_be_shown_says_why(served, tab):
    view = View(scenario("desk"))
    site = MadeUp(tab, served.url, view, floor_plan=[0, 0, 4, 3])
    site.answers["/floor-plan"] = lambda _: (200, "<svg is cut short")
    site.open()
    tab.expect("#alerts").to_contain_text("its picture could not be loaded")
    assert tab("#grid line").count()
    site.state = {}
    view.alert("floor plan", "floor_plan.extent gives its bottom left corner first")
    tab.expect("#alerts").to_have_text("floor_plan.extent gives its bottom left corner first")


def test_a_change_shows_its_edits_each_motes_progress_and_the_switch(served, tab):
    view, noon = View(scenario("desk")), datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()
    stages = ("ready", "receiving", "waiting", "refuses", "unconfirmed", "needs flash")
    view.change = {
        "version": 77,
        "stage": "offered",
        "edits": [{"key": "period", "node": None, "old": 0.5, "new": 1.0}],
        "places": {},
        "switch_date": None,
        "motes": dict(zip("123456", stages, strict=True)),
        "received": {"1": 1.0, "2": 0.4},
    }
    site = MadeUp(tab, served.url, view, made_at=noon).open()
    tab.expect("#reminder").to_contain_text("1 of 6 ready")
    tab("#review").click()
    tab.expect("#sent-edits .values").to_have_text("0.5 → 1 s")
    tab.expect("#progress span").to_contain_text(
        ["another key", "needs flashing", "cannot say", "waiting", "receiving, 40%", "ready"]
    )
    tab("#confirm-change").click()
    tab.expect("#step").to_contain_text("order in which the boards were flashed")
    for button in ("#step-do", "#switch", "#cancel-change"):
        tab(button).press("Enter")
        tab.expect("#step").to_be_hidden()
    tab.until(lambda: len(site.sent) == 3)
    assert [own[:2] for own in site.sent] == [
        ("POST", "/motes"),
        ("POST", "/settings/switch"),
        ("DELETE", "/settings"),
    ]
    assert site.sent[0][2]["do"] == "confirm"
    view.change |= {"stage": "switch", "switch_date": noon + 12}
    tab.expect("#switch-time").to_contain_text("12:00:12, in 12 s")
    tab.expect("#cancel-change").to_be_hidden()


def test_a_search_that_is_typed_before_the_settings_arrive_shows_them(served, tab):
    site = MadeUp(tab, served.url, View(scenario("desk")))
    form, site.answers["/settings"] = site.answers["/settings"], lambda _: (503, {"error": "busy"})
    site.open()
    tab("#find-setting").fill("tracker.gate")
    site.answers["/settings"] = form
    tab.expect('[name="tracker.gate"]').to_be_visible()


def test_a_mote_is_added_replaced_and_retired_in_one_step_each(served, tab):
    site = MadeUp(tab, served.url, View(scenario("desk"))).open()
    site.reply = 400, {"error": "there is a mote called '2' already", "key": "name"}
    tab("#add-mote").click()
    for box, text in (("name", "2"), ("x", "1.5"), ("y", "-2")):
        tab(f"#step-{box}").fill(text)
    tab("#step-do").click()
    tab.expect("#step-error").to_contain_text("'2' already")
    site.reply = 200, {"done": "It is done", "others": "No other board needs any change"}
    tab("#step-name").fill("back door")
    tab("#step-do").click()
    tab.expect("#outcome").to_contain_text("motetrack flash SITE --board 'back door=PORT'")
    tab('[aria-label="Replace 3"]').click()
    tab("#step-do").click()
    tab.expect("#outcome").to_contain_text("--board 3=PORT")
    tab('[aria-label="Retire 4"]').click()
    tab("#step-do").click()
    tab.expect("#outcome-flash").to_be_hidden()
    assert [body for _, _, body in site.sent[1:]] == [
        {"do": "add", "name": "back door", "place": {"x": 1.5, "y": -2}},
        {"do": "replace", "name": "3"},
        {"do": "retire", "name": "4"},
    ]


def test_months_of_history_are_read_a_window_at_a_time(served, tab):
    then = datetime(2026, 3, 1, 12, 0, 30, tzinfo=UTC).timestamp()
    row = {"target": None, "track": 9, "status": "tracking", "x": 1.0, "y": 3.0, "sigma": 0.2}
    tables = {
        "tracks": [row | {"time": iso(int(1000 * then) - 500)}],
        "events": [{"time": iso(int(1000 * then) + 5000), "kind": "lost", "track": 9}],
        "zones": [{"zone": "room", "target": None, "visits": 40, "seconds": 7500}],
    }
    view = View(scenario("desk", zones={"room": SQUARE}))
    site = MadeUp(tab, served.url, view, made_at=then + 90 * 86_400)
    site.answers |= {
        "/history": lambda query: (200, {query["table"]: tables[query["table"]]}),
        "/history/bounds": lambda _: (200, {"from": "2026-01-01T00:00:00Z"}),
        "/history/site": lambda _: (200, {"motes": [{"name": "gone", "x": -3, "y": -3}]}),
    }
    site.open()
    tab.expect("#zones .spent").to_have_text("2 h 5 min, 40 visits")
    tab("#span").select_option("everything")
    tab("#slider").fill("100")
    tab.expect("#then").to_contain_text("Jan 2026")
    tab("#when").fill("2026-03-01T12:00:30")
    tab.expect("#tracks").to_have_text("target at 1.00, 3.00 ± 0.20 m, in room")
    tab.expect(".mote-name").to_have_text(["gone"])
    tab("#when").fill("2026-03-01T12:00:40")
    tab.expect("#events").to_contain_text("target was lost")
    assert not tab(".target").count()
    spans = [
        Span.between(own["from"], own["to"])
        for own in site.queries
        if own.get("table") in ("tracks", "events")
    ]
    assert spans and all(span.to_ms - span.from_ms <= 120_001 for span in spans)


def test_32_targets_among_500_motes_can_be_read_and_picked(served, new_tab):
    tab, view = new_tab(width=390), View(crowd(32, field__nodes=500))
    for label in range(31):
        see(view, FIRST_JOINT_ID + label, x=label * 0.9 - 14, y=label % 3)
    MadeUp(tab, served.url, view, made_at=time.time()).open()
    tab.expect(".target").to_have_count(31)
    tab.expect(".mote").to_have_count(500)
    tab.expect("#tracks li >> nth=0").to_have_text("t0 has no track")
    boxes = tab("#map .name").evaluate_all(
        "all => all.map(own => own.getBBox()).map(b => [b.x, b.y, b.x + b.width, b.y + b.height])"
    )
    low, high = np.array(boxes)[:, :2], np.array(boxes)[:, 2:]
    shared = np.minimum(high[:, None], high) - np.maximum(low[:, None], low)
    assert (shared > 3).all(axis=2).sum() == len(boxes) > 8  # each covers only itself
    tab("#tracks >> text=t17").click()
    tab.expect("#map .name").to_have_text(["t17"])
    scale = tab("#scale").inner_text()
    tab("#follow").check()
    tab.expect("#scale").not_to_have_text(scale)
    assert tab("#map .pointer").count() > 20
    tab("#find-mote").fill("499")
    tab.expect("#motes tr").to_have_count(1)
    assert tab.fits()
