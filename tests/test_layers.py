"""Imports run one way. Every import statement counts, also in a function or for types alone."""

import ast
import graphlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "mlssa"

# From the bottom up. A layer imports only from those before it. "__init__" is the public namespace.
LAYERS = (
    "_version",
    "budgets",
    "errors",
    "checkpoints",
    "files",
    "display",
    "plotting",
    "model",
    "sbml",
    "_kernels",
    "codegen",
    "runtime",
    "deterministic",
    "master_equation",
    "results",
    "sampling",
    "estimation",
    "questions",
    "batch",
    "__init__",
    "widgets",
    "cli",
    "__main__",
)


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


FILES = {module_name(path).removesuffix(".__init__"): path for path in PACKAGE.rglob("*.py")}
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in FILES.items()}


def layer(module):
    return (module + ".__init__").split(".")[1]


def imported_by(module):
    names = set()
    for statement in ast.walk(TREES[module]):
        if isinstance(statement, ast.Import):
            names |= {alias.name for alias in statement.names}
        elif isinstance(statement, ast.ImportFrom):
            assert not statement.level, f"{module} has a relative import. Spell it out."
            members = (f"{statement.module}.{alias.name}" for alias in statement.names)
            names |= {member if member in FILES else statement.module for member in members}
    return {name for name in names if name.split(".")[0] == "mlssa"} - {module}


def test_every_part_of_the_package_has_its_place_among_the_layers():
    assert set(map(layer, FILES)) == set(LAYERS)


def test_no_module_imports_from_a_higher_layer():
    upward = [
        f"{module} imports {other}"
        for module in FILES
        for other in imported_by(module)
        if LAYERS.index(layer(other)) > LAYERS.index(layer(module))
    ]
    assert upward == []


def assert_no_circle(needs):
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_no_modules_import_each_other_in_a_circle():
    assert_no_circle({module: imported_by(module) for module in FILES})


def test_no_folders_import_each_other_in_a_circle():
    """Among the parts of any one folder, where a subfolder counts as one part."""
    needs = {}
    for module in FILES:
        for other in imported_by(module):
            mine, theirs = module.split("."), other.split(".")
            for depth, (part, its_part) in enumerate(zip(mine, theirs, strict=False), 1):
                if part != its_part:
                    needs.setdefault(".".join(mine[:depth]), set()).add(".".join(theirs[:depth]))
                    break
    assert "mlssa.estimation.planning" in needs["mlssa.estimation.methods"]
    assert_no_circle(needs)


def test_other_layers_use_no_private_member_of_a_model_or_a_reaction():
    from mlssa import Model, Reaction

    members = {*vars(Model), *vars(Reaction)}
    private = {name for name in members if name.startswith("_") and not name.endswith("_")}
    uses = [
        f"{module} uses {ast.unparse(part)}"
        for module, tree in TREES.items()
        if layer(module) != "model"
        for part in ast.walk(tree)
        if isinstance(part, ast.Attribute)
        and part.attr in private
        and ast.unparse(part.value) != "self"
    ]
    assert uses == [], "Go through mlssa.model.internal."
