"""What a kernel and its helpers may hold. The passes that rewrite kernels rely on all of it.

- A kernel is at the top level, with one mark and a name that no other kernel or helper has. Its
  parameters are plain integers and pointers, passed by position.
- Its body has integer arithmetic, indexing, single assignments, `if`, `while`, and `for` over a
  `range`. No loop has an `else`, and no counter is read after its loop. It reads no global, and
  no local begins with `_`. A pointer is only indexed, or handed to a helper.
- It calls helpers, each of which ends in its only `return`, and kernels that take and give
  integers. A tuple of up to three is unpacked at once.
- A helper's call runs before its statement, so it is in no loop's head and no assignment's target.
  Where `and`, `or` or a conditional expression may skip it, it must not write, hold a `while`, or
  index, divide or shift by a variable. If it writes, its statement reads no array beside it.

The other passes have rules for all of the firmware:

- Imports are relative, and have no `*`. A base class is named directly. No call to the firmware's
  own functions has `**`.
- An upper-case integer at the top level is set once. Others import it, or its module, by name.
- Where bytecode calls a helper, a parameter that is used twice gets a name or an attribute, and
  the helper's globals mean nothing else there.
"""

import ast
from collections.abc import Iterator, Mapping

from .scopes import Scopes, parameters, refusal

Functions = Mapping[str, ast.FunctionDef]
POINTERS = ("ptr8", "ptr16", "ptr32")
_USED_BY_THE_PASSES = ("int", "range", "results", *POINTERS)
_ALLOWED = (
    *(ast.Assign, ast.AugAssign, ast.If, ast.For, ast.While, ast.Expr),
    *(ast.Return, ast.Break, ast.Continue, ast.Pass),
    *(ast.Name, ast.Constant, ast.Subscript, ast.Call, ast.Tuple),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp),
)
_NOT_ON_WORDS = (ast.Div, ast.Pow, ast.MatMult, ast.Is, ast.IsNot, ast.In, ast.NotIn)


def returns(function: ast.FunctionDef) -> str:
    return ast.unparse(function.returns) if function.returns else "None"


def gives_tuple(function: ast.FunctionDef) -> bool:
    return returns(function).startswith("tuple")


class Rules:
    """The kernels and helpers of a package, and the scopes of each one's module, all by name."""

    def __init__(self, kernels: Functions, helpers: Functions, homes: Mapping[str, Scopes]) -> None:
        self._kernels, self._helpers, self._homes = kernels, helpers, homes
        self._reached: dict[str, set[str]] = {}

    def check(self) -> None:
        for kernel in self._kernels.values():
            for parameter in kernel.args.args:
                if ast.unparse(parameter.annotation or kernel) not in ("int", *POINTERS):
                    raise refusal(kernel, f"{parameter.arg} must be an int or a pointer")
            if returns(kernel) not in ("int", "bool", "None") and not gives_tuple(kernel):
                raise refusal(kernel, f"a kernel cannot return {returns(kernel)}")
            self._check(kernel, ())

    def _check(self, function: ast.FunctionDef, callers: tuple[str, ...]) -> set[str]:
        """Gives the names that the function calls, once its helpers are expanded."""
        if function.name in callers:
            raise refusal(function, f"{function.name} would be expanded inside itself")
        if function.name not in self._reached:
            if len(parameters(function)) > len(function.args.args) or function.args.defaults:
                raise refusal(function, f"{function.name} may have only plain parameters")
            _check_shapes(function, self._homes[function.name])
            called: set[str] = set()
            for call in _calls(function):
                called.add(name := self._callee(call, function))
                if name in self._helpers:
                    called |= self._check(self._helpers[name], (*callers, function.name))
            for name in self._homes[function.name].bindings[function]:
                if name in (*_USED_BY_THE_PASSES, *called) or (name[0] == "_" and name != "_"):
                    raise refusal(function, f"the build needs the name {name}: choose another")
            self._check_hoisting(function)
            self._reached[function.name] = called
        return self._reached[function.name]

    def _callee(self, call: ast.Call, caller: ast.FunctionDef) -> str:
        name, scopes = ast.unparse(call.func), self._homes[caller.name]
        heads = (node.iter for node in ast.walk(caller) if isinstance(node, ast.For))
        if name == "range" and call in heads and name not in scopes.bindings[scopes.tree]:
            return name
        callee = self._helpers.get(name) or self._kernels.get(name)
        if not callee or not scopes.means(call.func, self._homes[name], name):
            raise refusal(call, f"a kernel cannot call {name}")
        if len(call.args) != len(callee.args.args):
            raise refusal(call, f"{name} takes {len(callee.args.args)} arguments")
        statements = (node.value for node in ast.walk(caller) if isinstance(node, ast.Expr))
        if name in self._kernels:
            types = {ast.unparse(p.annotation or callee) for p in callee.args.args}
            if types - {"int"} or returns(callee) == "None":
                raise refusal(call, f"a kernel cannot call {name}, which is not of integers alone")
        elif returns(callee) == "None" and call not in statements:
            raise refusal(call, f"{name} returns nothing")
        return name

    def _check_hoisting(self, function: ast.FunctionDef) -> None:
        """A helper runs before the statement that calls it, whatever else that holds."""
        skippable = {call for part in _skippable(function) for call in _calls(part)}
        for parts in map(_worked_out, ast.walk(function)):
            for call in (part for part in parts if isinstance(part, ast.Call)):
                if (name := ast.unparse(call.func)) not in self._helpers:
                    continue
                writes = any(map(_writes, self._run_by(call)))
                if call in skippable and (writes or any(map(_may_fail, self._run_by(call)))):
                    raise refusal(call, f"{name} would run even where it is skipped: use an `if`")
                beside = set(parts).difference(ast.walk(call))
                if writes and any(isinstance(part, ast.Subscript) for part in beside):
                    raise refusal(call, f"{name} writes to an array: call it on its own")

    def _run_by(self, call: ast.Call) -> Iterator[ast.AST]:
        waiting: list[ast.AST] = [call]
        seen = set()
        while waiting:
            for node in ast.walk(waiting.pop()):
                yield node
                if isinstance(node, ast.Call) and (name := ast.unparse(node.func)) not in seen:
                    seen.add(name)
                    callee = self._helpers.get(name) or self._kernels.get(name)
                    waiting += callee.body if callee else []


def _calls(node: ast.AST) -> list[ast.Call]:
    return [part for part in ast.walk(node) if isinstance(part, ast.Call)]


def _worked_out(node: ast.AST) -> list[ast.AST]:
    """What a statement reads before it stores or branches."""
    match node:
        case ast.AugAssign(target, _, value):
            return [*ast.walk(target), *ast.walk(value)]
        case ast.If(head) | ast.Assign(_, head) | ast.Expr(head) | ast.Return(ast.expr() as head):
            return list(ast.walk(head))
    return []


def _skippable(function: ast.FunctionDef) -> Iterator[ast.expr]:
    for node in ast.walk(function):
        match node:
            case ast.BoolOp(_, [_, *later]) | ast.Compare(_, _, [_, *later]):
                yield from later
            case ast.IfExp(_, chosen, otherwise):
                yield from (chosen, otherwise)


def _writes(node: ast.AST) -> bool:
    return isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store)


def _may_fail(node: ast.AST) -> bool:
    """By what a guard is there to prevent: a stray index, a zero divisor or a negative shift."""
    match node:
        case ast.BinOp(_, operator, right) | ast.AugAssign(_, operator, right):
            is_partial = isinstance(operator, ast.FloorDiv | ast.Mod | ast.LShift | ast.RShift)
            return is_partial and any(isinstance(part, ast.Name) for part in ast.walk(right))
        case ast.Subscript(_, index):
            return not isinstance(index, ast.Constant)
    return isinstance(node, ast.While)


def _check_shapes(function: ast.FunctionDef, scopes: Scopes) -> None:
    nodes = [node for statement in function.body for node in ast.walk(statement)]
    callees = [node.func for node in nodes if isinstance(node, ast.Call)]
    tuples: list[ast.expr | None] = []
    for node in nodes:
        match node:
            case ast.Assign([ast.Tuple() as target], ast.Call()):
                tuples.append(target)
            case ast.Return(value) if gives_tuple(function):
                tuples.append(value)
    for node in nodes:
        if what := _forbidden(node, tuples):
            raise refusal(node, f"a kernel cannot hold {what}")
        if isinstance(node, ast.Name) and scopes.is_global(node.id, node) and node not in callees:
            raise refusal(node, f"a kernel cannot read the global {node.id}")


def _forbidden(node: ast.AST, tuples: list[ast.expr | None]) -> str:
    match node:
        case ast.For(orelse=[_, *_]) | ast.While(orelse=[_, *_]):
            return "a loop's `else`"
        case ast.For(ast.Name(), ast.Call(ast.Name("range"))) | ast.Expr(ast.Call()):
            return ""
        case ast.For():
            return "a `for` that is not one name over a range"
        case ast.Assign([_, _, *_]):
            return "a chain of assignments"
        case ast.Call(keywords=[_, *_]):
            return "an argument by name"
        case ast.Subscript(_, ast.UnaryOp(ast.USub())):
            return "a negative index"
        case ast.Subscript(ast.Call(callee)):
            return f"an indexed call: unpack what {ast.unparse(callee)} returns at once"
        case ast.Subscript(array, _):
            is_allowed = isinstance(array, ast.Name)
        case ast.Constant(value):
            is_allowed = isinstance(value, int)
        case ast.Tuple():
            is_allowed = node in tuples
        case ast.BinOp(ast.Constant(), ast.Pow(), ast.Constant()):  # the compiler works it out
            is_allowed = True
        case ast.BinOp(_, operator) | ast.AugAssign(_, operator):
            is_allowed = not isinstance(operator, _NOT_ON_WORDS)
        case ast.Compare(_, operators):
            is_allowed = not any(isinstance(each, _NOT_ON_WORDS) for each in operators)
        case _:
            is_allowed = isinstance(node, _ALLOWED) or not isinstance(node, ast.stmt | ast.expr)
    return "" if is_allowed else f"`{ast.unparse(node).splitlines()[0]}`"
