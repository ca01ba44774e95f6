"""Path statistics, long-run values and derivatives with known answers, by either solver.

python -m validation.known_answers [--time-limit SECONDS]
"""

import argparse
import math
import sys
import time
from dataclasses import dataclass, field
from decimal import Decimal

import mlssa
from validation.random_models.questions.system import System
from validation.random_models.questions.truths import Question, Variable
from validation.random_models.report import LARGEST_MISS
from validation.random_models.study import compile_laws
from validation.solvers import only_paths

# The answers are given to five or six digits.
ROUNDING = 5e-5
SOLVED_RTOL = 1e-3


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
class Solvable:
    """One for the master equation, whose bounds are narrow enough to show a value's rounding."""

    model: mlssa.Model
    t: float
    values: dict[str, str]  # by quantity, each with the digits that are known


def _model(species: dict[str, int], rates: dict[str, float | str]) -> mlssa.Model:
    reactions = [
        mlssa.Reaction(equation, **{"propensity" if isinstance(rate, str) else "rate": rate})
        for equation, rate in rates.items()
    ]
    return mlssa.Model(species, reactions=reactions)


_FUTILE_CYCLE = _model(
    {"E": 1, "A": 50, "C": 0, "F": 1, "B": 50, "D": 0},
    {"E + A -> C": 1, "C -> E + A": 1, "C -> E + B": 0.1}
    | {"F + B -> D": 1, "D -> F + B": 1, "D -> F + A": 0.1},
)
_BURSTING_TOGGLE = _model(
    {"L": 60, "T": 0},
    {"-> 10 L": "(L < 80)*0.99/(1.99 + (T/2)**2)", "10 L ->": "0.00075*L"}
    | {"-> 5 T": "(T < 50)*1.98/(1.99 + (L/2)**2)", "5 T ->": "0.0015*T"},
)
_SYMMETRIC_TOGGLE = _model(
    {"U": 0, "V": 0},
    {"-> U": "1 + 60/(1 + (V/8)**2)", "-> V": "1 + 60/(1 + (U/8)**2)", "U ->": 1, "V ->": 1},
)
_MOLAR = 6.0221415e8  # molecules in the cell at one mole a litre
_GOUTSIAS = _model(
    {"M": 2, "D": 6, "R": 0, "G0": 2, "G1": 0, "G2": 0},
    {"R -> R + M": 0.043, "M ->": 0.0007, "G1 -> G1 + R": 0.0715, "R ->": 0.0039}
    | {"G0 + D -> G1": 0.012e9 / _MOLAR, "G1 -> G0 + D": 0.4791}
    | {"G1 + D -> G2": 0.00012e9 / _MOLAR, "G2 -> G1 + D": 0.8765e-11}
    | {"2 M -> D": f"{0.05e9 / _MOLAR}*M*(M - 1)/2", "D -> 2 M": 0.5},
)

# The bursting toggle's value is Storm's, from the QComp benchmark set. The others are from plain
# solutions of the master equation with SciPy.
SOLVABLE = {
    "rarer excursion": Solvable(
        _birth_and_death(40, 1, 0.025).model(), 100, {"ever(X >= 80)": "2.9859608e-7"}
    ),
    "futile cycle": Solvable(_FUTILE_CYCLE, 100, {"ever(B <= 25)": "1.7381531e-7"}),
    "bursting toggle": Solvable(
        _BURSTING_TOGGLE, 2100, {"ever(T > 40 and L < 20)": "0.01349121251"}
    ),
    "Schlögl": Solvable(mlssa.load("schlogl"), math.inf, {"X": "454.861", "sd(X)": "199.879"}),
    "symmetric toggle": Solvable(_SYMMETRIC_TOGGLE, math.inf, {"U": "28.67"}),
    "Goutsias": Solvable(_GOUTSIAS, 10, {"M": "6.59238", "D": "3.43961"}),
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


@only_paths()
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


def print_solved(name: str, known: Solvable, time_limit: float) -> bool:
    """Returns whether each bound is within the target, and reaches the known digits."""
    compile_laws(known.model)
    started = time.process_time()
    result = mlssa.estimate(
        known.model, list(known.values), known.t, rtol=SOLVED_RTOL, method="master_equation",
        workers=1, progress=False, time_limit=time_limit,
    )  # fmt: skip
    seconds, passed = time.process_time() - started, True
    rows = zip(known.values.items(), result.value, result.half_width, strict=True)
    for (of, digits), value, half_width in rows:
        rounding = 0.5 * 10.0 ** int(Decimal(digits).as_tuple().exponent)
        holds = abs(value - float(digits)) <= half_width + rounding
        holds = holds and result.converged and half_width <= SOLVED_RTOL * value
        cells = [name, f"`{of}` at {known.t:g}", digits, f"{value:.10g} ± {half_width:.2g}"]
        print(f"| {' | '.join(cells)} | {seconds:.2f} | {'yes' if holds else 'no'} |", flush=True)
        passed &= holds
    return passed


def main() -> int:
    parser = argparse.ArgumentParser("validation.known_answers", description=__doc__.split("\n")[0])
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for a run")
    time_limit, passed = parser.parse_args().time_limit, True
    print("| Model | Quantity | Known | Master equation | Seconds | Agrees |\n|" + " --- |" * 6)
    for name, solvable in SOLVABLE.items():
        passed &= print_solved(name, solvable, time_limit)
    print("\n| Model | Quantity | Known | Paths | Converged | Agrees |\n|" + " --- |" * 6)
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
