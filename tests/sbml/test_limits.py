import gzip
import zipfile

import pytest

import mlssa
from mlssa.sbml import limits
from mlssa.sbml.files import archives
from tests.sbml.files import decay, function, parameter, rule, tag
from tests.sbml.test_numerals import level_1


def nested(depth):
    return "<apply><abs/>" * depth + "<ci>X</ci>" + "</apply>" * depth


def long_sum(terms):
    return f"<apply><plus/>{'<ci>X</ci>' * terms}</apply>"


def chain(length, body):
    """f0(x) = x + 1, and each further function is `body` in terms of the one before."""
    later = (function(f"f{n + 1}", f"lambda(x, {body.format(f'f{n}')})") for n in range(length))
    return decay(f"f{length}(X)", function("f0", "lambda(x, x + 1)"), *later)


PIECES = "".join(
    f"<piece><cn>{n}</cn><apply><lt/><ci>X</ci><cn>{n}</cn></apply></piece>" for n in range(2000)
)
WITHIN = {
    "nesting": (decay(nested(900)), 10),
    "operands": (decay(long_sum(9000)), 90_000),
    "pieces": (decay(f"<piecewise>{PIECES}</piecewise>"), 11),
    "calls": (chain(90, "{0}(x) + 1"), 101),
    "shared calls": (chain(60, "{0}(x) + {0}(x)"), 11 * 2**60),
    "rules": (
        decay("p1500", parameter("p0", 0), *(parameter(f"p{n + 1}") for n in range(1500)),
              *(rule(f"p{n + 1}", f"p{n} + 1") for n in range(1500))),
        1500,
    ),
}  # fmt: skip
PAST = {
    "nesting": decay(nested(50_000)),
    "attribute": decay(name="x" * 5_000_000),
    "nested notes": decay(extra=tag("notes", "<a>" * 5000, "</a>" * 5000)),
    "operands": decay(long_sum(20_000)),
    "calls": chain(150, "{0}(x) + 1"),
    "expansion": chain(40, "{0}({0}(x))"),
    "brackets in Antimony": f"X -> ; {'(' * 5000}X{')' * 5000}",
    "terms in Antimony": f"X -> ; X{' + X' * 20_000}",
    "continued lines in Antimony": "X -> ; X" + (" + X" * 5000 + " \\\n") * 3,
    "lines in Level 1": level_1("X" + (" + X" * 5000 + "&#10;") * 3),
    "submodels in Antimony": "model m0()\n X = 1\nend\n"
    + "".join(f"model m{n + 1}()\n a: m{n}(); b: m{n}()\nend\n" for n in range(25)),
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("case", WITHIN)
def test_large_formulas_within_the_limits_are_read(case):
    text, expected = WITHIN[case]
    model = mlssa.loads(text.replace('reversible="false"', 'reversible="true"'))
    assert model.propensities().tolist() == [expected]


@pytest.mark.mostly_slow(quick_every=2)
@pytest.mark.parametrize("case", PAST)
def test_formulas_past_a_limit_are_refused(case):
    with pytest.raises(mlssa.ModelError, match="past the limit"):
        mlssa.loads(PAST[case])


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge.xml").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(mlssa.ModelError, match="larger than the limit"):
        mlssa.load(tmp_path / "huge.xml")


def test_what_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_BYTES", 10_000)
    padded = decay() + " " * 10_000
    with zipfile.ZipFile(tmp_path / "big.omex", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model.xml", padded)
    for packed in (gzip.compress(padded.encode()), (tmp_path / "big.omex").read_bytes()):
        with pytest.raises(mlssa.ModelError, match="once unpacked, is larger"):
            mlssa.loads(packed)


def test_packing_upon_packing_is_refused():
    data = decay().encode()
    for _ in range(5):
        data = gzip.compress(data)
    with pytest.raises(mlssa.ModelError, match="packed more than"):
        mlssa.loads(data)


@pytest.mark.parametrize("definition", ['"2"', 'SYSTEM "{}"'])
def test_entities_are_not_followed(definition, tmp_path):
    (tmp_path / "value").write_text("2")
    entity = f"<!DOCTYPE sbml [<!ENTITY two {definition.format((tmp_path / 'value').as_uri())}>]>"
    with pytest.raises(mlssa.ModelError, match="entity 'two' is not followed"):
        mlssa.loads(decay("<cn>&two;</cn>").replace("<sbml ", entity + "<sbml "))
