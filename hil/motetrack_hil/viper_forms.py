"""Put kernels in the forms that viper compiles rightly and compactly, for lowering.py.

Machine code shares a chip's RAM with Wi-Fi, and viper optimises nothing: on Xtensa,
`table[row + 3]` takes 26 bytes, and `pointer[3]` takes 8.
"""

import ast
import copy
from collections import Counter

from . import compaction
from .compaction import parsed
from .inlining import assign
from .kernel_rules import POINTERS, Functions, gives_tuple
from .scopes import origin, refusal
from .tuples import RESULTS

_RESULTS_POINTER = "_results"


def rewrite(kernel: ast.FunctionDef, kernels: Functions, sign_extend: bool) -> None:
    """`sign_extend` is for a 64-bit viper, which loads a `ptr32`'s words as unsigned."""
    types = {p.arg: ast.unparse(p.annotation) for p in kernel.args.args if p.annotation}
    called = {ast.unparse(node.func) for node in ast.walk(kernel) if isinstance(node, ast.Call)}
    _refuse_stray_pointers(kernel, types)
    if gives_tuple(kernel):
        kernel.returns = ast.Name("int")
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


def _refuse_stray_pointers(kernel: ast.FunctionDef, types: dict[str, str]) -> None:
    """The later steps know an array by its parameter's name, so it may have no other."""
    for statement in kernel.body:
        nodes = list(ast.walk(statement))
        indexed = [node.value for node in nodes if isinstance(node, ast.Subscript)]
        for name in (node for node in nodes if isinstance(node, ast.Name)):
            if name.id != RESULTS and (types.get(name.id) in POINTERS) != (name in indexed):
                cause = f"only a pointer may be indexed, and it may only be indexed: {name.id}"
                raise refusal(name if origin(name) else statement, cause)


def _look_up_once(kernel: ast.FunctionDef, names: set[str], types: dict[str, str]) -> None:
    uses = [node for node in ast.walk(kernel) if isinstance(node, ast.Name) and node.id in names]
    for name, count in Counter(node.id for node in uses).items():
        if count > 2:
            for node in uses:
                node.id = f"_{name}_object" if node.id == name else node.id
            kernel.body.insert(0, assign(f"_{name}_object", ast.Name(name)))
            types[f"_{name}_object"] = "object"


def _is_result(node: ast.AST) -> bool:
    return isinstance(node, ast.Subscript) and ast.unparse(node.value) == RESULTS


class _Expressions(ast.NodeTransformer):
    def __init__(self, kernels: Functions) -> None:
        self._kernels = kernels

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        """Viper's unary operators can overwrite their operand."""
        self.generic_visit(node)
        if isinstance(node.operand, ast.Constant):
            return node
        if not isinstance(node.op, ast.USub):
            raise refusal(node, f"viper cannot be trusted with `{ast.unparse(node)}`")
        return ast.BinOp(ast.Constant(0), ast.Sub(), node.operand)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Another kernel's result comes back as an object."""
        self.generic_visit(node)
        name = ast.unparse(node.func)
        if name == "range":
            return node
        if name not in self._kernels:
            raise refusal(node, f"{name} cannot be expanded here: give its result a name first")
        return ast.Call(ast.Name("int"), [node], [])

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """A chain takes half as much code again as its comparisons. Functions' terms are pure."""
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
