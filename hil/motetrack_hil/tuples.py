"""Let a kernel give a tuple without making one, for lowering.py.

It returns the first item, and leaves the rest in RESULTS. It is handed that array, since viper is
slow to look a global up.
"""

import ast
from collections.abc import Mapping

from .folding import MARKS
from .kernel_rules import Functions, gives_tuple
from .scopes import Scopes, refusal

RESULTS = "results"  # an array of fixed.py's
_REST = "_rest"


def pass_in_words(
    module: Scopes, kernels: Functions, homes: Mapping[str, Scopes], fixed: Scopes | None
) -> None:
    """Rewrites a module's own such kernels, and its calls to any."""
    unpacked = {
        node.value.func: node
        for node in module.nodes()
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Call)
    }
    calls = set()
    for node in module.nodes():
        name = _kernel_meant(node, module, homes)
        if isinstance(node, ast.Call) and node.keywords:
            if _kernel_meant(node.func, module, homes) in kernels:
                raise refusal(node, "a kernel takes no argument by name")
        elif name in kernels and gives_tuple(kernels[name]):
            if node not in unpacked or not _unpacks(unpacked[node], _length(kernels[name])):
                raise refusal(node, f"unpack what {name} returns at once")
            if not module.is_global(RESULTS, node):
                raise refusal(node, f"{name} needs the name {RESULTS}: choose another")
            calls.add(unpacked[node])
        elif isinstance(node, ast.Assign) and _unpacks_other(node, module, kernels, homes):
            raise refusal(node, "a kernel can unpack only another kernel's tuple")
    reads_blank = any(n.id == "_" and isinstance(n.ctx, ast.Load) for n in module.names())
    _Calls(calls, reads_blank).visit(module.tree)
    for name, kernel in kernels.items():
        if homes[name] is module and gives_tuple(kernel):
            _return_first(kernel, _room(fixed))


def is_results(node: ast.AST) -> bool:
    """Only the name that this pass wrote, and no local that is spelled alike."""
    return "is_results" in vars(node)


def _results() -> ast.Name:
    name = ast.Name(RESULTS, ast.Load())
    vars(name)["is_results"] = True
    return name


def _kernel_meant(node: ast.AST, module: Scopes, homes: Mapping[str, Scopes]) -> str:
    match node:
        case ast.Name(name):
            name = source[2] if (source := module.source(node)) else name
            return name if name in homes and module.means(node, homes[name], name) else ""
        case ast.Attribute(holder, name) if name in homes:
            return name if module.module(holder) == homes[name].name else ""
    return ""


def _unpacks_other(
    node: ast.Assign, module: Scopes, kernels: Functions, homes: Mapping[str, Scopes]
) -> bool:
    """Whether a kernel unpacks, here, what is no kernel's tuple."""
    match node:
        case ast.Assign([ast.Tuple()], ast.Call(callee)) if _is_marked(module.around(node)):
            kernel = kernels.get(_kernel_meant(callee, module, homes))
            return not (kernel and gives_tuple(kernel))
    return False


def _is_marked(scope: ast.AST) -> bool:
    return any(ast.unparse(mark) in MARKS for mark in getattr(scope, "decorator_list", ()))


def _length(kernel: ast.FunctionDef) -> int:
    match kernel.returns:
        case ast.Subscript(_, ast.Tuple(items)) if {*map(ast.unparse, items)} == {"int"}:
            return len(items)
    raise refusal(kernel, f"{kernel.name}'s tuple must be of so many ints")


def _unpacks(node: ast.Assign, length: int) -> bool:
    match node.targets:
        case [ast.Tuple(items)]:
            return len(items) == length and not any(isinstance(i, ast.Starred) for i in items)
    return False


def _room(fixed: Scopes | None) -> int:
    for node in fixed.tree.body if fixed else ():
        match node:
            case ast.Assign([ast.Name(name)], ast.Call(_, [_, ast.Tuple(words)])):
                if name == RESULTS:
                    return len(words)
    return 0


def _return_first(kernel: ast.FunctionDef, room: int) -> None:
    """Its annotation stays, for the modules that are yet to be rewritten."""
    returns = [node for node in ast.walk(kernel) if isinstance(node, ast.Return)]
    match kernel.body.pop():
        case ast.Return(ast.Tuple([first, *rest])) if len(returns) == 1:
            if len(rest) + 1 != _length(kernel) or len(rest) > room:
                raise refusal(returns[0], f"this tuple does not fit its annotation and {RESULTS}")
            for at, item in enumerate(rest):
                word = ast.Subscript(ast.Name(_REST, ast.Load()), ast.Constant(at), ast.Store())
                kernel.body.append(ast.Assign([word], item))
            kernel.body.append(ast.Return(first))
        case _:
            raise refusal(kernel, f"{kernel.name} must end in its only return, of a tuple")
    kernel.args.args.append(ast.arg(_REST, ast.Name("ptr32")))


class _Calls(ast.NodeTransformer):
    def __init__(self, calls: set[ast.Assign], reads_blank: bool) -> None:
        self._calls, self._reads_blank = calls, reads_blank

    def visit_Assign(self, node: ast.Assign) -> ast.AST | list[ast.stmt]:
        match node:
            case ast.Assign([ast.Tuple([first, *rest])], ast.Call() as call) if node in self._calls:
                call.args.append(_results())
                later = (
                    ast.Assign([target], ast.Subscript(_results(), ast.Constant(at), ast.Load()))
                    for at, target in enumerate(rest)
                    if self._reads_blank or ast.unparse(target) != "_"
                )
                return [ast.Assign([first], call), *later]
        return node
