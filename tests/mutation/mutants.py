"""Seeded random faults of the kinds that people make, each one edit of the firmware's source."""

import ast
import random
from typing import NamedTuple

from motetrack_hil import firmware

# The folders of firmware/mote, and the modules that belong to another area than their folder's.
AREAS = {"filter": "estimation", "imm": "imm", "selection": "selection", "protocol": "protocol"}
_ELSEWHERE = {"utility": "selection", "distances": "selection"} | dict.fromkeys(
    ("assembly", "beacon", "check_in", "forwarding"), "protocol"
)
_SWAPS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Add,
    ast.FloorDiv: ast.Mult,
    ast.Mod: ast.FloorDiv,
    ast.LShift: ast.RShift,
    ast.RShift: ast.LShift,
    ast.BitAnd: ast.BitOr,
    ast.BitOr: ast.BitAnd,
    ast.And: ast.Or,
    ast.Or: ast.And,
}
_COMPARISONS = {
    ast.Lt: (ast.LtE, ast.Gt),
    ast.LtE: (ast.Lt, ast.GtE),
    ast.Gt: (ast.GtE, ast.Lt),
    ast.GtE: (ast.Gt, ast.LtE),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
}


class Mutant(NamedTuple):
    area: str
    module: str
    line: int  # where its statement begins
    function: str
    old: str
    new: str
    span: tuple[int, int, int, int]  # line and column of its start, and of its end

    def __str__(self):
        old = " ".join(self.old.split())
        return f"{self.module}.{self.function}, line {self.span[0]}: {old[:70]} -> {self.new[:70]}"

    def planted_in(self, source):
        lines = source.encode().splitlines(keepends=True)
        first, column, last, end_column = self.span
        before = b"".join(lines[: first - 1]) + lines[first - 1][:column]
        after = lines[last - 1][end_column:] + b"".join(lines[last:])
        return before.decode() + self.new + after.decode()


def shuffled(area, seed):
    """Every fault that can be planted in the area's functions, in a seeded order."""
    found = []
    for module, path in firmware.paths().items():
        if _ELSEWHERE.get(module, path.parent.name) == AREAS[area]:
            found += _of_module(area, module, path.read_text())
    random.Random(f"{area} {seed}").shuffle(found)
    return found


def _of_module(area, module, source):
    for function in ast.walk(ast.parse(source)):
        if isinstance(function, ast.FunctionDef):
            for statement, node in _nodes(function.body):
                for new in _edits(node, statement):
                    span = node.lineno, node.col_offset, node.end_lineno, node.end_col_offset
                    old = ast.unparse(node)
                    yield Mutant(area, module, statement.lineno, function.name, old, new, span)


def _nodes(block):
    """Each statement, and each of its own expressions with it."""
    for statement in block:
        yield statement, statement
        for name, part in ast.iter_fields(statement):
            if name in ("body", "orelse"):
                yield from _nodes(part)
            elif name != "annotation":
                for each in part if isinstance(part, list) else [part]:
                    if isinstance(each, ast.expr):
                        yield from ((statement, node) for node in ast.walk(each))


def _edits(node, statement):
    match node:
        case ast.BinOp(left, operator, right) if type(operator) in _SWAPS:
            yield _enclosed(ast.BinOp(left, _SWAPS[type(operator)](), right))
        case ast.BoolOp(operator, terms):
            yield _enclosed(ast.BoolOp(_SWAPS[type(operator)](), terms))
        case ast.Compare(left, [operator], right):
            for other in _COMPARISONS.get(type(operator), ()):
                yield _enclosed(ast.Compare(left, [other()], right))
        case ast.UnaryOp(ast.USub() | ast.Not(), operand):
            yield _enclosed(operand)
        case ast.Constant(bool(truth)):
            yield str(not truth)
        case ast.Constant(int(number)):
            yield str(number + 1)
        case ast.Call(ast.Name("min" | "max" as name), arguments):
            yield _enclosed(ast.Call(ast.Name({"min": "max", "max": "min"}[name]), arguments, []))
        case ast.AugAssign(target, operator, value) if type(operator) in _SWAPS:
            yield ast.unparse(ast.AugAssign(target, _SWAPS[type(operator)](), value))
            yield "pass"
        case ast.Assign([ast.Attribute() | ast.Subscript(), *_]) | ast.Expr(ast.Call()):
            yield "pass"
    if node is getattr(statement, "test", None) and isinstance(statement, ast.If):
        yield f"(not {_enclosed(node)})"


def _enclosed(node):
    return f"({ast.unparse(node)})"
