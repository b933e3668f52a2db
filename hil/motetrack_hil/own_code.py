"""The part of a selector's file that a mote runs, as a module of the firmware's package.

That part is the score, and the functions and constants that it uses. It may hold only what a mote
can run without allocating. firmware/mote/selection/own_selector.py calls it.
"""

import ast
import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .errors import InputError

PUBLIC_MODULE = "motetrack.fixed"
HELPERS = ("multiply", "divide", "muldiv", "hypot", "atan2", "sqrt", "log")
# In the order of their slots.
MOTE_FIELDS = (
    *("x", "y", "distance", "height", "reach", "bearing_sigma", "range_sigma", "charge"),
    "is_member",
)
TARGET_FIELDS = ("vx", "vy", "sigma", "period", "sigma_after")
FIELDS = MOTE_FIELDS + TARGET_FIELDS
SMALL_INTEGERS = range(-(1 << 30), 1 << 30)
ENTRY = "entry"

_BUILT_IN = {"abs": (1, 1), "len": (1, 1), "min": (2, 8), "max": (2, 8), "range": (1, 3)}
_HELPER_ARGUMENTS = dict(zip(HELPERS, (2, 2, 3, 2, 2, 1, 1), strict=True))
_PLAIN = (
    *(ast.If, ast.While, ast.For, ast.Break, ast.Continue, ast.Pass, ast.Return, ast.Assign),
    *(ast.AugAssign, ast.Name, ast.Constant, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare),
    *(ast.IfExp, ast.Call, ast.Attribute, ast.Subscript),
)
_NO_FLOATS = "and a mote has only integers"


@dataclass(frozen=True)
class OwnCode:
    path: str  # of the user's file
    name: str  # of the module. It changes with the code, but not with comments or the twin
    source: str  # each statement is on its line in the user's file
    fields: frozenset[str]  # those that it reads

    @property
    def command(self) -> str:
        """Gives a runtime the module, before any mote boots."""
        return "C " + json.dumps([self.name, self.source, self.path])


def translate(path: str, text: str, score: str, parameters: Sequence[str]) -> OwnCode:
    """`score` is a function of a mote or a group, the target, and these parameters by name."""
    part = _Part(path, ast.parse(text))
    part.take(score)
    body = sorted(part.taken.values(), key=lambda statement: statement.lineno)
    function = part.taken[score]
    assert isinstance(function, ast.FunctionDef)
    given = "".join(f", given[{parameters.index(own.arg)}]" for own in function.args.args[2:])
    entry = f"def {ENTRY}(subject, target, given): return {score}(subject, target{given})"
    module = _AsSlots().visit(ast.Module(body, []))
    plain = f"{ast.unparse(module)}\n{entry}\n"
    name = "own_" + hashlib.sha256(" ".join(_words(ast.parse(plain))).encode()).hexdigest()[:10]
    return OwnCode(path, name, _on_their_lines(plain, module), frozenset(part.fields))


class _Part:
    """Gathers what a name needs of the file, and refuses what a mote cannot run."""

    def __init__(self, path: str, tree: ast.Module) -> None:
        self.taken: dict[str, ast.stmt] = {}
        self.fields: set[str] = set()
        self._path = path
        self._open: list[str] = []
        self._defined: dict[str, list[ast.stmt]] = {}
        for statement in tree.body:
            for name in _bound_by(statement):
                self._defined.setdefault(name, []).append(statement)

    def take(self, name: str, at: ast.AST | None = None) -> None:
        if name in self._open:
            raise self._refusal(at, f"{name} uses itself, and a mote's stack is short; use a loop")
        if name in self.taken:
            return
        if name not in self._defined:
            hint = f"; import it from {PUBLIC_MODULE}" if name in HELPERS else ""
            if name in ("float", "round", "int", "sum", "sorted", "pow", "print"):
                raise self._refusal(at, f"a mote's score has no {name}(); {_callable()}")
            raise self._refusal(at, f"{name} is not defined for a mote{hint}")
        statement, *again = self._defined[name]
        if again or name == ENTRY or name in _BUILT_IN:
            raise self._refusal([statement, *again][-1], f"the name {name} is taken; use another")
        self._open.append(name)
        self.taken[name] = ast.copy_location(self._definition(name, statement, at), statement)
        self._open.pop()

    def _definition(self, name: str, statement: ast.stmt, at: ast.AST | None) -> ast.stmt:
        match statement:
            case ast.ImportFrom(module, aliases, 0) if module == PUBLIC_MODULE:
                alias = next(own for own in aliases if (own.asname or own.name) == name)
                if alias.name not in HELPERS:
                    raise self._refusal(statement, f"{PUBLIC_MODULE} has {', '.join(HELPERS)}")
                return ast.ImportFrom("thousandths", [alias], 1)
            case ast.Import() | ast.ImportFrom():
                raise self._refusal(
                    at,
                    f"{name} is not on a mote. The score may use only names that are imported as "
                    f"in `from {PUBLIC_MODULE} import hypot`",
                )
            case ast.Assign([ast.Name()], value) | ast.AnnAssign(ast.Name(), _, value) if value:
                for item in value.elts if isinstance(value, ast.Tuple | ast.List) else [value]:
                    self._check(item, set())
                return ast.Assign([ast.Name(name, ast.Store())], value, lineno=statement.lineno)
            case ast.FunctionDef():
                return self._function(statement)
        raise self._refusal(at, f"{name} must be a function, an integer or a tuple of integers")

    def _function(self, function: ast.FunctionDef) -> ast.FunctionDef:
        own = function.args
        is_odd = own.defaults or own.vararg or own.kwarg or own.kwonlyargs or own.posonlyargs
        if is_odd or function.decorator_list:
            raise self._refusal(
                function,
                f"on a mote, {function.name} takes plain arguments, with no default or decorator. "
                "Defaults go in PARAMETERS",
            )
        function = _WithoutNotes().visit(function)
        stored = (n for n in ast.walk(function) if isinstance(n, ast.Name))
        local = {n.id for n in stored if isinstance(n.ctx, ast.Store)} | {a.arg for a in own.args}
        for statement in function.body:
            self._check(statement, local)
        return function

    def _check(self, node: ast.AST, local: set[str], is_looped_over: bool = False) -> None:
        if cause := _objection(node, is_looped_over):
            raise self._refusal(node, cause)
        children = [own for own in ast.iter_child_nodes(node) if hasattr(own, "lineno")]
        match node:
            case ast.Attribute(_, name):
                self.fields.add(name)
            case ast.Name(name) if name not in local:
                self.take(name, node)
                if not isinstance(self.taken[name], ast.Assign):
                    raise self._refusal(node, f"{name} is a function, and can only be called")
            case ast.Call(ast.Name(name), arguments):
                least, most = self._arguments_of(name, node, local)
                if not least <= len(arguments) <= most:
                    count = f"{least}" if least == most else f"{least} to {most}"
                    raise self._refusal(node, f"on a mote, {name} takes {count} arguments")
                children = list(arguments)
        for child in children:
            self._check(child, local, isinstance(node, ast.For) and child is node.iter)

    def _arguments_of(self, name: str, call: ast.Call, local: set[str]) -> tuple[int, int]:
        if name in _BUILT_IN and name not in {*local, *self._defined}:
            return _BUILT_IN[name]
        if name not in local:
            self.take(name, call)
            match self.taken[name]:
                case ast.FunctionDef(args=arguments):
                    return len(arguments.args), len(arguments.args)
                case ast.ImportFrom(_, [alias]):
                    return _HELPER_ARGUMENTS[alias.name], _HELPER_ARGUMENTS[alias.name]
        raise self._refusal(call, f"{name} is no function here")

    def _refusal(self, node: ast.AST | None, cause: str) -> InputError:
        return InputError(f"{self._path}, line {getattr(node, 'lineno', 1)}: {cause}")


def _callable() -> str:
    return f"it may call its own functions, {', '.join(_BUILT_IN)}, and those of {PUBLIC_MODULE}"


def _objection(node: ast.AST, is_looped_over: bool) -> str:
    shown = f"`{ast.unparse(node).splitlines()[0][:60]}`"
    match node:
        case ast.Constant(float(value)):
            return f"{value} is a float, {_NO_FLOATS}. Write it in thousandths"
        case ast.BinOp(op=ast.Div()) | ast.AugAssign(op=ast.Div()):
            return f"{shown} gives a float, {_NO_FLOATS}. Use // or divide()"
        case ast.BinOp(op=ast.Pow() | ast.MatMult()) | ast.AugAssign(op=ast.Pow() | ast.MatMult()):
            return f"{shown}: a mote's score has no powers. Use multiply(), sqrt() or <<"
        case ast.Constant(int(value)):
            return "" if value in SMALL_INTEGERS else f"{value} is beyond a mote's ±2^30"
        case ast.Return(None | ast.Constant(None)):
            return "this returns nothing, and a score is an integer"
        case ast.Call(ast.Attribute()) | ast.Call(keywords=[_, *_]):
            return f"{shown}: a mote's score passes arguments by position, and {_callable()}"
        case ast.Call(ast.Name("range"), arguments):
            steps = (ast.unparse(step).removeprefix("-") for step in arguments[2:])
            if not (is_looped_over and all(map(str.isdigit, steps))):
                return f"{shown} would allocate. Use range in a `for`, with a number as its step"
        case ast.Attribute(_, name) if name not in FIELDS:
            return (
                f"{shown}: a mote has {', '.join(MOTE_FIELDS)}; the target has "
                f"{', '.join(TARGET_FIELDS)}"
            )
        case ast.Attribute(ctx=ast.Store()) | ast.Subscript(ctx=ast.Store()):
            return f"{shown} cannot be changed. A score keeps nothing between calls"
        case ast.Compare(_, operators) if any(isinstance(o, ast.In | ast.NotIn) for o in operators):
            return f"{shown}: a mote's score has no `in`; compare with == or <"
        case ast.Tuple(ctx=ast.Store()):
            return f"{shown}: assign one name at a time, since a tuple would allocate"
        case ast.Constant() | ast.Slice() | ast.Lambda() | ast.Call(ast.Call() | ast.Subscript()):
            return _allocates(shown)
        case ast.expr() if not isinstance(node, _PLAIN):
            return _allocates(shown)
        case ast.Expr(ast.Call(ast.Name("print"))):
            return "a mote's score cannot print; print in the twin, under `compare`"
        case ast.stmt() if not isinstance(node, _PLAIN):
            return f"{shown}: a mote's score has only assignments, if, for, while and return"
    return ""


def _allocates(shown: str) -> str:
    return f"{shown} would allocate memory, which a mote's round must not. Use integers and loops"


def _bound_by(statement: ast.stmt) -> Iterator[str]:
    if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        yield statement.name
    elif isinstance(statement, ast.Import | ast.ImportFrom):
        yield from ((own.asname or own.name).partition(".")[0] for own in statement.names)
    elif not (isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)):
        for node in ast.iter_child_nodes(statement):
            if isinstance(node, ast.stmt):
                yield from _bound_by(node)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                yield from (own.id for own in ast.walk(node) if isinstance(own, ast.Name))


class _WithoutNotes(ast.NodeTransformer):
    """Drops annotations and docstrings."""

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        for argument in node.args.args:
            argument.annotation = None
        if ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.copy_location(ast.Pass(), node.body[0])]
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        plain = ast.Assign([node.target], node.value, lineno=0) if node.value else ast.Pass()
        return ast.copy_location(plain, node)


class _AsSlots(ast.NodeTransformer):
    """`mote.x` becomes `mote[0]`: a board would keep each attribute's name in its heap."""

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        return ast.Subscript(self.visit(node.value), ast.Constant(FIELDS.index(node.attr)))


def _words(node: Any) -> Iterator[str]:
    """Unlike `ast.dump` and `ast.unparse`, these are the same in every version of Python."""
    if isinstance(node, ast.AST):
        yield f"({type(node).__name__}"
        for name, value in ast.iter_fields(node):
            if value is not None and value != []:
                yield name
                yield from _words(value)
        yield ")"
    elif isinstance(node, list):
        for item in node:
            yield from _words(item)
    else:
        yield repr(node)


def _on_their_lines(plain: str, module: ast.Module) -> str:
    """So that any runtime's traceback, and a board's, gives the user's own line."""

    def statements(node: ast.AST) -> Iterator[ast.stmt]:
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.stmt):
                yield child
                yield from statements(child)

    pairs = zip(statements(ast.parse(plain)), statements(module), strict=False)
    wanted = {written.lineno: own.lineno for written, own in pairs}
    lines: list[str] = []
    for number, line in enumerate(plain.splitlines(), 1):
        if line.startswith("from ") and lines and wanted[number] == len(lines):
            lines[-1] += f"; {line}"
        elif line:
            lines += [""] * (wanted.get(number, 0) - 1 - len(lines)) + [line]
    return "\n".join(lines) + "\n"
