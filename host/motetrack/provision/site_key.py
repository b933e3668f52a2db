"""The secret that a site's boards share. There is no default: each site gets its own."""

import os
import secrets
import stat
from pathlib import Path

from motetrack_hil.errors import InputError

from ..scenario import Scenario
from ..scenario.loading import BUILTIN_DIR

_KEY_BYTES = 32
_PREFIX = "motetrack-key-1:"


def default_path(scenario: Scenario) -> Path:
    if scenario.path.parent == BUILTIN_DIR:
        return Path(f"{scenario.name}.key")
    return scenario.path.parent / "site.key"


def load_or_create(path: Path) -> tuple[bytes, bool]:
    """The key, and whether it is new."""
    try:
        if path.exists():
            return _read(path), False
        key = secrets.token_bytes(_KEY_BYTES)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(f"{_PREFIX}{key.hex()}\n")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return key, True


def _read(path: Path) -> bytes:
    if os.name == "posix" and path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise InputError(f"{path}: others can read this key; set its mode to 600")
    text = path.read_text(encoding="ascii", errors="replace").strip()
    try:
        key = bytes.fromhex(text.removeprefix(_PREFIX))
    except ValueError:
        key = b""
    if len(key) != _KEY_BYTES or not text.startswith(_PREFIX):
        raise InputError(
            f"{path}: not a site key. Restore it, or delete it and flash every board again"
        )
    return key
