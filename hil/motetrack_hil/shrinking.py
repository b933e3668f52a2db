"""Shorten the names that a board would keep in its heap, in source that is already lowered.

Each name takes about 20 bytes there, so many share one short name: any two that are never in the
same module or on the same object. `with_full_names` mends a traceback.
"""

import ast
import itertools
import re
import string
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping

_ANY_OBJECT = "*"


def shrink(sources: Mapping[str, str], short: Mapping[str, str]) -> dict[str, str]:
    """One package, given as module name to source, with its `short_names`."""
    trees = {name: ast.parse(source) for name, source in sources.items()}
    for tree in trees.values():
        _rename(tree, short)
    return {name: ast.unparse(tree) for name, tree in trees.items()}


def with_full_names(traceback: str, sources: Mapping[str, str], short: Mapping[str, str]) -> str:
    """Of a board that runs what `shrink` made of these sources."""

    def mended(line: re.Match[str]) -> str:
        functions = _functions(ast.parse(sources.get(line["module"].removesuffix("_viper"), "")))
        full = {short.get(function.name): function.name for function in functions}
        return line["head"] + full.get(line["name"], line["name"])

    return re.sub(r'(?P<head>(?P<module>\w+)\.m?py".*, in )(?P<name>\w+)', mended, traceback)


def identifiers(source: str) -> set[str]:
    nodes = list(ast.walk(ast.parse(source)))
    return {getattr(node, field, "") for node in nodes for field in ("id", "attr", "name")}


def short_names(sources: Mapping[str, str], kept: Container[str]) -> dict[str, str]:
    """Code outside the package may use the names in `kept`."""
    trees = {name: ast.parse(source) for name, source in sources.items()}
    homes = _namespaces(trees)
    taken: dict[str, set[str]] = defaultdict(set)
    short = {}
    # Those on any object come last, and then share with none.
    for name in sorted(_own_names(trees, set(homes)), key=lambda n: (_ANY_OBJECT in homes[n], n)):
        if name not in kept:
            rivals = list(taken) if _ANY_OBJECT in homes[name] else homes[name]
            used = set().union(*(taken[home] for home in rivals))
            short[name] = next(each for each in _spellings() if each not in used)
            for home in homes[name]:
                taken[home].add(short[name])
    return short


def _own_names(trees: Mapping[str, ast.Module], defined: set[str]) -> set[str]:
    """Those that nothing else could mean: no module, text, class or built-in."""
    others, prefixes = set(trees), {"__"}
    for node in (node for tree in trees.values() for node in ast.walk(tree)):
        match node:
            case ast.Constant(str(text)):  # `getattr` may take it, or what it begins
                (prefixes if text.endswith("_") else others).add(text)
            case (
                ast.ImportFrom(_, aliases, 0) | ast.ImportFrom(None, aliases) | ast.Import(aliases)
            ):
                others |= {alias.name for alias in aliases}
            case ast.ClassDef(name):
                others.add(name)
            case ast.Attribute(holder, name) if "_" not in name:
                if ast.unparse(holder) not in trees:  # a built-in has `send` and `update` too
                    others.add(name)
    return {name for name in defined - others if not name.startswith(tuple(prefixes))}


def _spellings() -> Iterator[str]:
    for length in itertools.count(1):
        for letters in itertools.product(string.ascii_letters, repeat=length):
            yield "_" + "".join(letters)


def _namespaces(trees: Mapping[str, ast.Module]) -> dict[str, set[str]]:
    """Each name that the package defines, with the modules and families of classes that have it."""
    homes: dict[str, set[str]] = defaultdict(set)
    families = _families([node for tree in trees.values() for node in _classes(tree)])
    for module, tree in trees.items():
        for name in _globals(tree) | {function.name for function in _functions(tree)}:
            homes[name].add(module)
        for owner in _classes(tree):
            for name in _members(owner):
                homes[name].add(families[owner.name])
        for node in ast.walk(tree):
            match node:
                case ast.Attribute(holder, name, ast.Store()) if ast.unparse(holder) != "self":
                    homes[name].add(_ANY_OBJECT)
    return homes


def _classes(tree: ast.Module) -> list[ast.ClassDef]:
    return [node for node in tree.body if isinstance(node, ast.ClassDef)]


def _functions(tree: ast.AST) -> list[ast.FunctionDef]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]


def _globals(tree: ast.Module) -> set[str]:
    """With what its functions import, which is local but goes by the same name."""
    names = {node.name for node in ast.walk(tree) if isinstance(node, ast.alias)}
    for statement in tree.body:
        if isinstance(statement, ast.FunctionDef):
            names.add(statement.name)
        elif not isinstance(statement, ast.ClassDef):
            names |= {function.name for function in _functions(statement)}
            names |= {node.id for node in _names(statement) if isinstance(node.ctx, ast.Store)}
    return names


def _names(tree: ast.AST) -> list[ast.Name]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.Name)]


def _class_variables(owner: ast.ClassDef) -> list[ast.Name]:
    return [name for each in owner.body if isinstance(each, ast.Assign) for name in _names(each)]


def _members(owner: ast.ClassDef) -> Iterator[str]:
    yield from (name.id for name in _class_variables(owner))
    for node in ast.walk(owner):
        match node:
            case ast.FunctionDef(name) | ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name


def _families(classes: list[ast.ClassDef]) -> dict[str, str]:
    """Each class's name to that of one class among all those it is related to."""
    families = {owner.name: owner.name for owner in classes}
    for owner in classes:
        for base in owner.bases:
            own, other = families[owner.name], families.get(ast.unparse(base).rpartition(".")[2])
            families = {name: own if f == other else f for name, f in families.items()}
    return families


def _rename(tree: ast.Module, short: Mapping[str, str]) -> None:
    own = _globals(tree)
    variables = {name for owner in _classes(tree) for name in _class_variables(owner)}
    for function in _functions(tree):
        _shorten_parameters(function)
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and (node.id in own or node in variables):
            node.id = short.get(node.id, node.id)
        elif isinstance(node, ast.Attribute):
            node.attr = short.get(node.attr, node.attr)
        elif isinstance(node, ast.FunctionDef | ast.alias):
            node.name = short.get(node.name, node.name)


def _shorten_parameters(function: ast.FunctionDef) -> None:
    """The firmware passes none by name."""
    short = {parameter.arg: f"_{index}" for index, parameter in enumerate(function.args.args)}
    for parameter in function.args.args:
        parameter.arg = short[parameter.arg]
    for node in (node for statement in function.body for node in _names(statement)):
        node.id = short.get(node.id, node.id)
