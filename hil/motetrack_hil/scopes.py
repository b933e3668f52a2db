"""What a name means where it stands, so that no pass of the build goes by its spelling alone."""

import ast
from collections import Counter
from collections.abc import Iterator

from .errors import LoweringError

Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
Source = tuple[int, str, str]  # an import's level, what it is from, and the name that it takes


class Scopes:
    """Of one module, as it is when this is made."""

    def __init__(self, tree: ast.Module) -> None:
        self.tree = tree
        self.name: str = vars(tree).get("module", "")
        self.bindings: dict[ast.AST, Counter[str]] = {tree: Counter()}
        self._around: dict[ast.AST, tuple[ast.AST, ...]] = {}  # the innermost first
        self._declared: dict[tuple[ast.AST, str], ast.Global | ast.Nonlocal] = {}
        self._enter(tree, (tree,))
        self._sources: dict[tuple[ast.AST, str], Source] = {}
        for node in self._around:
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                for alias in node.names:
                    [name] = bound_by(alias)
                    self._sources[self.owner(name, node), name] = level, module or "", alias.name

    def owner(self, name: str, at: ast.AST) -> ast.AST:
        """The scope whose `name` is meant at a node. That of a built-in is the module."""
        for depth, scope in enumerate(self._around[at]):
            if isinstance(self._declared.get((scope, name)), ast.Global):
                break
            if name in self.bindings[scope] and not (depth and isinstance(scope, ast.ClassDef)):
                return scope
        return self.tree

    def is_global(self, name: str, at: ast.AST) -> bool:
        return self.owner(name, at) is self.tree

    def around(self, node: ast.AST) -> ast.AST:
        return self._around[node][0]

    def source(self, node: ast.AST) -> Source | None:
        """If it is an imported name."""
        if not isinstance(node, ast.Name):
            return None
        return self._sources.get((self.owner(node.id, node), node.id))

    def module(self, node: ast.AST) -> str:
        """The module of the package that it names, or ""."""
        match self.source(node):
            case (1, "", str(name)):
                return name
        return ""

    def means(self, node: ast.AST, home: "Scopes", name: str) -> bool:
        """Whether it can only be that global of that module."""
        if not isinstance(node, ast.Name) or self.bindings[self.owner(node.id, node)][node.id] != 1:
            return False
        if home is self:
            return node.id == name and self.is_global(name, node)
        return self.source(node) == (1, home.name, name)

    def nodes(self) -> list[ast.AST]:
        return list(self._around)

    def names(self) -> list[ast.Name]:
        return [node for node in self._around if isinstance(node, ast.Name)]

    def global_names(self) -> set[str]:
        return {node.id for node in self.names() if self.is_global(node.id, node)}

    def _enter(self, node: ast.AST, around: tuple[ast.AST, ...]) -> None:
        self._around[node] = around
        if isinstance(node, ast.Name | ast.Constant):
            return
        if isinstance(node, ast.Global | ast.Nonlocal):
            self._declared |= {(around[0], name): node for name in node.names}
        for name in bound_by(node):
            scope = around[0]
            if isinstance(node, ast.NamedExpr):
                scope = next(each for each in around if not isinstance(each, Comprehension))
            declared = self._declared.get((scope, name))
            if not isinstance(declared, ast.Nonlocal):
                self.bindings[self.tree if declared else scope][name] += 1
        inside = around
        if isinstance(node, Function | Comprehension | ast.ClassDef):
            inside = (node, *around)
            self.bindings[node] = Counter(p.arg for p in parameters(node))
        if isinstance(node, Function | ast.ClassDef):
            body = node.body if isinstance(node.body, list) else [node.body]
            for child in ast.iter_child_nodes(node):
                self._enter(child, inside if child in body else around)
            return
        for child in ast.iter_child_nodes(node):
            self._enter(child, inside)
        if isinstance(node, Comprehension):  # its first iterable is worked out outside it
            self._enter(node.generators[0].iter, around)


def is_foreign(node: ast.AST, scopes: Scopes) -> bool:
    """Whether it begins with something imported from outside the package."""
    match node:
        case ast.Attribute(inner) | ast.Call(inner) | ast.Subscript(inner):
            return is_foreign(inner, scopes)
    source = scopes.source(node)
    return source is not None and source[0] == 0


def parameters(node: ast.AST) -> list[ast.arg]:
    if not isinstance(node, Function):
        return []
    own = node.args
    return [*own.posonlyargs, *own.args, *own.kwonlyargs, *filter(None, (own.vararg, own.kwarg))]


def bound_by(node: ast.AST) -> Iterator[str]:
    """By its shape, since the nodes that a pass makes do not say whether they are stored to."""
    match node:
        case ast.Assign(targets) | ast.Delete(targets):
            yield from (name for target in targets for name in _unpacked(target))
        case ast.AugAssign() | ast.AnnAssign() | ast.NamedExpr():
            yield from _unpacked(node.target)
        case ast.For() | ast.AsyncFor() | ast.comprehension():
            yield from _unpacked(node.target)
        case ast.withitem(_, ast.expr() as target):
            yield from _unpacked(target)
        case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
            yield name
        case ast.ExceptHandler(_, str(name)):
            yield name
        case ast.alias(name, other):
            yield other or name.partition(".")[0]


def _unpacked(target: ast.expr) -> Iterator[str]:
    match target:
        case ast.Name(name):
            yield name
        case ast.Starred(inner):
            yield from _unpacked(inner)
        case ast.Tuple(items) | ast.List(items):
            yield from (name for item in items for name in _unpacked(item))


def imports(tree: ast.Module) -> dict[str, tuple[str, str]]:
    """Each global that comes from a module of the flat package: that module, and its name there."""
    return {
        alias.asname or alias.name: (node.module, alias.name)
        for node in tree.body
        if isinstance(node, ast.ImportFrom) and node.level and node.module
        for alias in node.names
    }


def parse(module: str, source: str) -> ast.Module:
    """Each node keeps its origin, wherever a pass may copy it to."""
    tree = ast.parse(source, f"{module}.py")
    vars(tree)["module"] = module
    for node in ast.walk(tree):
        if isinstance(node, ast.stmt | ast.expr):
            vars(node)["origin"] = module, node.lineno
    return tree


def origin(node: ast.AST) -> tuple[str, int] | None:
    """The module and line of a node, or of the first part of it that no pass made."""
    return next((vars(part)["origin"] for part in ast.walk(node) if "origin" in vars(part)), None)


def refusal(node: ast.AST, cause: str) -> LoweringError:
    module, line = origin(node) or ("?", 0)
    return LoweringError(f"{module}.py, line {line}: {cause}")
