"""Turn the firmware's source into what MicroPython should run.

MicroPython folds a `const` only inside its own module and never inlines a call. Rather than write
every kernel around that, this pass does these things, none of which changes a result:

- flattens the folders into one package, since each would take heap on a board;
- folds constants across modules, and drops annotations, docstrings and unused imports;
- expands `@inline` helpers inside `@viper` kernels (inlining.py);
- puts kernels in the forms that viper compiles rightly and compactly (viper_forms.py);
- elsewhere expands the helpers that wrap time and that trace (shortcuts.py).

The `cpython` runtime runs the source untouched, so the runtimes' agreement tests this file too.
"""

import ast
import contextlib
import copy
from collections import Counter
from collections.abc import Container, Mapping
from enum import Enum
from typing import Any

from . import scopes, shortcuts, viper_forms
from .inlining import Inliner, names_in, without_repeats
from .scopes import Scopes

Constants = dict[str, int]
Place = tuple[str, int]  # a module and a line
_TYPES_ONLY = ("context", "multi_context")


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
    return {
        name: scopes.parse(name, text) for name, text in sources.items() if name not in _TYPES_ONLY
    }


def _statements(tree: ast.Module) -> list[ast.stmt]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.stmt)]


def _lowered(trees: dict[str, ast.Module], target: Target) -> dict[str, ast.Module]:
    for tree in trees.values():
        _flatten(tree, trees)
    constants: dict[str, Constants] = {}
    for name in trees:
        _find_constants(name, trees, constants)
    for name, tree in trees.items():
        _Folder(constants[name], constants).visit(tree)
    in_bytecode = {
        (name, function.name): shortcuts.Helper(Scopes(trees[name]), copy.deepcopy(function))
        for name in trees.keys() & shortcuts.HOMES
        for function in _marked(trees[name], "inline")
    }
    marked = {(name, f.name) for name, tree in trees.items() for f in _marked(tree, "inline")}
    helpers = {f.name: copy.deepcopy(f) for tree in trees.values() for f in _marked(tree, "inline")}
    kernels = {f.name: copy.deepcopy(f) for tree in trees.values() for f in _marked(tree, "viper")}
    homes = {
        function.name: name
        for name, tree in trees.items()
        for function in _marked(tree, "inline") + _marked(tree, "viper") * (name == "fixed")
    }
    expanded = helpers if target is not Target.BYTECODE else _called_once(helpers, trees)
    for tree in trees.values():
        for kernel in _marked(tree, "viper"):
            kernel.body = without_repeats(Inliner(expanded).block(kernel.body), {})
        viper_forms.pass_tuples_in_words(tree, kernels)
    _import_helpers(trees, homes | {viper_forms.RESULTS: "fixed"})
    for name, tree in trees.items():
        if target is not Target.BYTECODE:
            for kernel in _marked(tree, "viper"):
                viper_forms.rewrite(kernel, kernels, sign_extend=target is Target.VIPER64)
        shortcuts.expand(name, tree, in_bytecode)
        _strip(tree, native=target is not Target.BYTECODE)
    _drop_unused(trees, marked)
    return {name: ast.fix_missing_locations(tree) for name, tree in trees.items()}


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


def _flatten(tree: ast.Module, modules: Container[str]) -> None:
    """`from ..core.ticks import x` becomes `from .ticks import x`, and `from ..core` just `.`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            last = (node.module or "").rpartition(".")[2]
            node.level, node.module = 1, last if last in modules else None


def _marked(tree: ast.Module, mark: str) -> list[ast.FunctionDef]:
    return [
        node
        for node in tree.body
        if isinstance(node, ast.FunctionDef) and mark in map(ast.unparse, node.decorator_list)
    ]


def _find_constants(
    module: str, trees: Mapping[str, ast.Module], found: dict[str, Constants]
) -> Constants:
    """Upper-case names set at the top level to an integer expression of other constants."""
    if module in found:
        return found[module]
    own = found[module] = {}
    visible: dict[str, Any] = {"__builtins__": {}, "const": int}
    for node in trees[module].body:
        match node:
            case ast.ImportFrom(str(source), names, 1) if any(a.name.isupper() for a in names):
                visible |= _find_constants(source, trees, found)
            case ast.Assign([ast.Name(name)], value) if name.isupper():
                with contextlib.suppress(NameError):
                    if type(number := eval(ast.unparse(value), visible)) is int:
                        own[name] = visible[name] = number
    return own


def _number(value: int) -> ast.expr:
    return ast.Constant(value) if value >= 0 else ast.UnaryOp(ast.USub(), ast.Constant(-value))


class _Folder(ast.NodeTransformer):
    """Replace constants by their values, and drop what only a type checker reads."""

    def __init__(self, own: Constants, by_module: dict[str, Constants]) -> None:
        self._visible = dict(own)
        self._by_module = by_module

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | None:
        if node.level and node.module == "native":
            return None
        offered = self._by_module.get(node.module or "", {}) if node.level else {}
        self._visible |= {
            a.asname or a.name: offered[a.name] for a in node.names if a.name in offered
        }
        node.names = [a for a in node.names if a.name not in offered and a.name != "const"]
        return node if node.names else None

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        if ast.unparse(node.targets[0]) in (*self._visible, "TYPE_CHECKING"):
            return None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        return None if node.value is None else self.visit(ast.Assign([node.target], node.value))

    def visit_If(self, node: ast.If) -> ast.AST | None:
        return None if ast.unparse(node.test) == "TYPE_CHECKING" else self.generic_visit(node)

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return _number(self._visible[node.id]) if node.id in self._visible else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """A first slot is 0, and MicroPython would add it."""
        self.generic_visit(node)
        return (
            node.left if isinstance(node.op, ast.Add) and ast.unparse(node.right) == "0" else node
        )

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name):
            offered = self._by_module.get(node.value.id, {})
            if node.attr in offered:
                return _number(offered[node.attr])
        return self.generic_visit(node)


def _strip(tree: ast.Module, native: bool) -> None:
    kernels = _marked(tree, "viper")
    node: Any
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            node.decorator_list = [
                mark for mark in node.decorator_list if ast.unparse(mark) not in ("viper", "inline")
            ]
            if native and node in kernels:
                node.decorator_list = [ast.Attribute(ast.Name("micropython"), "viper")]
                if ast.unparse(node.returns or ast.Constant(None)) == "None":
                    node.returns = None
                continue
            node.returns = None
            for parameter in node.args.args:
                parameter.annotation = None
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.body:
            node.body = [ast.Pass()]


def _import_helpers(trees: Mapping[str, ast.Module], homes: Mapping[str, str]) -> None:
    """An expanded helper may call others that its new module never imported."""
    for module, tree in trees.items():
        nodes = [node for kernel in _marked(tree, "viper") for node in ast.walk(kernel)]
        imported = {node.name for node in ast.walk(tree) if isinstance(node, ast.alias)}
        called = {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)}
        called |= names_in(tree) & {viper_forms.RESULTS}
        for name in sorted(called & homes.keys() - imported):
            if homes[name] != module:
                tree.body.insert(0, ast.ImportFrom(homes[name], [ast.alias(name)], 1))


def _drop_unused(trees: Mapping[str, ast.Module], helpers: set[tuple[str, str]]) -> None:
    """Helpers that only kernels called, and imports that only gave constants, would take heap."""
    wanted: dict[str, set[tuple[str, str]]] = {}
    changed = set(trees)
    while changed:
        wanted |= {module: _keep_used_imports(module, trees) for module in changed}
        unused = helpers.difference(*wanted.values())
        changed = {module for module, _ in unused}
        for module in changed:
            trees[module].body = [
                node
                for node in trees[module].body
                if not (isinstance(node, ast.FunctionDef) and (module, node.name) in unused)
            ]
        helpers = helpers - unused


def _keep_used_imports(module: str, trees: Mapping[str, ast.Module]) -> set[tuple[str, str]]:
    """Gives each module and name that this module may still use."""
    tree = trees[module]
    used = Scopes(tree).global_names()
    for statement in list(tree.body):
        if isinstance(statement, ast.ImportFrom) and statement.level:
            statement.names = [a for a in statement.names if (a.asname or a.name) in {*used, "*"}]
            if not statement.names:
                tree.body.remove(statement)
    wanted = {(module, name) for name in used}
    attributes: set[str] = set()
    holders = trees.keys() - shortcuts.HOMES  # a module may be passed around, or loaded by name
    for node in ast.walk(tree):
        match node:
            case ast.ImportFrom(str(home), aliases):
                wanted |= {(home.rpartition(".")[2], alias.name) for alias in aliases}
            case ast.ImportFrom(None, aliases):
                holders |= {alias.name for alias in aliases}
            case ast.Attribute(_, name):
                attributes.add(name)
    return wanted | {(home, name) for home in holders for name in attributes}
