"""Expand `@inline` helpers in place, for lowering.py. MicroPython never does."""

import ast
import copy
import re
from collections.abc import Mapping

from .kernel_rules import returns
from .scopes import refusal


class Substitute(ast.NodeTransformer):
    def __init__(self, replacements: Mapping[str, ast.expr]) -> None:
        self._replacements = replacements

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return copy.deepcopy(self._replacements.get(node.id, node))


def assign(name: str, value: ast.expr) -> ast.stmt:
    return ast.Assign([ast.Name(name)], value)


def _spare_temporary(node: ast.Assign | ast.AugAssign | ast.Return, before: list[ast.stmt]) -> None:
    """`_t0 = a + b; x = _t0` becomes `x = a + b`: viper would store it and load it again."""
    match before[-1:], node.value:
        case [ast.Assign([ast.Name(stored)], value)], ast.Name(loaded) if stored == loaded:
            if re.fullmatch(r"_t\d+", stored):
                node.value = value
                before.pop()


class Inliner:
    """Hoist each helper call into statements before the one that holds it.

    kernel_rules.py has refused any call that this would reorder, or could make fail.
    Temporaries are reused from one statement to the next, to keep the kernel's frame small.
    """

    def __init__(self, helpers: Mapping[str, ast.FunctionDef]) -> None:
        self._helpers = helpers
        self._temporaries = 0

    def block(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        expanded: list[ast.stmt] = []
        for statement in statements:
            in_use = self._temporaries
            expanded += self._statement(statement)
            self._temporaries = in_use
        return expanded

    def _statement(self, node: ast.stmt) -> list[ast.stmt]:
        before: list[ast.stmt] = []
        in_use = self._temporaries
        match node:
            case ast.AugAssign(ast.Subscript() as target, operator, value):
                load = ast.Subscript(target.value, copy.deepcopy(target.slice), ast.Load())
                return self._statement(ast.Assign([target], ast.BinOp(load, operator, value)))
            case ast.Expr(value) if self._is_helper_call(value):
                self._expression(value, before)
                return before
            case ast.Assign() | ast.AugAssign() | ast.Return() if node.value:
                node.value = self._expression(node.value, before)
                _spare_temporary(node, before)
            case ast.If():
                node.test = self._expression(node.test, before)
                self._temporaries = in_use
                node.body, node.orelse = self.block(node.body), self.block(node.orelse)
            case ast.For() | ast.While():
                head = node.iter if isinstance(node, ast.For) else node.test
                if any(self._is_helper_call(part) for part in ast.walk(head)):
                    raise refusal(node, "a helper call in a loop's head")
                node.body = self.block(node.body)
        return [*before, node]

    def _is_helper_call(self, node: ast.AST) -> bool:
        return isinstance(node, ast.Call) and ast.unparse(node.func) in self._helpers

    def _expression(self, node: ast.expr, before: list[ast.stmt]) -> ast.expr:
        for field, value in ast.iter_fields(node):
            if isinstance(value, ast.expr):
                setattr(node, field, self._expression(value, before))
            elif isinstance(value, list):
                value[:] = [
                    self._expression(v, before) if isinstance(v, ast.expr) else v for v in value
                ]
        if isinstance(node, ast.Call) and self._is_helper_call(node):
            return self._expand(self._helpers[ast.unparse(node.func)], node.args, before)
        return node

    def _expand(
        self, helper: ast.FunctionDef, arguments: list[ast.expr], before: list[ast.stmt]
    ) -> ast.expr:
        is_procedure = returns(helper) == "None"
        *body, last = helper.body + [ast.Return(ast.Tuple([]))] * is_procedure
        returns_early = any(isinstance(n, ast.Return) for s in body for n in ast.walk(s))
        if returns_early or not isinstance(last, ast.Return) or last.value is None:
            raise refusal(helper, f"{helper.name} must end in its only return")
        assigned = {
            node.id
            for node in ast.walk(helper)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        names: dict[str, ast.expr] = {n: ast.Name(f"_{helper.name}__{n}") for n in assigned}
        temporary = f"_t{self._temporaries}"
        self._temporaries += 1
        if returned := assigned & {ast.unparse(last.value)}:  # it can be worked out in place
            names[returned.pop()] = ast.Name(temporary)
        for parameter, argument in zip(helper.args.args, arguments, strict=True):
            if parameter.arg in assigned or not isinstance(argument, ast.Name | ast.Constant):
                local = names.setdefault(
                    parameter.arg, ast.Name(f"_{helper.name}__{parameter.arg}")
                )
                before.append(assign(ast.unparse(local), argument))
            else:
                names[parameter.arg] = argument
        rename = Substitute(names)
        before += self.block([rename.visit(copy.deepcopy(statement)) for statement in body])
        result = rename.visit(copy.deepcopy(last.value))
        if not is_procedure and ast.unparse(result) != temporary:
            before += self.block([assign(temporary, result)])
        return ast.Name(temporary)


def without_repeats(block: list[ast.stmt], known: dict[str, ast.expr]) -> list[ast.stmt]:
    """Drop each assignment of what its name holds already. `known` has that, for some names."""
    kept: list[ast.stmt] = []
    for statement in block:
        match statement:
            case ast.Assign([ast.Name(name)], value) if name in known:
                if ast.unparse(known[name]) == ast.unparse(value):
                    continue
            case ast.If():
                statement.body = without_repeats(statement.body, known) or [ast.Pass()]
                statement.orelse = without_repeats(statement.orelse, known)
            case ast.For() | ast.While():
                statement.body = without_repeats(statement.body, {})
        kept.append(statement)
        changed = assigned_in(statement)
        known = {n: v for n, v in known.items() if not changed & {n, *names_in(v)}}
        match statement:
            case ast.Assign([ast.Name(name)], value) if name not in names_in(value):
                if not any(isinstance(n, ast.Subscript | ast.Call) for n in ast.walk(value)):
                    known[name] = value
    return kept


def names_in(node: ast.AST) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def assigned_in(statement: ast.stmt) -> set[str]:
    targets: list[ast.expr] = []
    for node in ast.walk(statement):
        if isinstance(node, ast.Assign):
            targets += node.targets
        elif isinstance(node, ast.AugAssign | ast.For | ast.NamedExpr):
            targets.append(node.target)
    return {name for t in targets if not isinstance(t, ast.Subscript) for name in names_in(t)}
