"""`serve`."""

import os
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from motetrack_hil.errors import InputError, MoteError

from ..scenario.toml_file import parse_overrides
from .console import complain, printable
from .options import RuntimeOption, ScenarioArgument, SeedOption, SetOption

if TYPE_CHECKING:
    from ..serve.view import View

TOKEN_VARIABLE = "MOTETRACK_TOKEN"
_TOLD_EVENTS = ("board", "motes", "mqtt", "settings")


def serve(
    context: typer.Context,
    scenario: ScenarioArgument,
    port: Annotated[
        str | None,
        typer.Option(
            "--port", "--board", metavar="PORT", help="A mote's serial port. Without it, emulate."
        ),
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the page is.")
    ] = "127.0.0.1:8750",
    log: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the site's history here.")
    ] = None,
    mqtt: Annotated[
        str | None,
        typer.Option(metavar="URL", help="A broker: mqtt://USER@HOST:PORT, or mqtts://."),
    ] = None,
    mqtt_password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Or set MOTETRACK_MQTT_PASSWORD.")
    ] = None,
    mqtt_ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Who signed the broker's certificate.")
    ] = None,
    discovery_prefix: Annotated[str, typer.Option(help="Home Assistant's.")] = "homeassistant",
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The site's key, if not site.key.")
    ] = None,
    speed: Annotated[
        float, typer.Option(min=0.01, max=1e6, help="Of the emulator, in times real time.")
    ] = 1.0,
    runtime: RuntimeOption = None,
    seed: SeedOption = None,
    assignments: SetOption = None,
    keep_days: Annotated[
        float | None,
        typer.Option(min=1e-5, max=1e6, metavar="N", help="Drop history that is older than this."),
    ] = None,
    keep_mb: Annotated[
        float, typer.Option(min=1, max=1e9, metavar="N", help="Drop the oldest history past this.")
    ] = 4000.0,
    new_token: Annotated[
        bool, typer.Option("--new-token", help="Shut out whoever has the old one.")
    ] = False,
    unit: Annotated[
        bool, typer.Option("--unit", help="Print a systemd unit for this command, and stop.")
    ] = False,
) -> None:
    """Show a running site on a live map, until Ctrl-C.

    \b
    motetrack serve rsns
    motetrack serve mysite --port /dev/ttyUSB0 --log mylog --mqtt mqtt://motes@homeassistant.local
    """
    from ..history.database import Limits
    from ..history.logbook import IN_MEMORY, Logbook
    from ..serve import server
    from ..serve.cabled import CabledSite
    from ..serve.emulated import EmulatedSite
    from ..serve.mqtt import Bridge
    from ..serve.site_files import SiteFiles
    from ..serve.unit_file import unit_file
    from ..serve.view import View
    from ..serve.web import Web

    files = SiteFiles(scenario, seed, parse_overrides(assignments or []), with_log=not port)
    site = files.load()
    if (plan := site.settings.floor_plan) and not (site.path.parent / plan.image).is_file():
        raise InputError(f"{site.path}: floor_plan.image: there is no {plan.image}")
    if unit:
        if mqtt:  # so that no password is written into the unit
            Bridge(View(site), mqtt, mqtt_password_file, mqtt_ca, discovery_prefix)
        print(unit_file(site.name, [*_given_options(context), "--", scenario]), end="")
        return
    token, stop = _token(site.path, new_token), threading.Event()
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        stack.callback(
            signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, lambda *_: stop.set())
        )
        listener = stack.enter_context(server.listen(listen))
        limits = Limits(keep_days, keep_mb) if log else IN_MEMORY
        logbook = stack.enter_context(closing(Logbook(log, limits, 1.0 if port else speed)))
        for note in (*site.notes, *logbook.notes):
            complain(f"note: {note}")
        view = View(site, logbook)
        bridge = Bridge(view, mqtt, mqtt_password_file, mqtt_ca, discovery_prefix) if mqtt else None
        source = (
            CabledSite(view, files, port.rpartition("=")[2], key)
            if port
            else EmulatedSite(view, files, runtime, speed)
        )
        view.tell("serve", text="serving began")
        stack.callback(view.tell, "serve", text="serving was stopped")
        stack.callback(view.end_tracks)
        workers = [source.run, logbook.run, *([bridge.run] if bridge else [])]
        web = Web(view, source.drafts, files, token, stop)
        is_running = stack.enter_context(server.serving(web, listener, workers, stop))
        _announce(site.name, listener, token)
        _tell_until_stopped(view, stop, is_running)


def _given_options(context: typer.Context) -> Iterator[str]:
    for option in context.command.params:
        value = context.params[option.name or ""]
        if option.param_type_name == "option" and value not in (None, option.default):
            values = value if option.multiple else [] if value is True else [value]
            yield from (f"{option.opts[0]}={own}" for own in values)


def _token(site_path: Path, is_renewed: bool) -> str:
    from ..serve import access

    if given := os.environ.get(TOKEN_VARIABLE):
        if not access.is_well_formed(given):
            raise InputError(
                f"{TOKEN_VARIABLE} should have {access.LEAST_TOKEN_LENGTH} or more letters and "
                "digits"
            )
        return given
    token, note = access.lasting_token(site_path, is_renewed)
    if note:
        complain(f"note: {note}")
    return token


def _announce(name: str, listener: socket.socket, token: str) -> None:
    from ..serve import access

    host, number = listener.getsockname()[:2]
    if not access.is_loopback(host):
        complain("note: beyond this machine the page needs its token, which travels unencrypted")
    address = f"http://{f'[{host}]' if ':' in host else host}:{number}/"
    shown_token = "" if os.environ.get(TOKEN_VARIABLE) else f"?token={token}"
    with suppress(OSError):
        print(printable(f"{name} is at {address}{shown_token}"), flush=True)


def _tell_until_stopped(
    view: "View", stop: threading.Event, is_running: Callable[[], bool]
) -> None:
    told, warned = 0, set[str]()
    while not stop.wait(0.5):
        if not is_running() and not stop.is_set():
            raise MoteError("serving has failed; the traceback above says why")
        state = view.state()
        said = set()
        for event in state["events"]:
            if event["number"] > told and event["kind"] in _TOLD_EVENTS:
                told = event["number"]
                said.add(event["text"])
                complain(f"{event['kind']}: {event['text']}")
        problems = {state["source"]["problem"], *state["alerts"]} - {None, "starting"}
        for problem in sorted(problems - warned - said):
            complain(f"warning: {problem}")
        warned = problems
