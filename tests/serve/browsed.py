"""The page in Chromium, and a made-up site for it to show."""

import json
import time
from urllib.parse import parse_qsl, urlsplit

from playwright.sync_api import expect

from motetrack.serve.form import form_of

PATIENCE_MS = 30_000
expect.set_options(timeout=PATIENCE_MS)


class Tab:
    """It notes every request, and every error of a script or breach of the page's policy."""

    def __init__(self, browser, width=1280, **options):
        self.context = browser.new_context(
            viewport={"width": width, "height": 900}, locale="en-GB", timezone_id="UTC", **options
        )
        self.page = page = self.context.new_page()
        self.asked, self.errors = [], []
        page.on("request", lambda request: self.asked.append(request.url))
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("console", lambda own: "Security Policy" in own.text and self.errors.append(own))

    def __call__(self, selector):
        return self.page.locator(selector)

    def expect(self, selector):
        return expect(self(selector))

    def until(self, condition):
        """The browser's requests are answered only while it is waited on."""
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            self.page.wait_for_timeout(50)

    def middle(self, selector):
        box = self(selector).bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def drag(self, selector, right, down):
        self("#map").scroll_into_view_if_needed()
        x, y = self.middle(selector)
        self.page.mouse.move(x, y)
        self.page.mouse.down()
        self.page.mouse.move(x + right, y + down, steps=3)
        self.page.mouse.up()

    def tap_map(self, *places):
        for x, y in places:
            self("#map").click(position={"x": x, "y": y})

    def enter(self, key, text):
        self("#find-setting").fill(key)
        self(f'[name="{key}"]').fill(text)
        self.page.keyboard.press("Enter")

    def fits(self):
        return self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")


class MadeUp:
    """Answers in the server's place, from a real view. It has no stream, so the page polls."""

    def __init__(self, tab, url, view, **state):
        self.view, self.state, self.sent, self.queries = view, state, [], []
        view.source = {"kind": "board", "port": "/dev/ttyUSB0", "node": "1", "problem": None}
        self.answers = {
            "/stream": lambda _: (503, {"error": "there are 64 streams already"}),
            "/state.json": lambda _: (200, view.state() | {"made_at": time.time()} | self.state),
            "/settings": lambda _: (200, form_of(view.scenario)),
            "/history": lambda query: (200, {query["table"]: []}),
            "/history/bounds": lambda _: (200, {"from": None, "to": None}),
            "/history/site": lambda _: (200, {"motes": []}),
        }
        self.reply = 200, {}  # to any change
        self._tab, self._url = tab, url
        tab.page.route(lambda url: not url.endswith((".js", ".css")), self._answer)

    def open(self):
        self._tab.page.goto(self._url)
        self._tab.expect("#link").to_have_text("live")
        return self

    def _answer(self, route):
        request, address = route.request, urlsplit(route.request.url)
        if request.method != "GET":
            self.sent.append((request.method, address.path, request.post_data_json))
            status, content = self.reply
        elif answer := self.answers.get(address.path):
            self.queries.append(query := dict(parse_qsl(address.query)))
            status, content = answer(query)
        else:
            return route.continue_()
        if isinstance(content, str):
            return route.fulfill(status=status, body=content, content_type="image/svg+xml")
        return route.fulfill(status=status, body=json.dumps(content))
