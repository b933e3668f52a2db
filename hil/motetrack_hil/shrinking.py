"""Shorten the names that a board would keep in its heap, in source that is already lowered.

Each name takes about 20 bytes there, so many share one short name: any two that are never in the
same module or on the same object. `with_full_names` mends a traceback.
"""

import ast
import itertools
import re
import string
from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Iterator, Mapping

from . import own_names
from .own_names import ANY_OBJECT
from .scopes import Function, Scopes, bound_by, is_foreign, parameters, parse, refusal


def shrink(sources: Mapping[str, str], short: Mapping[str, str]) -> dict[str, str]:
    """One package, given as module name to source, with its `short_names`."""
    modules = _parsed(sources)
    by_name = {name for scopes in modules.values() for name in _keywords(scopes)}
    for scopes in modules.values():
        _rename(scopes, short)
        _shorten_parameters(Scopes(scopes.tree), by_name, set(short.values()))
    return {name: ast.unparse(scopes.tree) for name, scopes in modules.items()}


def with_full_names(traceback: str, sources: Mapping[str, str], short: Mapping[str, str]) -> str:
    """Of a board that runs what `shrink` made of these sources."""

    def mended(line: re.Match[str]) -> str:
        functions = _functions(ast.parse(sources.get(line["module"].removesuffix("_viper"), "")))
        full = {short.get(function.name): function.name for function in functions}
        return line["head"] + full.get(line["name"], line["name"])

    return re.sub(r'(?P<head>(?P<module>\w+)\.m?py".*, in )(?P<name>\w+)', mended, traceback)


def identifiers(source: str) -> set[str]:
    return _identifiers(ast.walk(ast.parse(source)), ("id", "attr", "name"))


def short_names(
    sources: Mapping[str, str],
    kept: Container[str],
    rare: Container[str] = (),
    own_words: Collection[str] = (),
) -> dict[str, str]:
    """Code outside the package may use the names in `kept`. Names that only `rare` modules use
    are given last, so that they add no short name to a board that loads none of those."""
    modules = _parsed(sources)
    homes = own_names.homes(modules)
    spelled = _identifiers(node for scopes in modules.values() for node in scopes.nodes())
    usual = [scopes for module, scopes in modules.items() if module not in rare]
    common = _identifiers(node for scopes in usual for node in scopes.nodes())
    taken: dict[str, set[str]] = defaultdict(set)
    short = {}
    # Those on any object come after the others, and share with none.
    names = own_names.unmistakable(modules, homes, own_words)
    for name in sorted(
        names, key=lambda name: (name not in common, ANY_OBJECT in homes[name], name)
    ):
        if name not in kept:
            rivals = list(taken) if ANY_OBJECT in homes[name] else [*homes[name], ANY_OBJECT]
            used = set().union(*(taken[home] for home in rivals))
            free = (each for each in _spellings() if each not in used and each not in spelled)
            short[name] = next(each for each in free if each not in kept)
            for home in homes[name]:
                taken[home].add(short[name])
    return short


def _parsed(sources: Mapping[str, str]) -> dict[str, Scopes]:
    return {name: Scopes(parse(name, source)) for name, source in sources.items()}


def _identifiers(
    nodes: Iterable[ast.AST], fields: tuple[str, ...] = ("id", "attr", "name", "asname", "arg")
) -> set[str]:
    return {getattr(node, field, None) or "" for node in nodes for field in fields}


def _spellings() -> Iterator[str]:
    for length in itertools.count(1):
        for letters in itertools.product(string.ascii_letters, repeat=length):
            yield "_" + "".join(letters)


def _functions(tree: ast.AST) -> list[ast.FunctionDef]:
    return [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]


def _rename(scopes: Scopes, short: Mapping[str, str]) -> None:
    """A board keeps no local's name, unless a function goes by it."""
    nested = {
        (scopes.owner(node.name, node), node.name)
        for node in scopes.nodes()
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
    }

    def renamed(name: str, at: ast.AST) -> str:
        owner = scopes.owner(name, at)
        is_stored = isinstance(owner, ast.Module | ast.ClassDef) or (owner, name) in nested
        return short.get(name, name) if is_stored and name in scopes.bindings[owner] else name

    for node in scopes.nodes():
        match node:
            case ast.Name(name):
                node.id = renamed(name, node)
            case ast.Attribute(_, name):
                node.attr = short.get(name, name)
            case (
                ast.FunctionDef(name)
                | ast.AsyncFunctionDef(name)
                | ast.ClassDef(name)
                | ast.ExceptHandler(_, str(name))
            ):
                node.name = renamed(name, node)
            case ast.Global(names) | ast.Nonlocal(names):
                node.names = [renamed(name, node) for name in names]
            case ast.alias(name, other) if other or "." not in name:
                node.name, local = short.get(name, name), renamed(other or name, node)
                node.asname = None if local == node.name else local
        for parameter in parameters(node):
            if (node, parameter.arg) in nested:
                raise refusal(node, f"{parameter.arg} is both a parameter and a function")


def _keywords(scopes: Scopes) -> Iterator[str]:
    """The names by which a module may pass arguments to the package's own functions."""
    for node in scopes.nodes():
        if isinstance(node, ast.Call) and not is_foreign(node.func, scopes):
            for keyword in node.keywords:
                if keyword.arg is None:
                    raise refusal(node, f"`{ast.unparse(node)}` may name a shortened parameter")
                yield keyword.arg


def _shorten_parameters(scopes: Scopes, by_name: set[str], short: set[str]) -> None:
    """To names that the module lists anyway, where it has them: each other takes two bytes."""
    nodes = scopes.nodes()
    listed = [name for node in nodes for name in sorted(_identifiers([node]) & short)]
    numbered = [f"_{index}" for index in range(len(nodes))]
    spellings = [*dict.fromkeys(listed), *numbered]
    uses = defaultdict(list)
    for name in scopes.names():
        uses[scopes.owner(name.id, name), name.id].append(name)
    for function in (node for node in nodes if isinstance(node, Function)):
        inside = list(ast.walk(function))[1:]
        fixed = by_name.union(*map(_spelled_by, inside))
        taken = fixed | _identifiers(inside, ("id", "arg"))
        free = (each for each in spellings if each not in taken)
        for parameter in function.args.posonlyargs + function.args.args:
            if parameter.arg not in fixed:
                own, parameter.arg = uses[function, parameter.arg], next(free)
                for name in own:
                    name.id = parameter.arg


def _spelled_by(node: ast.AST) -> Iterable[str]:
    """The variables that it names other than by an `ast.Name`."""
    if isinstance(node, ast.Global | ast.Nonlocal):
        return node.names
    return bound_by(node) if hasattr(node, "name") else ()
