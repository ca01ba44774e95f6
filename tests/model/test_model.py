import copy
import pickle

import numpy as np
import pytest

from mlssa import Model, ModelError, Reaction


@pytest.fixture
def model():
    reactions = [Reaction("2 P -> D", rate="k"), Reaction("-> P", propensity="10*Km/(Km + D)")]
    return Model({"P": 100, "D": 0}, {"k": 0.001, "Km": 5}, reactions)


def test_a_model_shows_its_parts(model):
    assert (model.species, [r.id for r in model.reactions]) == (("P", "D"), ["R1", "R2"])
    assert model.stoichiometry.tolist() == [[-2, 1], [1, 0]]
    assert (model.system_size, model.notices, model.events) == (1, (), ())


def test_propensities_default_to_the_initial_counts(model):
    assert model.propensities() == pytest.approx([9.9, 10])
    assert model.propensities({"D": 5}) == pytest.approx([9.9, 5])


def test_propensities_take_an_array_of_one_state_or_of_many(model):
    assert model.propensities([10, 5]) == pytest.approx([0.09, 5])
    states = np.array([[[10, 5], [10**10, 0]]])
    assert model.propensities(states) == pytest.approx(np.array([[[0.09, 5], [1e17, 10]]]))
    timed = Model({"X": 0}, reactions=[Reaction("-> X", 2), Reaction("X ->", "time")])
    assert timed.propensities([[1], [2]], t=[3, 4]).tolist() == [[2, 3], [2, 8]]


@pytest.mark.parametrize("counts", [[1], [[1], [2]], 3, [1, np.nan]])
def test_propensities_refuse_an_array_that_is_no_state(model, counts):
    with pytest.raises(ValueError, match=r"each of the 2 species: P, D|finite"):
        model.propensities(counts)


def test_a_model_is_immutable(model):
    with pytest.raises(TypeError):
        model.initial["P"] = 1
    with pytest.raises(AttributeError):
        model.species = ()


def test_with_values_leaves_the_original_alone(model):
    changed = model.with_values({"k": np.float32(0.5), "P": np.int64(3)})
    assert changed.propensities().tolist() == [3, 10]
    assert changed != model == changed.with_values({"k": 0.001, "P": 100})


@pytest.mark.parametrize(
    ("values", "kind", "message"),
    [
        ({"km": 1}, ValueError, "Did you mean 'Km'"),
        ({"P": 1.5}, ValueError, "whole number"),
        ({"P": -1}, ValueError, "whole number"),
        ({"k": float("nan")}, ValueError, "finite"),
        ({"k": "2"}, TypeError, "must be a number"),
        ([("k", 2)], TypeError, "mapping"),
    ],
)
def test_wrong_values_are_explained(model, values, kind, message):
    with pytest.raises(kind, match=message):
        model.with_values(values)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_is_the_same_model(model, duplicate):
    expected = model.propensities().tolist()
    twin = duplicate(model)
    assert (twin, hash(twin), twin.propensities().tolist()) == (model, hash(model), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"X": -1},), "whole number"),
        (({"2X": 1},), "not a valid id"),
        (({"X": 1}, {"X": 2}), "both a species and a parameter"),
        (({"X": 1}, {}, [Reaction("Y ->", 1)]), "unknown species 'Y'"),
        (({"X": 1}, {}, [Reaction("X ->", "k")]), "unknown id 'k'"),
        (({"X": 1}, {}, [Reaction("X ->", 1, id="r")] * 2), "two reactions have the id"),
    ],
)
def test_an_invalid_model_is_explained(arguments, message):
    with pytest.raises(ModelError, match=message):
        Model(*arguments)


def test_made_up_reaction_ids_avoid_those_in_use():
    model = Model({"R1": 1}, {}, [Reaction("R1 ->", 1), Reaction("-> R1", 1, id="R1_")])
    assert len({"R1", *(reaction.id for reaction in model.reactions)}) == 3


def test_the_reactions_of_one_model_can_build_another(model):
    assert Model(model.initial, model.parameters, model.reactions) == model
