"""Path statistics, long-run values and derivatives whose answers are known.

python -m validation.known_answers [--time-limit SECONDS]
"""

import argparse
import math
import sys
from dataclasses import dataclass, field

import mlssa
from validation.random_models.questions.system import System
from validation.random_models.questions.truths import Question, Variable
from validation.random_models.report import LARGEST_MISS

# The answers are given to five or six digits.
ROUNDING = 5e-5


@dataclass(frozen=True)
class Known:
    system: System
    question: Question
    t: float
    rtol: float
    value: float | None = None
    gradient: dict[str, float] = field(default_factory=dict)
    reachable: bool = True  # If not, the result may say that it has not converged.


def _value(statistic: str, species: str) -> Question:
    return Question(statistic, Variable("value", species))


def _birth_and_death(start: int, make: float, decay: float) -> System:
    laws = {"-> X": "make", "X ->": "decay*X"}
    return System({"X": start}, {"make": make, "decay": decay}, laws, 100, {"X": 200}, ("X",))


def _gene(make: float, translate: float, loss: float, decay: float) -> System:
    parameters = {"make": make, "translate": translate, "loss": loss, "decay": decay}
    laws = {"-> M": "make", "M -> M + P": "translate*M", "M ->": "loss*M", "P ->": "decay*P"}
    return System({"M": 0, "P": 0}, parameters, laws, 30, None, ("P",))


_TOGGLE = System(
    {"U": 0, "V": 0},
    {"a1": 50, "a2": 16, "b": 2.5, "c": 1},
    {"-> U": "a1/(1 + V**b)", "-> V": "a2/(1 + U**c)", "U ->": "U", "V ->": "V"},
    10,
    {"U": 115, "V": 55},
    ("U",),
)
# The laws of the example `schlogl`.
_SCHLOGL = System(
    {"X": 250},
    {},
    {"-> X": "0.015*X*(X - 1) + 200", "X ->": "1e-4/6*X*(X - 1)*(X - 2) + 3.5*X"},
    10,
    {"X": 1000},
    ("X",),
)

KNOWN = {
    "birth and death": Known(
        _birth_and_death(0, 10, 0.1), _value("mean", "X"), 20, 0.001, gradient={"decay": -593.994}
    ),
    "gene": Known(
        _gene(2, 10, 0.25, 1), _value("mean", "P"), 30, 0.001, gradient={"loss": -318.073}
    ),
    "gene, with a decay at 0": Known(
        _gene(0.6, 1.7329, 0.3466, 0), _value("mean", "P"), 20, 0.01, gradient={"decay": -451.812}
    ),
    "toggle switch": Known(
        _TOGGLE,
        _value("mean", "U"),
        10,
        0.02,
        31.0573,
        {"a1": 1.1897, "a2": -2.1121, "b": -5.9715, "c": 54.566},
    ),
    "rare excursion": Known(
        _birth_and_death(40, 1, 0.025),
        Question("mean", Variable("ever", "X >= 70")),
        100,
        0.1,
        1.676211e-4,
    ),
    "Schlögl's mean": Known(
        _SCHLOGL, _value("mean", "X"), math.inf, 0.01, 454.861, reachable=False
    ),
    "Schlögl's sd": Known(_SCHLOGL, _value("sd", "X"), math.inf, 0.01, 199.879, reachable=False),
}


@dataclass(frozen=True)
class Finding:
    what: str
    truth: float
    value: float
    half_width: float
    converged: bool

    @property
    def miss(self) -> float:
        """In half-widths."""
        return abs(self.value - self.truth) / (self.half_width + ROUNDING * abs(self.truth))


def findings(known: Known, time_limit: float, loosened: float = 1) -> list[Finding]:
    of, found = str(known.question), []
    call = (known.system.model(), of, known.t)
    options = {
        "rtol": loosened * known.rtol,
        "seed": 1,
        "progress": False,
        "time_limit": time_limit,
    }
    if known.value is not None:
        result = mlssa.estimate(*call, **options)
        found.append(Finding(of, known.value, result.value, result.half_width, result.converged))
    if known.gradient:
        result = mlssa.sensitivity(*call, list(known.gradient), **options)
        rows = zip(known.gradient.items(), result.value, result.half_width, strict=True)
        found += [
            Finding(f"∂{of}/∂{name}", truth, value, half_width, result.converged)
            for (name, truth), value, half_width in rows
        ]
    return found


def agrees(known: Known, finding: Finding) -> bool:
    return finding.miss <= LARGEST_MISS if finding.converged else not known.reachable


def main() -> int:
    parser = argparse.ArgumentParser("validation.known_answers", description=__doc__.split("\n")[0])
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for a run")
    time_limit, passed = parser.parse_args().time_limit, True
    print("| Model | Quantity | Known | mlssa | Converged | Agrees |\n|" + " --- |" * 6)
    for name, known in KNOWN.items():
        for each in findings(known, time_limit):
            passed &= agrees(known, each)
            cells = [name, f"`{each.what}` at {known.t:g}", f"{each.truth:.6g}"]
            cells.append(f"{each.value:.6g} ± {each.half_width:.2g}")
            cells += ["yes" if yes else "no" for yes in (each.converged, agrees(known, each))]
            print(f"| {' | '.join(cells)} |", flush=True)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
