"""Everything public has a docstring that explains its arguments, and an example that runs."""

import dataclasses
import doctest
import functools
import inspect

import griffe
import pytest

import mlssa


def is_ours(thing):
    return thing.__module__.startswith("mlssa.")


def public_things():
    """By name. A method that several classes inherit is listed once."""
    tops = [*(getattr(mlssa, name) for name in mlssa.__all__), mlssa.widgets.Explorer]
    found = {thing.__name__: thing for thing in tops}
    for owner in {base for top in tops if inspect.isclass(top) for base in top.__mro__}:
        for name, member in vars(owner).items() if is_ours(owner) else ():
            member = getattr(member, "__func__", member)
            if not name.startswith("_") and (is_property(member) or inspect.isfunction(member)):
                found[f"{owner.__name__}.{name}"] = member
    return dict(sorted(found.items()))


def is_property(thing):
    return isinstance(thing, property | functools.cached_property)


PUBLIC = public_things()
CALLABLE = [name for name, thing in PUBLIC.items() if not is_property(thing)]


def docstring(name):
    """Its own, and not one that it inherits."""
    return inspect.cleandoc(PUBLIC[name].__doc__ or "")


def arguments(thing):
    """Those of a dataclass are its fields."""
    if dataclasses.is_dataclass(thing):
        return {field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")}
    function = thing.__init__ if inspect.isclass(thing) else thing
    if not (inspect.isfunction(function) and is_ours(function)):
        return set()
    return set(inspect.signature(function).parameters) - {"self", "cls"}


def explained(name, *kinds):
    """The names in these sections, as the parser of the API reference reads them."""
    sections = griffe.Docstring(docstring(name)).parse("google", warnings=False)
    entries = [entry for each in sections if each.kind.value in kinds for entry in each.value]
    return {entry.name.lstrip("*") for entry in entries if entry.description}


def test_inherited_methods_and_properties_are_among_those_checked():
    assert {"Result.save", "Result.load", "Model.species", "Explorer.run"} <= set(PUBLIC)


def test_everything_public_has_a_docstring():
    assert [name for name in PUBLIC if not docstring(name)] == []


@pytest.mark.parametrize("name", CALLABLE)
def test_a_docstring_explains_each_argument_and_no_other(name):
    wanted = arguments(PUBLIC[name])
    assert wanted - explained(name, "parameters", "attributes") == set()
    assert explained(name, "parameters") - wanted == set()


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.usefixtures("compiled")
@pytest.mark.parametrize("name", [n for n in PUBLIC if n in CALLABLE or ">>>" in docstring(n)])
def test_a_docstring_s_example_runs(name, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    monkeypatch.chdir(tmp_path)
    if name == "clear_cache":  # The other tests still need their compiled laws.
        monkeypatch.setenv("MLSSA_CACHE_DIR", str(tmp_path))
    example = doctest.DocTestParser().get_doctest(docstring(name), {}, name, None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    report = []
    failed, attempted = runner.run(example, out=report.append)
    plt.close("all")
    assert attempted, "it has no example"
    assert not failed, "".join(report)
