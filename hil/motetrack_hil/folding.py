"""Fold constants across modules, and drop what only a type checker reads, for lowering.py."""

import ast
import contextlib
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

from .scopes import Scopes, is_foreign, parameters, refusal

Constants = dict[str, int]
MARKS = ("viper", "inline")
_CONST = (0, "micropython", "const")


def drop_types(tree: ast.Module) -> None:
    """A function's own annotations stay for now, since viper reads a kernel's."""
    _Types().visit(tree)


def fold(trees: Mapping[str, ast.Module]) -> None:
    scopes = {module: Scopes(tree) for module, tree in trees.items()}
    constants: dict[str, Constants] = {}
    for module in trees:
        _find_constants(module, scopes, constants)
    gone = {name for own in constants.values() for name in own}
    for each in scopes.values():
        for scope, names in each.bindings.items():
            gone -= names.keys() if isinstance(scope, ast.ClassDef) else set()
    for module, tree in trees.items():
        _refuse_marks_out_of_place(scopes[module])
        _Folder(scopes[module], constants[module], constants, gone).visit(tree)
        _fill_blocks(tree)


class _Types(ast.NodeTransformer):
    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        is_for_types = ast.unparse(node.test) == "TYPE_CHECKING"
        self.generic_visit(node)
        return node.orelse if is_for_types else node

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        is_for_types = [*map(ast.unparse, node.targets)] == ["TYPE_CHECKING"]
        return None if is_for_types else self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Constant(False) if node.id == "TYPE_CHECKING" else node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        return None if node.value is None else self.visit(ast.Assign([node.target], node.value))

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)


def _fill_blocks(tree: ast.Module) -> None:
    node: Any
    for node in ast.walk(tree):
        if node is not tree and getattr(node, "body", None) == []:
            node.body = [ast.Pass()]
        if isinstance(node, ast.Try) and not node.handlers and not node.finalbody:
            node.finalbody = [ast.Pass()]


def _refuse_marks_out_of_place(scopes: Scopes) -> None:
    """native.py is on no board, so nothing of it may be left to run."""
    native = {
        alias.asname or alias.name
        for node in scopes.nodes()
        if isinstance(node, ast.ImportFrom) and node.level and node.module == "native"
        for alias in node.names
    }
    dropped: set[ast.AST] = set()
    for node in scopes.nodes():
        if isinstance(node, ast.FunctionDef):
            notes = filter(None, (node.returns, *(p.annotation for p in parameters(node))))
            dropped.update(part for note in notes for part in ast.walk(note))
            if any(ast.unparse(mark) in MARKS for mark in node.decorator_list):
                if node not in scopes.tree.body or len(node.decorator_list) > 1:
                    raise refusal(node, "a kernel or a helper is at the top level, with one mark")
                dropped.update(node.decorator_list)
    for name in scopes.names():
        if name.id in native and name not in dropped and scopes.is_global(name.id, name):
            raise refusal(name, f"{name.id} is only for marks and annotations, by its own name")


def _find_constants(
    module: str, scopes: Mapping[str, Scopes], found: dict[str, Constants]
) -> Constants:
    """Upper-case names that the top level imports as constants, or sets to integers of them."""
    if module in found or module not in scopes:
        return found.get(module, {})
    own = found[module] = {}
    tree = scopes[module].tree
    visible: dict[str, Any] = {"__builtins__": {}, "const": lambda value: value}
    for node in tree.body:
        numbers: Constants = {}
        match node:
            case ast.ImportFrom(None, aliases, 1):
                for alias in aliases:
                    offered = _find_constants(alias.name, scopes, found)
                    visible[alias.asname or alias.name] = SimpleNamespace(**offered)
            case ast.ImportFrom(str(home), aliases, 1) if any(a.name.isupper() for a in aliases):
                numbers = dict(_imported(aliases, _find_constants(home, scopes, found)))
            case ast.Assign([ast.Name(name)], value) if name.isupper():
                with contextlib.suppress(NameError, AttributeError):
                    if type(number := eval(ast.unparse(value), visible)) is int:
                        numbers = {name: number}
        for name, number in numbers.items():
            if scopes[module].bindings[tree][name] > 1:
                raise refusal(node, f"{name} is a constant, and is set more than once")
            own[name] = visible[name] = number
    return own


def _imported(aliases: list[ast.alias], offered: Constants) -> Iterator[tuple[str, int]]:
    return ((a.asname or a.name, offered[a.name]) for a in aliases if a.name in offered)


def _number(value: int) -> ast.expr:
    return ast.Constant(value) if value >= 0 else ast.UnaryOp(ast.USub(), ast.Constant(-value))


class _Folder(ast.NodeTransformer):
    """`gone` has the constants' names that no class has too, so no object will have them."""

    def __init__(
        self, scopes: Scopes, own: Constants, by_module: Mapping[str, Constants], gone: set[str]
    ) -> None:
        self._scopes, self._own, self._by_module, self._gone = scopes, own, by_module, gone
        self._values = {(scopes.owner("", scopes.tree), name): own[name] for name in own}
        for node in scopes.nodes():
            if isinstance(node, ast.ImportFrom):
                for name, number in _imported(node.names, self._offered_by(node)):
                    scope = scopes.owner(name, node)
                    if scopes.bindings[scope][name] > 1:
                        raise refusal(node, f"{name} is a constant, and is set more than once")
                    self._values[scope, name] = number

    def _offered_by(self, node: ast.ImportFrom) -> Constants:
        return self._by_module.get(node.module or "__init__", {}) if node.level else {}

    def _value(self, name: ast.Name) -> int | None:
        return self._values.get((self._scopes.owner(name.id, name), name.id))

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | None:
        if node.level and node.module == "native":
            return None
        dropped = {"const"} if node.module == "micropython" else self._offered_by(node)
        node.names = [alias for alias in node.names if alias.name not in dropped]
        return node if node.names else None

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        match node.targets:
            case [ast.Name() as name] if self._value(name) is not None:
                return None
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """MicroPython would hide a `const` whose name is shortened from the other modules."""
        match node:
            case ast.Call(function, [value]) if self._scopes.source(function) == _CONST:
                return self.visit(value)
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if (number := self._value(node)) is not None:
            return _number(number)
        in_class = isinstance(self._scopes.owner(node.id, node), ast.ClassDef)
        if in_class and node.id in self._own and isinstance(node.ctx, ast.Load):
            raise refusal(node, f"{node.id} is both a constant and a variable of this class")
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """A first slot is 0, and MicroPython would add it."""
        is_slot = isinstance(node.op, ast.Add) and not isinstance(node.right, ast.Constant)
        self.generic_visit(node)
        return node.left if is_slot and ast.unparse(node.right) == "0" else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        module = self._scopes.module(node.value)
        if node.attr in (offered := self._by_module.get(module, {})):
            if not isinstance(node.ctx, ast.Load):
                raise refusal(node, f"{node.attr} is a constant, and cannot be set")
            return _number(offered[node.attr])
        if node.attr in self._gone and not module and not is_foreign(node, self._scopes):
            raise refusal(node, f"{node.attr} is folded away: import it, or its module, by name")
        return self.generic_visit(node)
