"""The list of commands in `--help`, by what people come to do."""

from typing import Any

from typer.core import TyperGroup

USES = {
    "Put a site on boards": {
        "init": "Write a site folder to edit.",
        "plan": "Say how many motes a site needs, and where.",
        "ports": "List the serial ports that look like boards.",
        "flash": "Put the firmware and its settings on each board.",
        "monitor": "Show one board's status and estimates.",
        "serve": "Show a running site on a live map.",
        "calibrate": "Fit each node's offsets from a recording.",
        "mote": "Add, retire, replace or list a site's motes.",
        "history": "Print where targets were, over a span of dates.",
        "profile": "Measure a board's speed and clock.",
        "doa": "Find the direction of a recorded sound.",
    },
    "Check and change the firmware": {
        "run": "Run a site or a log on emulated motes.",
        "compare": "Run, and check each step against the float reference.",
        "check": "Compare on many sites, faults and interpreters.",
        "inspect": "Print one mote's state at a moment of a run.",
        "decode": "Print captured frames readably.",
        "virtual": "Run virtual boards to flash and test.",
        "build": "Compile the firmware for a board.",
    },
    "Compare methods": {
        "study": "Compare trackers and selectors over many runs.",
        "scenarios": "List the built-in scenarios.",
        "map": "Share a computation between neighbouring motes.",
    },
    "For maintainers": {
        "chaos": "Run random sites under random faults.",
        "bench": "Measure the firmware's speed and size.",
        "costs": "Count again what each step of a mote costs.",
    },
}


class ByUse(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for use, commands in USES.items():
            with formatter.section(use):
                formatter.write_dl([(name.ljust(width), text) for name, text in commands.items()])
