"""Imports run one way. Those inside functions, and those for types alone, count too."""

import ast
import graphlib
import shutil

import pytest

from support import ROOT

# Each may import only what comes before it. Those on one line may not import each other.
LAYERS = [
    "mote mote.board mote.user_sensor",
    *(f"mote.{name}" for name in ("core", "estimation", "imm", "sensing", "selection", "radio")),
    "mote.protocol",
    "mote.services",
    *(
        f"mote.{name}"
        for name in ("multi", "joint", "joint_services", "assembly", "sensors", "diagnostics")
    ),
    *(f"mote.{name}" for name in ("device", "boot")),
    "motetrack_hil",
    *(f"motetrack.{name}" for name in ("common", "tables", "reference", "scenario")),
    "motetrack.siting motetrack.editing",
    "motetrack.provision",
    *(f"motetrack.{name}" for name in ("emulator", "checking", "evaluation", "runs", "report")),
    "motetrack.mapping motetrack.live motetrack.testbench",
    "motetrack.history",
    "motetrack.serve",
    *(f"motetrack.{name}" for name in ("studies", "bench", "cli")),
    "motetrack.api motetrack.methods motetrack.fixed motetrack.acceptance motetrack.__main__",
    "motetrack",
]
RANKS = {name: rank for rank, line in enumerate(LAYERS) for name in line.split()}
TREES = ("firmware", "hil", "host")
MOST_FILES = 16


def imports(root):
    """Each module of ours, and the modules of ours that it imports."""
    paths = {
        ".".join(path.relative_to(root / tree).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for tree in TREES
        for path in (root / tree).glob("*/**/*.py")
    }
    known = {*paths, "mote.user_sensor"}
    graph = {}
    for name, path in paths.items():
        package = name.split(".")[: None if path.stem == "__init__" else -1]
        graph[name] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names} & known
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) - node.level + 1] if node.level else []
                source = ".".join([*base, *filter(None, [node.module])])
                for alias in node.names:
                    inner = f"{source}.{alias.name}"
                    graph[name] |= {inner if inner in known else source} & known
    return graph


def layer_of(module):
    return "motetrack_hil" if "_hil" in module else ".".join(module.split(".")[:2])


def faults(root):
    graph, found = imports(root), []
    for module, imported in graph.items():
        own = layer_of(module)
        for other in imported:
            if own != layer_of(other) and RANKS[layer_of(other)] >= RANKS[own]:
                found.append(f"{module} imports {other}")
            elif own == "motetrack.reference" and not other.startswith("motetrack."):
                found.append(f"the reference shares {other}")
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        found.append(f"a circle: {sorted(set(error.args[1]))}")
    return found


def test_imports_run_one_way():
    assert faults(ROOT) == []


@pytest.mark.parametrize(
    ("file", "planted", "expected"),
    [
        (
            "firmware/mote/core/ticks.py",
            "if TYPE_CHECKING:\n    from ..protocol.station import Station",
            "mote.core.ticks imports mote.protocol.station",
        ),
        (
            "firmware/mote/protocol/member.py",
            "def late():\n    from . import watcher",
            "a circle: ['mote.protocol.member', 'mote.protocol.watcher']",
        ),
        (
            "host/motetrack/scenario/site.py",
            "from ..report import files",
            "motetrack.scenario.site imports motetrack.report.files",
        ),
        (
            "hil/motetrack_hil/errors.py",
            "import motetrack.cli",
            "motetrack_hil.errors imports motetrack.cli",
        ),
        (
            "host/motetrack/reference/dekf.py",
            "from motetrack_hil import firmware",
            "the reference shares motetrack_hil.firmware",
        ),
    ],
)
def test_a_planted_import_is_found(tmp_path, file, planted, expected):
    for tree in TREES:
        shutil.copytree(ROOT / tree, tmp_path / tree, ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / file).open("a") as source:
        source.write(planted + "\n")
    assert expected in faults(tmp_path)


@pytest.mark.parametrize("tree", ["firmware", "tests"])
def test_no_folder_is_crowded(tree):
    folders = [path.parent for path in (ROOT / tree).rglob("*.py")]
    assert max(map(folders.count, folders)) <= MOST_FILES
