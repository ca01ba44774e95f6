"""Import mlssa so that one named constant at a time can be scaled, wherever it is read.

Each *formula* that reads a chosen constant is rewritten as the module is imported. A formula is
arithmetic, a comparison, `min` or `max`. While a run is recorded, each is also evaluated with its
constants halved and doubled. If no formula's value would differ, then neither would the run.
"""

import ast
import importlib.machinery
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

PACKAGE = Path(__file__).parents[2] / "mlssa"
FACTORS = (0.5, 2.0)
_ARITHMETIC = (ast.Constant, ast.Name, ast.BinOp, ast.UnaryOp, ast.Tuple)

Change = tuple[str, float]  # a constant's dotted name, and its factor


@dataclass(frozen=True)
class Source:
    """A module's syntax tree, and the dotted name behind each name that it imports or defines."""

    module: str
    tree: ast.Module
    names: dict[str, str]

    @classmethod
    def read(cls, path: Path) -> "Source":
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        source = cls(module.removesuffix(".__init__"), ast.parse(path.read_bytes()), {})
        for node in source.tree.body:
            if isinstance(node, ast.ImportFrom):
                source.names.update(
                    {each.asname or each.name: f"{node.module}.{each.name}" for each in node.names}
                )
        source.names.update({name: f"{source.module}.{name}" for name, _ in source.constants()})
        return source

    def constants(self) -> Iterator[tuple[str, ast.expr]]:
        for node in self.tree.body:
            match node:
                case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                    pairs = list(zip(targets, values, strict=True))
                case ast.Assign([target], value) | ast.AnnAssign(target, _, ast.expr() as value):
                    pairs = [(target, value)]
                case _:
                    pairs = []
            for target, value in pairs:
                if isinstance(target, ast.Name) and target.id.isupper():
                    yield target.id, value

    def dotted(self, node: ast.AST) -> str | None:
        match node:
            case ast.Name(name, ast.Load()):
                return self.names.get(name)
            case ast.Attribute(ast.Name(name), attribute, ast.Load()) if name in self.names:
                return f"{self.names[name]}.{attribute}"
        return None


class Constants:
    """Those whose dotted names match a pattern. It must be made before mlssa is imported.

    change: the one in force.
    felt: while it is a set, it gains each change that would alter the value of a formula.
    reads: how often each constant was read meanwhile.
    """

    def __init__(self, patterns: Sequence[str]) -> None:
        self.sources = {s.module: s for s in map(Source.read, sorted(PACKAGE.rglob("*.py")))}
        self._definitions = {
            f"{source.module}.{name}": (source, value)
            for source in self.sources.values()
            for name, value in source.constants()
        }
        self.chosen = [
            name
            for name, (_, value) in self._definitions.items()
            if _is_numeric(value) and any(fnmatchcase(name, f"*{p}*") for p in patterns)
        ]
        # For each constant, the chosen ones that it is or is derived from.
        self.bases = {name: self._bases(name) for name in self._definitions}
        self.change: Change | None = None
        self.felt: set[Change] | None = None
        self.reads = Counter[str]()
        self._changed_values: dict[tuple[str, Change], Any] = {}
        sys.meta_path.insert(0, self)

    def _bases(self, name: str) -> set[str]:
        source, value = self._definitions[name]
        used = self._definitions.keys() & map(source.dotted, ast.walk(value))
        return ({name} if name in self.chosen else set()).union(*map(self._bases, used))

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name not in self.sources:
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        assert spec and spec.origin
        source = self.sources[name]
        if any(
            dotted in self.sources or self.bases.get(dotted) for dotted in source.names.values()
        ):
            spec.loader = _Loader(name, spec.origin, self)
        return spec

    def value(self, name: str) -> Any:
        source, definition = self._definitions[name]
        namespace = vars(sys.modules[source.module])
        if self.change is None or self.change[0] not in self.bases[name]:
            return namespace[name.rpartition(".")[2]]
        if (name, self.change) not in self._changed_values:
            bases = {
                part.id: self.value(source.names[part.id])
                for part in ast.walk(definition)
                if isinstance(part, ast.Name) and source.dotted(part) in self._definitions
            }
            value = eval(ast.unparse(definition), namespace | bases)
            factor = self.change[1] if self.change[0] == name else 1
            self._changed_values[name, self.change] = _scaled(value, factor)
        return self._changed_values[name, self.change]

    def evaluate(self, formula: Callable[..., Any], names: tuple[str, ...], *operands: Any) -> Any:
        """`formula` takes the values of the constants `names`, and then its other operands."""
        result = formula(*map(self.value, names), *operands)
        if self.felt is not None:
            bases = set().union(*(self.bases[name] for name in names))
            self.reads.update(bases)
            for change in {(base, factor) for base in bases for factor in FACTORS} - self.felt:
                self.change = change
                try:
                    with np.errstate(all="ignore"):
                        other = formula(*map(self.value, names), *operands)
                    same = np.array_equal(result, other, equal_nan=True)
                except Exception:  # The run that tries this change will show whether it matters.
                    same = False
                self.change = None
                if not same:
                    self.felt.add(change)
        return result


def _is_numeric(value: ast.expr) -> bool:
    """Whether it is arithmetic, or a tuple of that, with a number of its own."""
    parts = [part for part in ast.walk(value) if isinstance(part, ast.expr)]
    literals = [part.value for part in parts if isinstance(part, ast.Constant)]
    plain = all(isinstance(part, _ARITHMETIC) for part in parts)
    return plain and bool(literals) and all(type(each) in (int, float) for each in literals)


def _scaled(value: Any, factor: float) -> Any:
    if factor == 1:
        return value
    if isinstance(value, tuple):
        return tuple(_scaled(part, factor) for part in value)
    return int(value * factor) if isinstance(value, int) else value * factor


class _Loader(importlib.machinery.SourceFileLoader):
    def __init__(self, name: str, path: str, constants: Constants) -> None:
        super().__init__(name, path)
        self._constants = constants

    def get_code(self, fullname: str) -> CodeType:
        rewriter = _Rewriter(self._constants.sources[fullname], self._constants.bases)
        tree = rewriter.visit(ast.parse(self.get_data(self.path)))
        return compile(ast.fix_missing_locations(tree), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: Any) -> None:
        module.__evaluate__ = self._constants.evaluate
        super().exec_module(module)


class _Rewriter(ast.NodeTransformer):
    """Makes `f(x) < 2 * LIMIT` into a call of `Constants.evaluate`, which takes `f(x)` once."""

    def __init__(self, source: Source, bases: dict[str, set[str]]) -> None:
        self._source, self._bases = source, bases

    def visit_Module(self, node: ast.Module) -> ast.Module:
        # Definitions of constants stay as they are, since `Constants.value` follows them.
        node.body = [s if isinstance(s, ast.Assign) else self.visit(s) for s in node.body]
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.FunctionDef:
        """A constant that is bound as an argument's default is read again at each call."""
        given = node.args
        defaults = [
            *zip(reversed(given.posonlyargs + given.args), reversed(given.defaults), strict=False),
            *zip(given.kwonlyargs, given.kw_defaults, strict=True),
        ]
        for argument, default in defaults:
            if default and self._constant(default):
                name, text = argument.arg, ast.unparse(default)
                (rebinding,) = ast.parse(f"if {name} is {text}: {name} = {text}").body
                assert isinstance(rebinding, ast.If)
                node.body.insert(0, rebinding)
        node.body = [self.visit(statement) for statement in node.body]
        return node

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Is):
            return node
        if not (isinstance(node, ast.expr) and self._reads_constant(node)):
            return super().visit(node)
        constants: list[str] = []
        operands: list[ast.expr] = []

        def template(part: ast.expr) -> ast.expr:
            if name := self._constant(part):
                constants.append(name)
                return ast.Name(f"c{len(constants)}", ast.Load())
            if not self._reads_constant(part):
                operands.append(self.visit(part))
                return ast.Name(f"x{len(operands)}", ast.Load())
            match part:
                case ast.BinOp():
                    part.left, part.right = template(part.left), template(part.right)
                case ast.Compare():
                    part.left, part.comparators = template(part.left), [template(*part.comparators)]
                case ast.Call():
                    part.args = list(map(template, part.args))
            return part

        body = ast.unparse(template(node))
        arguments = [f"c{i + 1}" for i in range(len(constants))]
        arguments += [f"x{i + 1}" for i in range(len(operands))]
        text = f"__evaluate__(lambda {', '.join(arguments)}: {body}, {tuple(constants)})"
        call = ast.parse(text, mode="eval").body
        assert isinstance(call, ast.Call)
        call.args += operands
        return call

    def _constant(self, node: ast.expr) -> str | None:
        name = self._source.dotted(node)
        return name if self._bases.get(name or "") else None

    def _reads_constant(self, node: ast.expr) -> bool:
        """Whether this is a formula with a chosen constant in it."""
        match node:
            case ast.BinOp(left, _, right) | ast.Compare(left, _, [right]):
                return self._reads_constant(left) or self._reads_constant(right)
            case ast.Call(ast.Name("min" | "max"), parts, []):
                plain = not any(isinstance(part, ast.Starred) for part in parts)
                return plain and any(map(self._reads_constant, parts))
        return bool(self._constant(node))
