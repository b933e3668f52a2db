"""Put kernels in the forms that viper compiles rightly and compactly, for lowering.py.

Machine code shares a chip's RAM with Wi-Fi, and viper optimises nothing: on Xtensa,
`table[row + 3]` takes 26 bytes, and `pointer[3]` takes 8.
"""

import ast
import copy
from collections import Counter
from collections.abc import Mapping

from . import compaction
from .compaction import parsed
from .errors import LoweringError
from .inlining import assign

Kernels = Mapping[str, ast.FunctionDef]
RESULTS = "results"  # an array of fixed.py's
_RESULTS_POINTER = "_results"


def pass_tuples_in_words(tree: ast.Module, kernels: Kernels) -> None:
    """A kernel that gives a tuple returns its first item, and leaves the rest in RESULTS.

    It is handed that array, since viper is slow to look a global up.
    """
    tupled = {name for name, kernel in kernels.items() if _returns(kernel).startswith("tuple")}
    _Tuples(tupled).visit(tree)
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name(name), arguments) if name in tupled:
                if ast.unparse(arguments[-1]) != RESULTS:
                    raise LoweringError(f"line {node.lineno}: unpack what {name} returns at once")


def rewrite(kernel: ast.FunctionDef, kernels: Kernels, sign_extend: bool) -> None:
    """`sign_extend` is for a 64-bit viper, which loads a `ptr32`'s words as unsigned."""
    types = {p.arg: ast.unparse(p.annotation) for p in kernel.args.args if p.annotation}
    called = {ast.unparse(node.func) for node in ast.walk(kernel) if isinstance(node, ast.Call)}
    _Expressions(kernels).visit(kernel)
    if any(_is_result(node) for node in ast.walk(kernel)):
        for node in filter(_is_result, ast.walk(kernel)):
            node.value = ast.Name(_RESULTS_POINTER)  # type: ignore[attr-defined]
        kernel.body.insert(0, assign(_RESULTS_POINTER, parsed(f"ptr32({RESULTS})")))
        types[_RESULTS_POINTER] = "ptr32"
    _look_up_once(kernel, called & kernels.keys() | {RESULTS}, types)
    compaction.compact(kernel, types)
    if sign_extend:
        _SignExtension({name for name in types if types[name] == "ptr32"}).visit(kernel)
    compaction.use_registers(kernel, types)


def _look_up_once(kernel: ast.FunctionDef, names: set[str], types: dict[str, str]) -> None:
    uses = [node for node in ast.walk(kernel) if isinstance(node, ast.Name) and node.id in names]
    for name, count in Counter(node.id for node in uses).items():
        if count > 2:
            for node in uses:
                node.id = f"_{name}_object" if node.id == name else node.id
            kernel.body.insert(0, assign(f"_{name}_object", ast.Name(name)))
            types[f"_{name}_object"] = "object"


def _returns(function: ast.FunctionDef) -> str:
    return ast.unparse(function.returns) if function.returns else "None"


def _is_result(node: ast.AST) -> bool:
    return isinstance(node, ast.Subscript) and ast.unparse(node.value) == RESULTS


class _Tuples(ast.NodeTransformer):
    def __init__(self, tupled: set[str]) -> None:
        self._tupled = tupled

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        self.generic_visit(node)
        if node.name in self._tupled:
            match node.body.pop():
                case ast.Return(ast.Tuple([first, *rest])):
                    for at, item in enumerate(rest):
                        node.body += ast.parse(f"rest[{at}] = {ast.unparse(item)}").body
                    node.body.append(ast.Return(first))
                case _:
                    raise LoweringError(f"{node.name} must end by returning its tuple")
            node.args.args.append(ast.arg("rest", ast.Name("ptr32")))
            node.returns = ast.Name("int")
        return node

    def visit_Assign(self, node: ast.Assign) -> ast.AST | list[ast.stmt]:
        match node:
            case ast.Assign([ast.Tuple([first, *rest])], ast.Call(ast.Name(name)) as call):
                if name in self._tupled:
                    call.args.append(ast.Name(RESULTS))
                    later = (
                        ast.Assign([target], parsed(f"{RESULTS}[{at}]"))
                        for at, target in enumerate(rest)
                        if ast.unparse(target) != "_"
                    )
                    return [ast.Assign([first], call), *later]
        return node


class _Expressions(ast.NodeTransformer):
    def __init__(self, kernels: Kernels) -> None:
        self._kernels = kernels

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        """Viper's unary operators can overwrite their operand."""
        self.generic_visit(node)
        if isinstance(node.operand, ast.Constant):
            return node
        if not isinstance(node.op, ast.USub):
            raise LoweringError(f"viper cannot be trusted with `{ast.unparse(node)}`")
        return ast.BinOp(ast.Constant(0), ast.Sub(), node.operand)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Another kernel's result comes back as an object, and a pointer could not be passed."""
        self.generic_visit(node)
        name = ast.unparse(node.func)
        if name == "range":
            return node
        callee = self._kernels.get(name)
        if not callee or any(
            p.annotation and ast.unparse(p.annotation) != "int" for p in callee.args.args
        ):
            raise LoweringError(f"line {node.lineno}: a kernel cannot call {name}")
        return ast.Call(ast.Name("int"), [node], [])

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """A chain takes half as much code again as its comparisons. Kernels' terms are pure."""
        self.generic_visit(node)
        terms = [node.left, *node.comparators]
        pairs: list[ast.expr] = [
            ast.Compare(copy.deepcopy(left), [operator], [right])
            for left, operator, right in zip(terms, node.ops, terms[1:], strict=False)
        ]
        return ast.BoolOp(ast.And(), pairs) if len(pairs) > 1 else node


class _SignExtension(ast.NodeTransformer):
    def __init__(self, arrays: set[str]) -> None:
        self._arrays = arrays

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.ctx, ast.Load) and ast.unparse(node.value) in self._arrays:
            raised = ast.BinOp(node, ast.LShift(), ast.Constant(32))
            return ast.BinOp(raised, ast.RShift(), ast.Constant(32))
        return node
