"""A systemd unit that runs `serve` as it was just asked for."""

import getpass
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from motetrack_hil.errors import InputError

_UNIT = """\
[Unit]
Description=motetrack: {name}
After=network-online.target time-sync.target
Wants=network-online.target
StartLimitIntervalSec=0

[Service]
Type=exec
User={user}
WorkingDirectory={folder}
ExecStart={command}
Restart=always
RestartSec=5
NoNewPrivileges=true

[Install]
WantedBy=multi-user.target
"""


def unit_file(name: str, arguments: Sequence[str]) -> str:
    words, folder = [sys.executable, "-m", "motetrack", "serve", *arguments], str(Path.cwd())
    if not all(text.isprintable() for text in (*words, folder)) or folder.endswith(("\\", " ")):
        raise InputError("--unit: systemd cannot be given that path; use a plainer name")
    return _UNIT.format(
        name=re.sub(r"[^\w .-]", "_", name),
        user=getpass.getuser(),
        folder=folder.replace("%", "%%"),
        command=" ".join(map(_quoted, words)),
    )


def _quoted(word: str) -> str:
    """systemd expands % and $ even within quotes."""
    word = word.replace("%", "%%").replace("$", "$$")
    if re.fullmatch(r"[\w@%$+=:,./-]+", word, re.ASCII):
        return word
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
