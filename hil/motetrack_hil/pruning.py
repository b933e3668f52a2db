"""Drop the imports and helpers that lowering.py has left unused, since each would take heap."""

import ast
from collections.abc import Mapping

from . import shortcuts
from .scopes import Scopes


def drop_unused(trees: Mapping[str, ast.Module], helpers: set[tuple[str, str]]) -> None:
    """`helpers` are by module and name. Any other function stays, used or not."""
    wanted: dict[str, set[tuple[str, str]]] = {}
    changed, passed_on = set(trees), _passed_on(trees)
    while changed:
        wanted |= {module: _keep_used_imports(module, trees, passed_on) for module in changed}
        unused = helpers.difference(*wanted.values())
        changed = {module for module, _ in unused}
        for module in changed:
            trees[module].body = [
                node
                for node in trees[module].body
                if not (isinstance(node, ast.FunctionDef) and (module, node.name) in unused)
            ]
        helpers = helpers - unused


def _passed_on(trees: Mapping[str, ast.Module]) -> set[tuple[str, str]]:
    """Each module and name that another module asks for, which may be one that it imports."""
    asked = set()
    for node in (node for tree in trees.values() for node in ast.walk(tree)):
        match node:
            case ast.ImportFrom(home, aliases, 1):
                asked |= {(home or "__init__", alias.name) for alias in aliases}
            case ast.Attribute(ast.Name(home), name):
                asked.add((home, name))
    return asked


def _keep_used_imports(
    module: str, trees: Mapping[str, ast.Module], passed_on: set[tuple[str, str]]
) -> set[tuple[str, str]]:
    """Gives each module and name that this module may still use."""
    tree = trees[module]
    used = Scopes(tree).global_names()
    kept = used | {name for home, name in passed_on if home == module}
    for statement in list(tree.body):
        if isinstance(statement, ast.ImportFrom) and statement.level:
            statement.names = [a for a in statement.names if (a.asname or a.name) in kept]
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
