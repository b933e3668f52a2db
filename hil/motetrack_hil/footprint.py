"""What a node's firmware takes of a 32-bit chip: its modules, and the objects that it makes.

Sizes follow MicroPython 1.28's own structures. Modules are measured from their .mpy files, and
objects by making the node's mote and driver here, from the same source.
"""

import ast
import json
from array import array
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from . import build, firmware, mpy_file, own_runner
from .boards import Board
from .lowering import Target

_BLOCK = 16  # the collector's unit, and the size of a small object
_MAP_SIZES = (2, 4, 6, 8, 10, 12, 17, 23, 29, 37, 47, 59, 73, 97, 127, 167, 223, 293)
_CLASS_BYTES = 80
_CODE_HEADER_BYTES = 12  # of each function in the system heap
_NAME_SLOT_BYTES = 7
_FIRST_NAME_POOL = 20  # each later one is twice the last
_NAMES_IN_ROM = 100  # of those that a mote uses
_NAME_IN_ROM_BYTES = 8
_MODULE_BYTES = 80  # its object, and its entries in its package and in `sys.modules`
_FIXED_BYTES = 5_400  # MicroPython's own, main.py, and the loop with its link, radio and console
# These are unloaded, but their names stay.
_UNLOADED = ("startup", "selftest", "optional_test", "assembly", "launch", "store")


class Module(NamedTuple):
    heap_bytes: int
    code_bytes: int
    names: list[str]
    imports: list[str]


class Footprint(NamedTuple):
    """With the console loaded. What it loads for some commands must fit in what is kept free."""

    modules: list[str]
    code_bytes: int  # machine code
    module_bytes: int  # in Python's heap, as are the next
    name_bytes: int
    object_bytes: int

    @property
    def heap_bytes(self) -> int:
        return self.module_bytes + self.name_bytes + self.object_bytes


def of_node(
    board: Board, node: dict[str, Any], user_sensor: bytes = b"", selector: bytes = b""
) -> Footprint:
    """`node` is as in node.json. Of a user's own driver, only the code is known.
    `selector` is the .mpy of a selector's file."""
    table = modules_of(board)
    table = table | {name.removesuffix("_viper"): table[name] for name in table if "_viper" in name}
    objects = list(_reachable(_made_for(node)))
    homes = set(_homes(objects)) - {""}
    score = of_selector(selector if "own_selector" in homes else b"")
    loaded = _with_imports([*_device_modules(node), *homes, *score.imports], table)
    owned = [vars(firmware.module(name)) for name in homes]
    objects += [value for names in owned for value in names.values() if type(value) is array]
    own = _measured(user_sensor, ast.parse("")) if user_sensor else Module(0, 0, [], [])
    unloaded = (*_UNLOADED, *["joint_assembly"] * ("held" in node["settings"]))
    named = [table[name] for name in (*loaded, *unloaded)]
    return Footprint(
        modules=loaded,
        code_bytes=own.code_bytes + sum(table[name].code_bytes for name in loaded),
        module_bytes=own.heap_bytes
        + score.heap_bytes
        + sum(table[name].heap_bytes for name in loaded),
        name_bytes=name_bytes({name for module in (*named, own, score) for name in module.names}),
        object_bytes=_FIXED_BYTES + sum(map(_size, {id(o): o for o in objects}.values())),
    )


def of_selector(mpy: bytes) -> Module:
    if not mpy:
        return Module(0, 0, [], [])
    names = mpy_file.read(mpy).names
    own = _measured(mpy, ast.parse("0\n" * len(names)))  # any name may be a global
    # Its module's name is kept alone, and after the package's.
    names = [*names, "_" * 14, "_" * 19]
    return own._replace(names=names, imports=["thousandths"] * ("thousandths" in names))


def modules_of(board: Board) -> dict[str, Module]:
    """By the name of each one's file, so a module with kernels is there as viper too."""
    return _modules_in(build.compiled(board, build.chip_of(board).arch))


@cache
def _modules_in(folder: Path) -> dict[str, Module]:
    def make() -> dict[str, bytes]:
        table = {}
        for target, suffix in ((Target.BYTECODE, ""), (Target.VIPER32, "_viper")):
            for lowered in sorted((firmware.lowered(target) / "mote").glob("*.py")):
                name, source = lowered.stem, lowered.read_text(encoding="utf-8")
                if (path := folder / f"{name}{suffix}.mpy").exists():
                    module = table[path.stem] = _measured(path.read_bytes(), ast.parse(source))
                    module.names.extend({f"mote.{name}", f"mote.{path.stem}", path.stem})
        return {"modules.json": json.dumps(table).encode()}

    own = [Path(str(path)).read_text(encoding="utf-8") for path in (__file__, mpy_file.__file__)]
    made = firmware.cached("footprint", repr((folder.name, own)), make) / "modules.json"
    return {name: Module(*fields) for name, fields in json.loads(made.read_bytes()).items()}


def _measured(mpy: bytes, tree: ast.Module) -> Module:
    contents = mpy_file.read(mpy)
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    functions = len(contents.bytecode) + len(contents.machine_code) - 1 - len(classes)
    entries = sum(len(getattr(node, "names", [node])) for node in tree.body)
    parts = [2 * contents.name_slots, *contents.constants, *contents.bytecode[1:]]
    heap_bytes = (
        sum(map(_rounded, parts))
        + _MODULE_BYTES
        + _BLOCK * functions
        + _map_bytes(2 + entries)
        + sum(_CLASS_BYTES + _map_bytes(2 + len(owner.body)) for owner in classes)
        - sum(_rounded(6 * len(owner.body)) for owner in classes)  # their bodies run only once
    )
    imports = [
        name
        for node in tree.body
        if isinstance(node, ast.ImportFrom) and node.level
        for name in ([node.module] if node.module else [alias.name for alias in node.names])
    ]
    code_bytes = sum(system_block(size + _CODE_HEADER_BYTES) for size in contents.machine_code)
    return Module(heap_bytes, code_bytes, contents.names, imports)


def _device_modules(node: dict[str, Any]) -> Iterator[str]:
    """Those that boot.py and the loop choose, and those that leave no object to tell by."""
    yield from ("__init__", "boot", "console", *build.NATIVE_MODULES)
    yield from firmware.module("startup").optional_modules(node)
    for key, module in (("gauge", "gauge"), ("trial_ms", "updater"), ("alert_ms", "relay")):
        yield from (module,) if key in node else ()
    if "trial_ms" in node and node["about"]["is_sink"]:  # it is always on the cable
        yield "cable"
    yield from ("own_driver",) if node["sensor"] == "driver" else ()


def _made_for(node: dict[str, Any]) -> list[Any]:
    part = {"part": "beacon"} if node["role"] == "beacon" else {}
    config = firmware.module("config").Config(node["settings"] | part)
    if config.merit:  # making a mote calls no score
        config.merit = ["unscored", *config.merit[1:]]
        own_runner.install(firmware.module("own_selector").__package__, "unscored", int)
    kept = {key: value for key, value in node.items() if key != "settings"}
    made = [kept, firmware.module("assembly").make_mote(config, 0)]
    if "alert_ms" in node:
        made.append(firmware.module("relay").Relay(made[1]))
    elif part and "trial_ms" in node:
        made.append(firmware.module("check_in").CheckIn(made[1]))
    if driver := node.get("driver"):
        made.append(firmware.module(driver["module"]).Sensor(driver))
    return made


def _reachable(roots: Iterable[Any]) -> Iterator[Any]:
    seen, waiting = set(), list(roots)
    while waiting:
        thing = waiting.pop()
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        yield thing
        if isinstance(thing, dict):
            waiting += thing.values()
        elif isinstance(thing, list | tuple):
            waiting += thing
        elif isinstance(thing, MethodType):
            waiting.append(thing.__self__)
        elif _is_instance(thing):
            waiting += vars(thing).values()


def _is_instance(thing: Any) -> bool:
    return _module_name(type(thing)) != ""


def _module_name(thing: type | FunctionType | ModuleType) -> str:
    """In the firmware's flat package, or ""."""
    path = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
    return path.rpartition(".")[2] if path.startswith(firmware.module("").__name__ + ".") else ""


def _homes(objects: Iterable[Any]) -> Iterator[str]:
    for thing in objects:
        is_code = isinstance(thing, FunctionType | ModuleType)
        yield from map(_module_name, [thing] if is_code else type(thing).__mro__)


def _with_imports(roots: Iterable[str], table: dict[str, Module]) -> list[str]:
    loaded: set[str] = set()
    waiting = list(roots)
    while waiting:
        if (name := waiting.pop()) in table and name not in loaded:
            loaded.add(name)
            waiting += table[name].imports
    return sorted(loaded)


def _size(thing: Any) -> int:
    match thing:
        case array():
            return _BLOCK + _rounded(len(thing) * thing.itemsize)
        case bytearray() | bytes() | str():
            return _BLOCK + _rounded(len(thing))
        case list() | tuple():
            return _BLOCK + _rounded(4 * len(thing))
        case dict():
            return _map_bytes(len(thing))
        case memoryview() | MethodType():
            return _BLOCK
    return _map_bytes(len(vars(thing))) if _is_instance(thing) else 0


def system_block(size: int) -> int:
    """ESP-IDF rounds a block up, to a sixteenth of its highest power of two."""
    step = 1 << max(2, size.bit_length() - 5)
    return -(-size // step) * step


def name_bytes(names: set[str]) -> int:
    """Their letters, and the pools that list them."""
    slots = _FIRST_NAME_POOL
    while slots < len(names) - _NAMES_IN_ROM:
        slots = 2 * slots + _FIRST_NAME_POOL
    letters = sum(len(name) + 1 for name in names) - _NAMES_IN_ROM * _NAME_IN_ROM_BYTES
    return letters + _NAME_SLOT_BYTES * slots


def _map_bytes(entries: int) -> int:
    slots = next((size for size in _MAP_SIZES if size >= entries), entries)
    return _BLOCK + _rounded(8 * slots)


def _rounded(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK
