"""Which names are the package's own to shorten, and where each of them lives, for shrinking.py."""

import array
import ast
import builtins
import io
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping

from .scopes import Scopes, is_foreign, parameters, refusal

ANY_OBJECT = "*"
_TYPES = (int, str, bytearray, memoryview, list, dict, set, array.array, io.BytesIO, OSError)
_OF_BUILT_INS = {name for kind in _TYPES for name in dir(kind)} | {"ioctl", "pend_throw"}


def homes(modules: Mapping[str, Scopes]) -> dict[str, set[str]]:
    """Each name that the package defines, with the modules and families of classes that have it."""
    found: dict[str, set[str]] = defaultdict(set)
    families = _families(modules.values())
    for module, scopes in modules.items():
        for name in scopes.bindings[scopes.tree]:
            found[name].add(module)
        for owner in _classes(scopes):
            for name in scopes.bindings[owner]:
                found[name].add(families[owner.name])
        for node in scopes.nodes():
            match node:
                case ast.FunctionDef(name) | ast.AsyncFunctionDef(name):
                    found[name].add(module)  # so that a traceback can be read back
                case ast.Name(name) if isinstance(around := scopes.around(node), ast.ClassDef):
                    if name in scopes.bindings[scopes.tree]:  # a member could hide it
                        found[name].add(families[around.name])
                case ast.Attribute(holder, name, ast.Store()):
                    kind = _class_of(holder, scopes)
                    found[name].add(families[kind.name] if kind else ANY_OBJECT)
    return found


def unmistakable(
    modules: Mapping[str, Scopes], defined: Iterable[str], own_words: Collection[str] = ()
) -> set[str]:
    """Those that nothing else could mean: no module, text, class, built-in or outside object.
    Any object might have an attribute that is one plain word. Such a name, or a class's, is
    shortened only if it is in `own_words`."""
    others, prefixes, suffixes = set(modules), {"__"}, set()
    for scopes in modules.values():
        others |= scopes.bindings[scopes.tree].keys() & vars(builtins).keys()
        outsiders = _outsiders(scopes)
        for node in scopes.nodes():
            match node:
                case ast.Constant(str(text)):  # `getattr` may take it, or what it begins
                    others.add(text)
                    prefixes.update(re.findall(r"^(\w*_)(?:$|%|\{)", text))
                case ast.Call(ast.Name("getattr" | "setattr" | "hasattr"), [_, made, *_]):
                    suffixes.update(re.findall(r"(?:'|%s|\})(_\w+)'", ast.unparse(made)))
                case ast.ImportFrom(_, aliases, 0) | ast.Import(aliases):
                    others.update(part for alias in aliases for part in alias.name.split("."))
                case ast.ImportFrom(None, aliases):
                    others.update(alias.name for alias in aliases)
                case ast.ClassDef(name, bases):
                    others.update({name}.difference(own_words))
                    if any(is_foreign(base, scopes) for base in bases):  # it may call any of them
                        others.update(scopes.bindings[node])
                case ast.Attribute(holder, name) if not scopes.module(holder):
                    is_common = "_" not in name and name not in own_words
                    is_common = is_common and ast.unparse(holder) not in modules
                    is_outside = is_foreign(holder, scopes) or _leads_to(holder, outsiders)
                    if is_common or is_outside or name in _OF_BUILT_INS:
                        others.add(name)
    return {
        name
        for name in set(defined) - others
        if not name.startswith(tuple(prefixes)) and not name.endswith(tuple(suffixes))
    }


def _outsiders(scopes: Scopes) -> set[str]:
    """The names and attributes in which a module keeps what it got from outside the package."""
    assignments = [node for node in scopes.nodes() if isinstance(node, ast.Assign)]
    found: set[str] = set()
    while True:
        more = {
            target.attr if isinstance(target, ast.Attribute) else ast.unparse(target)
            for node in assignments
            if is_foreign(node.value, scopes) or _leads_to(node.value, found)
            for target in node.targets
        }
        if more <= found:
            return found
        found |= more


def _leads_to(node: ast.expr, names: set[str]) -> bool:
    match node:
        case ast.Name(name):
            return name in names
        case ast.Attribute(holder, name):
            return name in names or _leads_to(holder, names)
        case ast.Call(inner) | ast.Subscript(inner):
            return _leads_to(inner, names)
    return False


def _classes(scopes: Scopes) -> list[ast.ClassDef]:
    return [scope for scope in scopes.bindings if isinstance(scope, ast.ClassDef)]


def _class_of(holder: ast.expr, scopes: Scopes) -> ast.ClassDef | None:
    """If it is the `self` of a method."""
    if not (isinstance(holder, ast.Name) and holder.id == "self"):
        return None
    method = scopes.owner("self", holder)
    is_first = [parameter.arg for parameter in parameters(method)[:1]] == ["self"]
    owner = scopes.around(method)
    return owner if is_first and isinstance(owner, ast.ClassDef) else None


def _families(modules: Iterable[Scopes]) -> dict[str, str]:
    """Each class's name to that of one class among all those it is related to."""
    classes = [(owner, scopes) for scopes in modules for owner in _classes(scopes)]
    families = {owner.name: owner.name for owner, _ in classes}
    for owner, scopes in classes:
        for base in _bases(owner, scopes):
            if base not in families:
                raise refusal(owner, f"{owner.name}'s base {base} is no class that the build knows")
            own, other = families[owner.name], families[base]
            families = {name: own if f == other else f for name, f in families.items()}
    return families


def _bases(owner: ast.ClassDef, scopes: Scopes) -> Iterator[str]:
    for base in owner.bases:
        name = source[2] if (source := scopes.source(base)) else ast.unparse(base)
        if not is_foreign(base, scopes) and name not in vars(builtins):
            yield name.rpartition(".")[2]
