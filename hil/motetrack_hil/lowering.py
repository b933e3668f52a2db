"""Turn the firmware's source into what MicroPython should run.

MicroPython folds a `const` only inside its own module and never inlines a call. Rather than write
every kernel around that, this pass does these things, none of which changes a result:

- flattens the folders into one package, since each would take heap on a board;
- folds constants across modules, and drops annotations and docstrings (folding.py);
- drops the imports and helpers that are then unused (pruning.py);
- expands `@inline` helpers inside `@viper` kernels (inlining.py);
- puts kernels in the forms that viper compiles rightly and compactly (viper_forms.py, tuples.py);
- elsewhere expands the helpers that wrap time and that trace (shortcuts.py).

What it cannot translate faithfully it refuses, with the module and the line (kernel_rules.py).
The `cpython` runtime runs the source untouched, so the runtimes' agreement tests this file too.
"""

import ast
import copy
from collections import Counter
from collections.abc import Container, Mapping
from enum import Enum
from typing import Any

from . import folding, kernel_rules, pruning, scopes, shortcuts, tuples, viper_forms
from .inlining import Inliner, without_repeats
from .scopes import Scopes, refusal

Place = tuple[str, int]  # a module and a line


class Target(Enum):
    BYTECODE = "bytecode"
    VIPER32 = "viper32"
    VIPER64 = "viper64"


def lower(sources: Mapping[str, str], target: Target) -> dict[str, str]:
    """Lower one package, given as module name to source."""
    trees = _lowered(_parsed(sources), target)
    return {name: ast.unparse(tree) + "\n" for name, tree in trees.items()}


def origins(sources: Mapping[str, str], target: Target) -> dict[Place, Place]:
    """Where each line of the lowered package came from. An expanded helper's is another module."""
    found = {}
    for name, tree in _lowered(_parsed(sources), target).items():
        written = ast.parse(ast.unparse(tree))
        for statement, line in zip(_statements(tree), _statements(written), strict=True):
            if origin := scopes.origin(statement):
                found[name, line.lineno] = origin
    return found


def _parsed(sources: Mapping[str, str]) -> dict[str, ast.Module]:
    return {name: scopes.parse(name, text) for name, text in sources.items()}


def _statements(tree: ast.Module) -> list[ast.stmt]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.stmt)]


def _lowered(trees: dict[str, ast.Module], target: Target) -> dict[str, ast.Module]:
    for tree in trees.values():
        folding.drop_types(tree)
    for module in trees:
        _flatten(module, trees)
    folding.fold(trees)
    modules = {name: Scopes(tree) for name, tree in trees.items()}
    homes = _homes(modules)
    helpers, kernels = (
        {f.name: f for tree in trees.values() for f in _marked(tree, mark)}
        for mark in ("inline", "viper")
    )
    kernel_rules.Rules(kernels, helpers, homes).check()
    for each in modules.values():
        tuples.pass_in_words(each, kernels, homes, modules.get("fixed"))
    helpers = copy.deepcopy(helpers)
    in_bytecode = {
        (homes[name].name, name): shortcuts.Helper(homes[name], helper)
        for name, helper in helpers.items()
        if homes[name].name in shortcuts.HOMES
    }
    expanded = helpers if target is not Target.BYTECODE else _called_once(helpers, trees)
    for name, tree in trees.items():
        for kernel in _marked(tree, "viper"):
            kernel.body = without_repeats(Inliner(expanded).block(kernel.body), {})
        _import_what_is_used(modules[name], homes)
        if target is not Target.BYTECODE:
            for kernel in _marked(tree, "viper"):
                viper_forms.rewrite(kernel, kernels, sign_extend=target is Target.VIPER64)
        shortcuts.expand(name, tree, in_bytecode)
        _strip(tree, native=target is not Target.BYTECODE)
    pruning.drop_unused(trees, {(homes[name].name, name) for name in helpers})
    return {name: ast.fix_missing_locations(tree) for name, tree in trees.items()}


def _homes(modules: Mapping[str, Scopes]) -> dict[str, Scopes]:
    """Of the kernels and helpers. An expanded helper takes its callees' names to other modules."""
    homes: dict[str, Scopes] = {}
    for each in modules.values():
        for function in _marked(each.tree, "inline") + _marked(each.tree, "viper"):
            if function.name in homes or each.bindings[each.tree][function.name] > 1:
                raise refusal(function, f"a kernel or a helper needs {function.name} to itself")
            homes[function.name] = each
    return homes


def _called_once(
    helpers: Mapping[str, ast.FunctionDef], trees: Mapping[str, ast.Module]
) -> dict[str, ast.FunctionDef]:
    """As bytecode, expanding the others too would only take more heap."""
    nodes = (node for tree in trees.values() for node in ast.walk(tree))
    calls = Counter(ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call))
    return {name: helper for name, helper in helpers.items() if calls[name] == 1}


def flattened(source: str, modules: Container[str]) -> str:
    """A program from outside the package, with its imports of the firmware made flat."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("mote."):
            last = str(node.module).rpartition(".")[2]
            node.module = f"mote.{last}" if last in modules else "mote"
    return ast.unparse(tree)


def _flatten(module: str, trees: Mapping[str, ast.Module]) -> None:
    """`from ..core.ticks import x` becomes `from .ticks import x`, and `from ..core` just `.`."""
    for node in ast.walk(trees[module]):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        names = {alias.name for alias in node.names}
        paths = names if isinstance(node, ast.Import) else {"." * node.level + (node.module or "")}
        if "*" in names:
            raise refusal(node, "`import *` hides which names it brings")
        if module != "board" and any(path.partition(".")[0] == "mote" for path in paths):
            raise refusal(node, "the firmware imports its own modules by relative paths")
        if isinstance(node, ast.ImportFrom) and node.level:
            last = (node.module or "").rpartition(".")[2]
            is_folder = names <= trees.keys() and not (
                last in trees and names & _globals_of(trees[last])
            )
            if last and last not in trees and last != "native" and not is_folder:
                raise refusal(node, f"{last} is no module on a board")
            node.level, node.module = 1, None if is_folder else last or None


def _globals_of(tree: ast.Module) -> set[str]:
    return set(Scopes(tree).bindings[tree])


def _marked(tree: ast.Module, mark: str) -> list[ast.FunctionDef]:
    return [
        node
        for node in tree.body
        if isinstance(node, ast.FunctionDef) and mark in map(ast.unparse, node.decorator_list)
    ]


def _strip(tree: ast.Module, native: bool) -> None:
    kernels = _marked(tree, "viper")
    node: Any
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            node.decorator_list = [
                mark for mark in node.decorator_list if ast.unparse(mark) not in folding.MARKS
            ]
            if native and node in kernels:
                node.decorator_list = [ast.Attribute(ast.Name("micropython"), "viper")]
                if ast.unparse(node.returns or ast.Constant(None)) == "None":
                    node.returns = None
                continue
            node.returns = None
            for parameter in scopes.parameters(node):
                parameter.annotation = None


def _import_what_is_used(module: Scopes, homes: Mapping[str, Scopes]) -> None:
    """An expanded helper may call others that its new module never imported."""
    tree, imported = module.tree, scopes.imports(module.tree)
    uses: dict[str, ast.stmt] = {
        node.id: kernel
        for kernel in _marked(tree, "viper")
        for call in ast.walk(kernel)
        if isinstance(call, ast.Call) and isinstance(node := call.func, ast.Name)
    }
    wanted = {name: homes[name].name for name in uses.keys() & homes.keys()}
    for statement in tree.body:
        if any(map(tuples.is_results, ast.walk(statement))):
            uses[tuples.RESULTS], wanted[tuples.RESULTS] = statement, "fixed"
    for name, home in sorted(wanted.items()):
        if home != module.name and imported.get(name) != (home, name):
            if name in module.bindings[tree]:
                raise refusal(uses[name], f"this needs {home}.py's {name}, but has its own")
            tree.body.insert(0, ast.ImportFrom(home, [ast.alias(name)], 1))
