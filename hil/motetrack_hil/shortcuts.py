"""Expand the commonest helpers in bytecode too, for lowering.py.

There a call costs as much as fifteen other operations. An `@inline` helper of one of HOMES is
expanded if it is a single `return`, or a single `if` around one call. The second kind's arguments
must be pure, since they are worked out only if its test holds. Any other call stays a call.
"""

import ast
import copy
from collections.abc import Mapping
from typing import NamedTuple

from .inlining import Substitute, names_in
from .scopes import Comprehension, Scopes, imports, parameters, refusal

HOMES = ("ticks", "tracing")


class Helper(NamedTuple):
    home: Scopes
    function: ast.FunctionDef


Helpers = Mapping[tuple[str, str], Helper]  # by module and name


def expand(module: str, tree: ast.Module, helpers: Helpers) -> None:
    """Also imports whatever the expanded helpers use of their own modules."""
    expander = _Expander(module, tree, helpers)
    expander.visit(tree)
    for name, home in sorted(expander.borrowed.items()):
        tree.body.insert(0, ast.ImportFrom(home, [ast.alias(name)], 1))


class _Expander(ast.NodeTransformer):
    def __init__(self, module: str, tree: ast.Module, helpers: Helpers) -> None:
        self._module, self._helpers = module, helpers
        self._scopes, self._imports = Scopes(tree), imports(tree)
        self._globals = self._scopes.bindings[tree]
        self.borrowed: dict[str, str] = {}

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match self._body_called(node):
            case [ast.Return(ast.expr() as result)]:
                return self._expanded(result, node)
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        if isinstance(node.value, ast.Call):
            match self._body_called(node.value):
                case [ast.If(_, [ast.Expr(ast.Call())], []) as guarded]:
                    self.generic_visit(node.value)
                    expanded = self._expanded(guarded, node.value)
                    for part in ast.walk(expanded):  # a crash is the caller's to explain
                        if isinstance(part, ast.stmt):
                            vars(part)["origin"] = vars(node)["origin"]
                    return expanded
        return self.generic_visit(node)

    def _meaning(self, name: str) -> tuple[str, str]:
        return self._imports.get(name, (self._module, name))

    def _body_called(self, call: ast.Call) -> list[ast.stmt]:
        if not isinstance(call.func, ast.Name) or self._globals[name := call.func.id] != 1:
            return []
        helper = self._helpers.get(self._meaning(name))
        if not helper or not self._scopes.is_global(name, call):
            return []
        function = helper.function
        is_plain = not call.keywords and not any(isinstance(a, ast.Starred) for a in call.args)
        fits = len(call.args) == len(function.args.args) == len(parameters(function))
        return function.body if is_plain and fits else []

    def _expanded(self, template: ast.AST, call: ast.Call) -> ast.AST:
        home, name = self._meaning(ast.unparse(call.func))
        helper = self._helpers[home, name]
        given = dict(zip((p.arg for p in helper.function.args.args), call.args, strict=True))
        _check_arguments(name, template, given, call)
        for used in sorted(names_in(template) - given.keys()):
            self._borrow(used, home, helper, call)
        expanded: ast.AST = Substitute(given).visit(copy.deepcopy(template))
        return expanded

    def _borrow(self, name: str, home: str, helper: Helper, call: ast.Call) -> None:
        bindings = helper.home.bindings[helper.home.tree][name]  # none, of a built-in
        uses = f"{helper.function.name} uses {name}"
        if bindings > 1:
            raise refusal(call, f"{uses}, which {home}.py sets more than once")
        is_another = name in self._globals and self._meaning(name) != (home, name)
        is_taken = is_another or self._globals[name] > 1 or self.borrowed.get(name, home) != home
        if is_taken or not self._scopes.is_global(name, call):
            raise refusal(call, f"{uses}, which means something else here")
        if bindings and name not in self._globals:
            self.borrowed[name] = home


def _check_arguments(
    helper: str, template: ast.AST, given: Mapping[str, ast.expr], call: ast.Call
) -> None:
    parts = list(ast.walk(template))
    if any(isinstance(part, ast.Lambda | ast.NamedExpr | Comprehension) for part in parts):
        raise refusal(template, f"{helper} binds a name of its own, so it cannot be expanded")
    names = sorted((p for p in parts if isinstance(p, ast.Name)), key=_position)
    uses = [name.id for name in names if name.id in given]
    for parameter, argument in given.items():
        if uses.count(parameter) > 1 and not _is_simple(argument):
            raise refusal(
                call, f"{helper} uses {parameter} more than once: give it a name or an attribute"
            )
    has_effects = any(isinstance(p, ast.Call | ast.NamedExpr) for p in _inside(call.args))
    if isinstance(template, ast.expr) and has_effects:
        chooses = any(isinstance(part, ast.BoolOp | ast.IfExp | ast.Compare) for part in parts)
        if chooses or uses != list(given):
            raise refusal(call, f"{helper} would skip or reorder a call among its arguments")


def _inside(nodes: list[ast.expr]) -> list[ast.AST]:
    return [part for node in nodes for part in ast.walk(node)]


def _position(node: ast.expr) -> tuple[int, int]:
    return node.lineno, node.col_offset


def _is_simple(node: ast.expr) -> bool:
    if isinstance(node, ast.Attribute):
        return _is_simple(node.value)
    return isinstance(node, ast.Name | ast.Constant)
