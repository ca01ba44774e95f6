"""The span that a model opens on."""

from mlssa import Model, Reaction, approximate


def span(species, rates):
    return approximate(Model(species, {}, [Reaction(*each) for each in rates.items()])).t[-1]


def test_making_up_for_a_rounded_count_does_not_set_the_span_of_a_model_at_rest():
    fast = {"-> F": 20.4e4, "F ->": 1e4}
    assert 1 < span({"F": 20, "X": 100}, fast | {"-> X": 100, "X ->": 1}) < 10


def test_one_slow_species_does_not_squeeze_the_others_into_the_first_pixels():
    rates = {"A ->": 1, "B ->": 1, "C ->": 1, "slow ->": 0.1}
    assert 3 < span(dict.fromkeys(["A", "B", "C", "slow"], 1000), rates) < 10


def test_a_quick_species_does_not_cut_short_the_growth_of_all_the_others():
    rates = {"quick ->": 1e3, "A -> 2 A": 1, "B -> 2 B": 1}
    assert 1 < span({"quick": 1000, "A": 10, "B": 10}, rates) < 10


def test_an_endless_drift_does_not_set_the_span():
    # B follows A, which takes some millions of time units to saturate it.
    making = [Reaction("-> A", 1), Reaction("-> B", propensity="1000*A/(A + 1e6)")]
    model = Model({"A": 0, "B": 500}, {}, [*making, Reaction("B ->", 1)])
    assert 1 < approximate(model).t[-1] < 10
