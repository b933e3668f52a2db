"""Rewrite a kernel so that viper, which optimises nothing, makes less machine code of it.

Machine code shares a chip's RAM with Wi-Fi. Each step here also saves instructions. Sizes are
Xtensa's. A kernel's expressions have no effects, so they may be reordered or repeated.
"""

import ast
import copy
from collections import Counter
from collections.abc import Callable

from .inlining import assign, assigned_in, names_in
from .scopes import refusal

_REGISTERS = 2  # viper keeps a function's first two locals there, and the rest on the stack
_COMMUTATIVE = (ast.Add, ast.Mult, ast.BitAnd, ast.BitOr, ast.BitXor)
_MIRRORED: dict[type[ast.cmpop], type[ast.cmpop]] = {
    ast.Lt: ast.Gt,
    ast.LtE: ast.GtE,
    ast.Gt: ast.Lt,
    ast.GtE: ast.LtE,
}
_USES_PER_POINTER = 2  # moving a pointer costs about what this many uses of it save


def compact(kernel: ast.FunctionDef, types: dict[str, str]) -> None:
    """`types` has that of each name that is no integer, and gains the new pointers."""
    _stale_after(kernel.body, set(), set())
    kernel.body = _rewritten(kernel.body, _as_branch)
    kernel.body = _rewritten(kernel.body, _as_while)
    for node in ast.walk(kernel):
        if isinstance(node, ast.If | ast.While | ast.IfExp):
            node.test = _as_truth(node.test)
    _point_at_rows(kernel, types)
    _LongerFirst().visit(kernel)


def parsed(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def _rewritten(
    block: list[ast.stmt], rewrite: Callable[[ast.stmt], list[ast.stmt]]
) -> list[ast.stmt]:
    """Inner blocks first."""
    for statement in block:
        if isinstance(statement, ast.If | ast.While | ast.For):
            statement.body = _rewritten(statement.body, rewrite)
            statement.orelse = _rewritten(statement.orelse, rewrite)
    return [new for statement in block for new in rewrite(statement)]


def _as_branch(statement: ast.stmt) -> list[ast.stmt]:
    """`x = a if c else b` goes through the stack, and an `if` does not."""
    match statement:
        case ast.Assign([ast.Name(name)], ast.IfExp(test, chosen, otherwise)):
            one, other = (
                [] if ast.unparse(value) == name else _as_branch(assign(name, value))
                for value in (chosen, otherwise)
            )
            other = other if one else other or [ast.Pass()]
            return [ast.If(test, one, other) if one else ast.If(_negated(test), other, [])]
    return [statement]


def _stale_after(block: list[ast.stmt], stale: set[str], at_jumps: set[str]) -> set[str]:
    """Refuse to read a stale counter: after a `while` it is a step further on than after a `for`.

    `at_jumps` gains those that are stale at a `break` or a `continue`.
    """
    for statement in block:
        _refuse_reading(stale, statement)
        match statement:
            case ast.If(_, body, orelse):
                stale = _stale_after(body, stale, at_jumps) | _stale_after(orelse, stale, at_jumps)
            case ast.For() | ast.While():
                counter = names_in(statement.target) if isinstance(statement, ast.For) else set()
                for _ in range(2):  # a later turn begins with what the first one left
                    jumps: set[str] = set()
                    stale = stale | _stale_after(statement.body, stale - counter, jumps) | jumps
                if isinstance(statement, ast.While):
                    _refuse_reading(stale, statement)
                stale = stale | counter
            case ast.Break() | ast.Continue():
                at_jumps |= stale
            case _:
                stale = stale - assigned_in(statement)
    return stale


def _refuse_reading(stale: set[str], statement: ast.stmt) -> None:
    parts = [getattr(statement, field, None) for field in ("value", "test", "iter")]
    parts += [t for t in getattr(statement, "targets", []) if isinstance(t, ast.Subscript)]
    parts += [statement.target] if isinstance(statement, ast.AugAssign) else []
    for name in sorted(stale & {name for part in parts if part for name in names_in(part)}):
        raise refusal(statement, f"a kernel reads {name} after its loop has ended")


def _as_while(loop: ast.stmt) -> list[ast.stmt]:
    """A `for` keeps its counter and its end on the stack."""
    if not (isinstance(loop, ast.For) and isinstance(loop.iter, ast.Call)):
        return [loop]
    counter, bounds = ast.unparse(loop.target), loop.iter.args
    start, end, step = [*[ast.Constant(0)] * (len(bounds) == 1), *bounds, ast.Constant(1)][:3]
    changed = {name for statement in loop.body for name in assigned_in(statement)}
    if counter in changed | names_in(end) or not isinstance(step, ast.Constant):
        return [loop]
    before = [assign(counter, start)]
    if not isinstance(end, ast.Name | ast.Constant) or names_in(end) & changed:
        before.insert(0, assign(f"_{counter}_end", end))
        end = ast.Name(f"_{counter}_end")
    advance = assign(counter, ast.BinOp(ast.Name(counter), ast.Add(), step))

    def advancing(block: list[ast.stmt]) -> list[ast.stmt]:
        result: list[ast.stmt] = []
        for statement in block:
            if isinstance(statement, ast.If):
                statement.body = advancing(statement.body)
                statement.orelse = advancing(statement.orelse)
            if isinstance(statement, ast.Continue):
                result.append(copy.deepcopy(advance))
            result.append(statement)
        return result

    test = ast.Compare(ast.Name(counter), [ast.Lt()], [end])
    return [*before, ast.While(test, [*advancing(loop.body), advance], [])]


def _negated(test: ast.expr) -> ast.expr:
    return ast.UnaryOp(ast.Not(), test)


def _as_truth(test: ast.expr) -> ast.expr:
    """A comparison first makes a 0 or a 1, which a branch on a bare integer does without."""
    match test:
        case ast.BoolOp(operator, terms):
            return ast.BoolOp(operator, [_as_truth(term) for term in terms])
        case ast.UnaryOp(ast.Not(), inner):
            return _negated(_as_truth(inner))
        case ast.Compare(left, [ast.Eq() | ast.NotEq() as operator], [right]):
            differs = left if ast.unparse(right) == "0" else ast.BinOp(left, ast.BitXor(), right)
            return _negated(differs) if isinstance(operator, ast.Eq) else differs
    return test


def _point_at_rows(kernel: ast.FunctionDef, types: dict[str, str]) -> None:
    """`table[row + 3]` takes 26 bytes, and `_table_row[3]` takes 8."""
    accesses = [
        node
        for node in ast.walk(kernel)
        if isinstance(node, ast.Subscript) and types.get(ast.unparse(node.value)) == "ptr32"
    ]
    uses = Counter((ast.unparse(node.value), _split(node.slice)[0]) for node in accesses)
    moves = Counter(parameter.arg for parameter in kernel.args.args)
    for node in ast.walk(kernel):
        if isinstance(node, ast.Assign | ast.AugAssign):
            moves.update(assigned_in(node))
    counters = {ast.unparse(node.target) for node in ast.walk(kernel) if isinstance(node, ast.For)}
    made = {
        (array, row): f"_{array}_at_{row}"
        for (array, row), count in uses.items()
        if row and row not in counters and count > _USES_PER_POINTER * moves[row]
    }
    for node in accesses:
        row, offset = _split(node.slice)
        if pointer := made.get((ast.unparse(node.value), row)):
            node.value, node.slice = ast.Name(pointer), offset

    def following(changed: set[str]) -> list[ast.stmt]:
        return [
            assign(pointer, parsed(f"ptr32(({row} << 2) + int({array}))"))
            for (array, row), pointer in made.items()
            if row in changed
        ]

    def followed(statement: ast.stmt) -> list[ast.stmt]:
        is_simple = isinstance(statement, ast.Assign | ast.AugAssign)
        return [statement, *following(assigned_in(statement) if is_simple else set())]

    kernel.body = following({p.arg for p in kernel.args.args}) + _rewritten(kernel.body, followed)
    types |= dict.fromkeys(made.values(), "ptr32")


def _split(index: ast.expr) -> tuple[str, ast.expr]:
    """The name that a sum begins with, or "", and the rest of the sum."""
    match index:
        case ast.Name(name):
            return name, ast.Constant(0)
        case ast.BinOp(ast.Name(name), ast.Add(), right):
            return name, right
        case ast.BinOp(left, ast.Add(), right):
            name, offset = _split(left)
            return name, ast.BinOp(offset, ast.Add(), right)
    return "", index


class _LongerFirst(ast.NodeTransformer):
    """In `x + f(y)`, viper loads x only to put it back on the stack while it works out f(y)."""

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        whole = ast.BinOp(copy.deepcopy(node.target), node.op, node.value)
        return self.visit(ast.Assign([node.target], whole))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, _COMMUTATIVE) and _is_load(node.left) and not _is_load(node.right):
            node.left, node.right = node.right, node.left
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if _is_load(node.left) and not _is_load(node.comparators[0]):
            mirrored = _MIRRORED.get(type(node.ops[0]), type(node.ops[0]))
            return ast.Compare(node.comparators[0], [mirrored()], [node.left])
        return node


def _is_load(node: ast.expr) -> bool:
    if isinstance(node, ast.Subscript):
        return isinstance(node.slice, ast.Constant)
    return isinstance(node, ast.Name) or not names_in(node)


def use_registers(kernel: ast.FunctionDef, types: dict[str, str]) -> None:
    """Give the registers, which the first parameters have, to the names that are used most."""
    parameters = kernel.args.args[:_REGISTERS]
    best = _most_used(kernel, types)[: len(parameters)]
    evicted = [parameter for parameter in parameters if parameter.arg not in best]
    arriving = [name for name in best if name not in (p.arg for p in parameters)]
    emptying, filling = [], []
    for parameter, name in zip(evicted, arriving, strict=False):
        register = f"_{name}_register"
        held_as, used_as = types.get(parameter.arg, "int"), types.get(name, "int")
        emptying.append(assign(parameter.arg, ast.Name(register)))
        if any(name == other.arg for other in kernel.args.args):
            filling.append(assign(register, parsed(f"{held_as}({name})")))
        kernel.body = [_Cast(name, register, held_as, used_as).visit(s) for s in kernel.body]
        parameter.arg = register
    kernel.body = emptying + filling + kernel.body


def _most_used(kernel: ast.FunctionDef, types: dict[str, str]) -> list[str]:
    """Of the locals that a cast can turn into a pointer, or back into an integer."""
    nodes = [node for statement in kernel.body for node in ast.walk(statement)]
    uses = Counter(node.id for node in nodes if isinstance(node, ast.Name))
    for loop in (node for node in nodes if isinstance(node, ast.While)):  # these run more often
        uses.update(node.id for node in ast.walk(loop) if isinstance(node, ast.Name))
    uses.update({parameter.arg: 2 for parameter in kernel.args.args[:_REGISTERS]})  # for moving it
    movable = {parameter.arg for parameter in kernel.args.args}.union(
        *map(assigned_in, kernel.body)
    )
    for node in nodes:
        match node:
            case ast.For(ast.Name(name)):
                movable.discard(name)
            case ast.Assign([ast.Name(name)], ast.BoolOp() | ast.Compare()):
                movable.discard(name)
    return [
        name for name, _ in uses.most_common() if name in movable and types.get(name) != "object"
    ]


class _Cast(ast.NodeTransformer):
    """A local's type is fixed, but a cast between a pointer and an integer takes no code."""

    def __init__(self, name: str, register: str, held_as: str, used_as: str) -> None:
        self._name, self._register = name, register
        self._held_as, self._used_as = held_as, used_as

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return parsed(f"{self._used_as}({self._register})") if node.id == self._name else node

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        if ast.unparse(node.targets[0]) != self._name:
            return self.generic_visit(node)
        return assign(
            self._register, ast.Call(ast.Name(self._held_as), [self.visit(node.value)], [])
        )
