"""A site's two secrets. There is no default: each site gets its own.

The *key* is on every board, and signs frames. The *secret* never leaves the host: from it comes a
key for each board, which signs that board's settings.
"""

import hmac
import os
import secrets
import stat
from pathlib import Path
from typing import Any

from motetrack_hil.errors import InputError

from ..scenario import Scenario
from ..scenario.loading import BUILTIN_DIR

_KEY_BYTES = 32
_PREFIX = "motetrack-key-1:"


def default_path(scenario: Scenario) -> Path:
    if scenario.path.parent == BUILTIN_DIR:
        return Path(f"{scenario.name}.key")
    return scenario.path.parent / "site.key"


def secret_path(key_path: Path) -> Path:
    return key_path.with_name(f"{key_path.name.removesuffix('.key')}.secret")


def own_key(secret: bytes, about: dict[str, Any]) -> bytes:
    """Of the board whose node.json has this `about`."""
    who = f"board {about['number']} {about.get('generation', 0)} {about['name']}"
    return hmac.digest(secret, who.encode(), "sha256")


def load(path: Path) -> bytes:
    try:
        return _read(path)
    except FileNotFoundError:
        raise InputError(
            f"{path} is not there, and settings are signed with it. Restore it, or name the "
            "site's key with --key"
        ) from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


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
