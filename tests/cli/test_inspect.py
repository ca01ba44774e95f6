import json
from pathlib import Path

from tests.cli.command import mlssa
from tests.sbml.files import math, tag

GENE = Path(__file__).parents[2] / "models" / "sbml" / "gene_expression.xml"


def test_species_and_channels_are_listed_with_their_counts_and_rates():
    text = " ".join(mlssa("inspect", "gene_expression", "--set", "P=100").stdout.split())
    assert "P 100" in text
    assert "dimerisation 2 P -> D 9.9 " in text  # 0.001 * 100 * 99
    assert "System size Ω = 1." in text


def test_a_volume_turns_concentrations_into_counts():
    record = json.loads(mlssa("inspect", "enzyme_cycle", "--volume", 1e-15, "--json").stdout)
    assert record["initial"]["S"] == 1204  # 2 µM in a femtolitre
    assert record["system_size_reason"]


def test_a_law_names_the_system_size_instead_of_repeating_its_digits():
    assert "(KS/Ω/cell)" in mlssa("inspect", "enzyme_cycle", "--volume", 1e-15).stdout


def test_a_missing_volume_comes_with_one_that_works():
    refused = mlssa("inspect", "enzyme_cycle", "--json")
    volume = json.loads(refused.stdout)["suggested_volume"]
    assert refused.returncode == 1
    assert mlssa("inspect", "enzyme_cycle", "--volume", volume).returncode == 0


def test_every_obstacle_is_listed_at_once(tmp_path):
    path = tmp_path / "fast.xml"
    text = GENE.read_text().replace('fast="false"', 'fast="true"', 1)
    rules = tag("listOfRules", tag("algebraicRule", math("M - P")))
    path.write_text(text.replace("<listOfReactions>", rules + "<listOfReactions>"))
    done = mlssa("inspect", path, "--json")
    assert len(json.loads(done.stdout)["obstacles"]) == 2
    assert "transcription" in done.stderr and "algebraic" in done.stderr
