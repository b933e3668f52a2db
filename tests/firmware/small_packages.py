"""Run a package of a few lines as it is written, and as the build leaves it."""

import contextlib
import importlib
import io
import sys
import tempfile
from pathlib import Path
from textwrap import dedent
from unittest import mock

from motetrack_hil import firmware, lowering, shrinking

NATIVE = firmware.sources()["native"]


def package(**modules):
    """`own` is the module that runs."""
    return {"__init__": "", "native": NATIVE} | {n: dedent(s) for n, s in modules.items()}


def lowered(sources):
    return lowering.lower(sources, lowering.Target.BYTECODE)


def shrunk(sources):
    return shrinking.shrink(sources, shrinking.short_names(sources, ()))


def printed(sources):
    firmware.module("")  # for its stand-in for `micropython`
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        files = {f"small/{name}.py": source.encode() for name, source in sources.items()}
        firmware.write_files(files, Path(folder))
        with mock.patch.object(sys, "path", [folder, *sys.path]), mock.patch.dict(sys.modules):
            importlib.import_module("small.own")
    return out.getvalue()


def built_alike(sources):
    """The lowered package, once it has printed what its source does, shrunk and not."""
    built = lowered(sources)
    assert printed(sources) == printed(built) == printed(shrunk(built)) != ""
    return built
