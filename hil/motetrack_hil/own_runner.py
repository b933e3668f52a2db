"""Run a selector's integer code in this process, as strictly as a board, and count its work."""

import ast
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from . import firmware
from .own_code import ENTRY, HELPERS, SMALL_INTEGERS

# In instructions, modelled. A name, a number or an operator is one step of bytecode. A helper's
# price is that of the lines of thousandths.py that it runs, and of the kernels that they call.
_STEP = 40
_CALL = 450
_HELPERS = dict(zip(HELPERS, (12_000, 12_000, 11_300, 6300, 10_700, 6100, 4100), strict=True))
MOST_INSTRUCTIONS = 2_000_000  # for one score


class Runner:
    """What it raises has the line of the user's file in its traceback."""

    def __init__(self, source: str, path: str, firmware_dir: Path = firmware.FIRMWARE_DIR) -> None:
        self.instructions = 0  # of the last score
        self._package = firmware.module("own_selector", firmware_dir).__package__
        self._most_score = firmware.module("own_selector", firmware_dir).MOST_SCORE
        tree = ast.parse(source)
        score = ast.unparse(tree.body[-1]).partition("return ")[2].partition("(")[0]
        names = {
            "__package__": self._package,
            "__builtins__": __builtins__,
            "<spend>": self._spend,
            "<fit>": _fit,
            "<score>": self._as_score,
        }
        tree = ast.fix_missing_locations(_Checks(score).visit(tree))
        exec(compile(tree, path, "exec"), names)
        self._entry: Callable[..., int] = names[ENTRY]

    def score(self, subject: Any, target: Any, parameters: Sequence[int]) -> int:
        self.instructions = 0
        return self._entry(subject, target, parameters)

    def install(self, name: str) -> None:
        """Where this process's motes will import it."""
        install(self._package, name, self.score)

    def _spend(self, instructions: int) -> None:
        self.instructions += instructions
        if self.instructions > MOST_INSTRUCTIONS:
            raise TimeoutError(f"one score has taken over {MOST_INSTRUCTIONS:,} instructions")

    def _as_score(self, value: object) -> int:
        if type(value) is not int:
            found = "nothing" if value is None else value if type(value) is bool else "no number"
            raise TypeError(f"a score is an integer in thousandths, and this returns {found}")
        if abs(value) > self._most_score:
            raise OverflowError(f"a score is within ±{self._most_score:,}, and this is {value:,}")
        return value


def install(package: str, name: str, entry: Callable[..., int]) -> None:
    module = sys.modules[f"{package}.{name}"] = ModuleType(f"{package}.{name}")
    setattr(module, ENTRY, entry)


def line_of(error: BaseException, path: str) -> int | None:
    """The innermost of that file."""
    frames = traceback.extract_tb(error.__traceback__)
    return next((frame.lineno for frame in reversed(frames) if frame.filename == path), None)


def _fit(value: object) -> object:
    if not isinstance(value, int):
        raise TypeError("this is arithmetic on something other than integers")
    if value not in SMALL_INTEGERS:
        size = f"{value:,}" if value.bit_length() < 100 else f"2^{value.bit_length() - 1}"
        raise OverflowError(
            f"{size} is beyond the ±2^30 of a mote's integers. multiply() and muldiv() of "
            "motetrack.fixed do not overflow on the way"
        )
    return value


class _Checks(ast.NodeTransformer):
    def __init__(self, score: str) -> None:
        self._score = score
        self._is_in_score = False
        self._prices: dict[str, int] = {}

    def visit_Module(self, node: ast.Module) -> ast.AST:
        aliases = (own for own in ast.walk(node) if isinstance(own, ast.alias))
        self._prices = {alias.asname or alias.name: _HELPERS[alias.name] for alias in aliases}
        return self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self._is_in_score = node.name == self._score
        ending = ast.Return(ast.Constant(None), lineno=node.body[-1].end_lineno or 0, col_offset=0)
        ending.end_lineno, ending.end_col_offset = ending.lineno, 0
        node.body = self._block([*node.body, ending])
        return node

    def visit_Return(self, node: ast.Return) -> ast.AST:
        self.generic_visit(node)
        if self._is_in_score and node.value:
            node.value = _call("<score>", node.value, node)
        return node

    def visit_BinOp(self, node: ast.BinOp | ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        return _call("<fit>", node, node)

    visit_UnaryOp = visit_BinOp

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        assert isinstance(node.target, ast.Name)
        value = ast.BinOp(ast.Name(node.target.id, ast.Load()), node.op, node.value)
        checked = self.visit(ast.copy_location(value, node))
        return ast.copy_location(ast.Assign([node.target], checked, lineno=0), node)

    def _block(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        block: list[ast.stmt] = []
        for statement in statements:
            price = ast.Constant(self._price(statement))
            spend = ast.copy_location(ast.Expr(_call("<spend>", price, statement)), statement)
            if isinstance(statement, ast.If | ast.For | ast.While):
                head = "iter" if isinstance(statement, ast.For) else "test"
                setattr(statement, head, self.visit(getattr(statement, head)))
                each_turn = [] if isinstance(statement, ast.If) else [spend]
                statement.body = [*each_turn, *self._block(statement.body)]
                statement.orelse = self._block(statement.orelse)
            else:
                statement = self.visit(statement)
            block += [spend, statement]
        return block

    def _price(self, statement: ast.stmt) -> int:
        """Of all of its own expressions, even those that `and` or `or` may skip."""
        heads = (own for own in ast.iter_child_nodes(statement) if isinstance(own, ast.expr))
        nodes = [own for head in heads for own in ast.walk(head) if isinstance(own, ast.expr)]
        called = [ast.unparse(own.func) for own in nodes if isinstance(own, ast.Call)]
        calls = (self._prices.get(name, _CALL) for name in called if name != "range")
        return _STEP * (2 + len(nodes)) + sum(calls)


def _call(name: str, argument: ast.expr, at: ast.AST) -> ast.Call:
    return ast.copy_location(ast.Call(ast.Name(name, ast.Load()), [argument], []), at)
