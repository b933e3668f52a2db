"""The page, and the requests that read or change the site. docs/interfaces.md lists them."""

import asyncio
import json
import sqlite3
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Route

from motetrack_hil.errors import InputError

from ..history import spans
from ..history.database import Database
from ..scenario.settings import Table
from ..scenario.toml_file import explain
from . import access, floor_plan, mote_list
from .changes import Change, Refusal
from .drafts import Drafts
from .site_files import SiteFiles
from .streams import CountedResponse, Streams
from .view import View
from .zone_edits import AllZones, ZoneEdit, ZoneEditor

MAX_BODY_BYTES = 1 << 16
MAX_EXPORTS = 16
_BODY_S = 10.0
_COOKIE_S = 400 * 86_400  # the longest that browsers allow
_PAGE_DIR = Path(__file__).parent / "page"
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}
_OPEN_PATHS = ("/health", "/page.css")  # the second is for the page that asks for the token
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}

Handler = Callable[[Request], Awaitable[Response]]
Body = TypeVar("Body", bound=BaseModel)


class MoteStep(Table):
    do: Literal["add", "retire", "replace", "confirm"]
    name: str = ""
    place: dict[str, float | None] = {}  # noqa: RUF012 - pydantic copies it


class Web:
    def __init__(
        self, view: View, drafts: Drafts, files: SiteFiles, token: str, stop: threading.Event
    ) -> None:
        self._view, self._drafts, self._files, self._token = view, drafts, files, token
        self._zones, self._streams = ZoneEditor(view, files), Streams(view, stop)
        self._changing = asyncio.Lock()
        self._exports = 0
        pages = {f"/{path.name}" for path in _PAGE_DIR.iterdir() if path.suffix in (".js", ".css")}
        routes: dict[tuple[str, str], Handler] = {
            **{("GET", path): self._page for path in ("/", *sorted(pages))},
            ("GET", "/health"): self._health,
            ("GET", "/floor-plan"): self._floor_plan,
            ("GET", "/state.json"): self._state,
            ("GET", "/stream"): self._stream,
            ("GET", "/history"): self._history,
            ("GET", "/history/bounds"): self._bounds,
            ("GET", "/history/site"): self._site_then,
            ("GET", "/settings"): self._form,
            ("PUT", "/zones"): self._replace_zones,
            ("POST", "/zones"): self._edit_zone,
            ("POST", "/zones/undo"): self._undo_zones,
            ("POST", "/draft"): self._add_to_draft,
            ("DELETE", "/draft"): self._drop_from_draft,
            ("POST", "/settings"): self._send,
            ("DELETE", "/settings"): lambda _: self._change(drafts.cancel),
            ("POST", "/settings/switch"): lambda _: self._change(drafts.hurry, 202),
            ("POST", "/motes"): self._change_motes,
        }
        self.app = Starlette(
            routes=[
                Route(path, self._guarded(own), methods=[method])
                for (method, path), own in routes.items()
            ]
        )

    def _guarded(self, handler: Handler) -> Handler:
        async def guard(request: Request) -> Response:
            path = request.scope["path"]
            try:
                if path not in _OPEN_PATHS and (refused := access.refusal(request, self._token)):
                    raise HTTPException(*refused)
                response = await handler(request)
            except HTTPException as error:
                response = _json({"error": error.detail}, error.status_code)
                if (path, error.status_code) == ("/", 401):
                    response = FileResponse(_PAGE_DIR / "token.html", 401)
            except Refusal as error:
                response = _json({"error": str(error), "key": error.key, "node": error.node}, 400)
            except InputError as error:
                response = _json({"error": str(error)}, 400)
            except sqlite3.Error as error:
                response = _json({"error": f"the history cannot be read: {error}"}, 503)
            for name, value in _HEADERS.items():
                response.headers.setdefault(name, value)
            return response

        return guard

    # Reading.

    async def _page(self, request: Request) -> Response:
        path = _PAGE_DIR / (request.scope["path"].lstrip("/") or "page.html")
        response = FileResponse(path, media_type=_MEDIA_TYPES[path.suffix])
        if access.is_token(request.query_params.get("token", ""), self._token):
            name = access.cookie_name(self._token)
            response.set_cookie(name, self._token, _COOKIE_S, httponly=True, samesite="strict")
        return response

    async def _health(self, request: Request) -> Response:
        """Anyone may ask, so it says nothing of the site."""
        view = self._view
        source = view.source
        parts = {
            "source": "port" in source if source["kind"] == "board" else not source["problem"],
            "log": not (view.log and view.log.problem),
            "mqtt": not view.mqtt or view.mqtt["is_connected"],
        }
        return _json({"ok": all(parts.values())} | parts, 200 if all(parts.values()) else 503)

    async def _floor_plan(self, request: Request) -> Response:
        path = floor_plan.path_of(self._view.scenario)
        if not path or not (media_type := floor_plan.media_type(path)):
            raise HTTPException(404, "this site has no floor plan")
        headers = {"content-security-policy": "sandbox"}  # an SVG may have scripts
        return FileResponse(path, headers=headers, media_type=media_type)

    async def _state(self, request: Request) -> Response:
        return Response(self._streams.state(), media_type="application/json")

    async def _stream(self, request: Request) -> Response:
        return self._streams.open()

    async def _form(self, request: Request) -> Response:
        return _json(await run_in_threadpool(self._drafts.form))

    async def _history(self, request: Request) -> Response:
        asked = request.query_params
        span, form = spans.Span.between(asked.get("from"), asked.get("to")), asked.get("format")
        try:
            every_s = float(asked.get("every") or 0)
        except ValueError:
            every_s = -1
        pieces = spans.export(self._database(), span, form or "json", asked.get("table"), every_s)
        if self._exports >= MAX_EXPORTS:
            raise HTTPException(503, f"{MAX_EXPORTS} spans are being read already")
        self._exports += 1
        response = CountedResponse(
            pieces, media_type="text/csv" if form == "csv" else "application/json"
        )
        response.at_end = self._end_export
        return response

    def _end_export(self) -> None:
        self._exports -= 1

    async def _bounds(self, request: Request) -> Response:
        bounds = await run_in_threadpool(self._database().bounds_ms)
        return _json(
            {"from": bounds and spans.iso(bounds[0]), "to": bounds and spans.iso(bounds[1])}
        )

    async def _site_then(self, request: Request) -> Response:
        span = spans.Span.between(None, request.query_params.get("at"))
        return _json({"motes": await run_in_threadpool(spans.places, self._database(), span.to_ms)})

    def _database(self) -> Database:
        if not (self._view.log and self._view.log.database):
            raise HTTPException(503, "the history could not be opened")
        return self._view.log.database

    # Changing.

    async def _change(self, work: Callable[[], Any], status: int = 200) -> Response:
        """One at a time, in the order in which they came."""

        def locked() -> Any:
            with self._drafts.lock:
                return work()

        async with self._changing:
            answer = await run_in_threadpool(locked)
        self._streams.refresh()
        return _json(answer or {}, status)

    async def _change_zones(self, work: Callable[[], None]) -> Response:
        await self._change(work)
        return _json({"saved": self._zones.is_saved})

    async def _replace_zones(self, request: Request) -> Response:
        zones = (await _body(request, AllZones)).zones
        return await self._change_zones(lambda: self._zones.replace_all(zones))

    async def _edit_zone(self, request: Request) -> Response:
        edit = await _body(request, ZoneEdit)
        return await self._change_zones(lambda: self._zones.edit(edit))

    async def _undo_zones(self, request: Request) -> Response:
        return await self._change_zones(self._zones.undo)

    async def _add_to_draft(self, request: Request) -> Response:
        change = await _body(request, Change)
        return await self._change(lambda: self._drafts.add(change))

    async def _drop_from_draft(self, request: Request) -> Response:
        if key := request.query_params.get("key"):
            node = request.query_params.get("node")
            return await self._change(lambda: self._drafts.drop(key, node))
        return await self._change(self._drafts.discard)

    async def _send(self, request: Request) -> Response:
        change = await _body(request, Change)
        return await self._change(lambda: self._drafts.add(change, sends=True), 202)

    async def _change_motes(self, request: Request) -> Response:
        step, files, source = await _body(request, MoteStep), self._files, self._view.source
        if source["kind"] != "board":
            raise InputError("an emulated site has no boards; edit its nodes.csv instead")
        if step.do == "retire" and step.name == source.get("node"):
            raise InputError(f"{step.name} is on the cable; serve the site from another mote first")
        steps = {
            "add": lambda: mote_list.add(files, step.name, step.place),
            "retire": lambda: mote_list.retire(files, step.name),
            "replace": lambda: mote_list.replace(files, step.name),
            "confirm": lambda: mote_list.confirm(files),
        }

        def work() -> dict[str, str]:
            outcome = steps[step.do]()
            self._view.tell("motes", text=outcome.done)
            return {"done": outcome.done, "others": outcome.others}

        return await self._change(work)


def _json(content: Any, status: int = 200) -> Response:
    return Response(json.dumps(content), status, media_type="application/json")


async def _body(request: Request, schema: type[Body]) -> Body:
    content = b""
    try:
        async with asyncio.timeout(_BODY_S):
            async for chunk in request.stream():
                if len(content := content + chunk) > MAX_BODY_BYTES:
                    raise HTTPException(413, f"a request has at most {MAX_BODY_BYTES:,} bytes")
        return schema.model_validate_json(content)
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"a request has {_BODY_S:g} s to arrive") from None
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{'.'.join(map(str, first['loc'])) or 'the request'}: {explain(first, schema)}"
        ) from None
