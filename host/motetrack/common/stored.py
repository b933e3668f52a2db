"""Small JSON files in which motetrack keeps its own state. Each says which format it is in."""

import hashlib
import json
import os
import tempfile
from pathlib import Path
from typing import TypeVar

import platformdirs
from pydantic import BaseModel, ValidationError

from motetrack_hil.errors import InputError

from .writing import rewrite

Stored = TypeVar("Stored", bound=BaseModel)


def read_stored(path: Path, schema: type[Stored], known_format: int) -> Stored | None:
    """None if there is no such file."""
    try:
        content = json.loads(path.read_bytes())
        if isinstance(found := content["format"], int) and found > known_format:
            raise InputError(f"{path}: format {found} needs a newer motetrack")
        return schema.model_validate(content)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValidationError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: it is damaged; restore it from a copy, or delete it") from None


def write_stored(path: Path, stored: BaseModel) -> None:
    rewrite(path, (stored.model_dump_json(indent=1) + "\n").encode())


def own_folder(path: Path) -> Path:
    """For what this user keeps about a file, away from that file's folder."""
    name = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:16]
    return platformdirs.user_state_path("motetrack") / name


def lock_path(path: Path) -> Path:
    try:
        (folder := own_folder(path)).mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="motetrack-"))  # a user with no home runs alone
    return folder / "lock"
