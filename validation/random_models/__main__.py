"""How often the 95% intervals hold the truth, on random models that nobody picked.

python -m validation.random_models [--cases N] [--questions KIND] [--solver NAME] ...
"""

import argparse
import json
import sys
import textwrap
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from itertools import chain, count, islice
from pathlib import Path

from validation.random_models import report, study
from validation.random_models.cases import (
    FIRST_FEATURE_CASE,
    FIRST_STIFF_CASE,
    METHODS,
    draw_case,
    families_at,
    names_of,
)
from validation.random_models.questions import cases as question_cases
from validation.random_models.questions import report as question_report
from validation.random_models.questions import study as question_study
from validation.random_models.questions.families import FAMILIES as QUESTION_FAMILIES
from validation.random_models.questions.families import KINDS
from validation.random_models.scarce import SCARCE_FAMILIES
from validation.random_models.solved import report as solved_report
from validation.random_models.solved import study as solved_study

# A case takes a fraction of a second for coverage, and a few seconds for speed.
COVERAGE_CASES, SPEED_CASES = 3000, 100
# The method that each choice of --solver asks for.
SOLVERS = {"master_equation": "master_equation", "either": "auto"}
PATH_FLAGS = ("method", "controls", "every_method", "rare_only", "plain_paths", "speed")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("validation.random_models", description=__doc__.split("\n")[0])
    add = parser.add_argument
    add("--cases", type=int, help=f"{COVERAGE_CASES} by default, or {SPEED_CASES} with --speed")
    add("--first", type=int, default=0, help="the index to start from")
    add_set = parser.add_mutually_exclusive_group().add_argument
    add_set("--stiff", action="store_true", help="fast parts, and what disturbs or reads them")
    add_set("--scarce", action="store_true", help="the stiff cases with fast, scarce species")
    add_set("--features", action="store_true", help="those with rate rules, delays and draws")
    add_set("--questions", choices=KINDS, help="these, in place of means at a time")
    studies = [*map(families_at, (0, FIRST_STIFF_CASE, FIRST_FEATURE_CASE)), QUESTION_FAMILIES]
    names = list(dict.fromkeys(chain(*studies)))
    add("--family", choices=names, action="append", metavar="NAME", help=", ".join(names))
    add("--solver", choices=SOLVERS, help='instead of paths; "either" is "auto" as users have it')
    add("--method", choices=METHODS, help="instead of each case's own")
    add("--controls", choices=["on", "off"], help="instead of each case's own")
    add("--every-method", action="store_true", help="each method, with and without controls")
    add("--rare-only", action="store_true", help="only runs whose target a rare outcome sets")
    add("--plain-paths", type=float, metavar="N", help="ask for what N plain paths would reach")
    add("--seeds", type=int, default=1, help="runs of each call")
    add("--time-limit", type=float, default=study.Options.time_limit, help="seconds for a run")
    add("--jobs", type=int, default=1, help="processes")
    add("--records", type=Path, metavar="FILE", help="write a line of JSON for each run")
    add("--show", type=int, metavar="INDEX", help="print one case as Python, and its result")
    add("--speed", action="store_true", help="time the default call against plain exact paths")
    arguments = parser.parse_args()
    if arguments.cases is None:
        arguments.cases = SPEED_CASES if arguments.speed else COVERAGE_CASES
    if min(arguments.cases, arguments.seeds, arguments.jobs, arguments.time_limit) <= 0:
        parser.error("--cases, --seeds, --jobs and --time-limit must be positive.")
    if min(arguments.first, arguments.show or 0) < 0:
        parser.error("an index cannot be negative.")
    if arguments.plain_paths is not None and not arguments.plain_paths > 0:
        parser.error("--plain-paths must be positive.")
    is_stiff = arguments.stiff or arguments.scarce
    offset = FIRST_STIFF_CASE * is_stiff + FIRST_FEATURE_CASE * arguments.features
    arguments.first += offset
    if arguments.show is not None and arguments.show < FIRST_STIFF_CASE:
        arguments.show += offset
    known = list(SCARCE_FAMILIES) if arguments.scarce else families_at(arguments.first)
    if arguments.questions:
        known = question_cases.families_for(arguments.questions)
    for flag in PATH_FLAGS:
        if getattr(arguments, flag) and (arguments.questions or arguments.solver):
            parser.error(f"--{flag.replace('_', '-')} does not go with --questions or --solver.")
    if arguments.solver and arguments.seeds > 1:
        parser.error("--seeds does not go with --solver.")
    arguments.family = arguments.family or known
    if not set(arguments.family) <= set(known):
        parser.error(f"choose among {', '.join(known)}, or change the set of models.")
    return arguments


def show(index: int, options: study.Options) -> None:
    """Prints a program that repeats the case's runs, with their results as comments."""
    case = draw_case(index)
    print(f"# Case {index}: {case.family}. Run it with MLSSA_ONLY_PATHS=1.")
    print(f"import mlssa\n\nmodel = {case.network}")
    if case.rare_outcome[0]:
        print("# The rarer outcome has chance {:.3g} and effect {:.4g}.".format(*case.rare_outcome))
    for method, controls in options.settings(case):
        target = options.target(case, controls)
        for repeat in range(options.seeds):
            record, result = study.run(case, method, controls, target, repeat, options.time_limit)
            call = f"{record['call']}, workers=1, time_limit={options.time_limit}"
            print(f"\nprint(mlssa.estimate(model, {call}))")
            print(f"# Truth: {record['truth']}. Plain paths needed: {target.plain_paths:,.0f}.")
            if result is None:
                outcome = record["error"]
            else:
                outcome = f"{result}\nError in half-widths: {report.misses(record).round(2)}"
            print(textwrap.indent(outcome, "# "))


def main() -> int:
    arguments = parse_arguments()
    options = study.Options(
        arguments.method,
        {"on": True, "off": False}.get(arguments.controls),
        arguments.every_method,
        arguments.seeds,
        arguments.time_limit,
        arguments.rare_only,
        arguments.plain_paths,
    )
    kind = arguments.questions
    if method := SOLVERS.get(arguments.solver):
        show_case = partial(solved_study.show, kind=kind, method=method)
        records_of = partial(solved_study.records, kind=kind, method=method)
        verdict = solved_report.report
    elif kind:
        show_case = partial(question_study.show, kind=kind)
        records_of = partial(question_study.coverage_records, kind=kind)
        verdict = question_report.coverage_report
    else:
        show_case, verdict = show, report.coverage_report
        records_of = study.speed_records if arguments.speed else study.coverage_records
    if arguments.show is not None:
        show_case(arguments.show, options=options)
        return 0

    def is_wanted(index: int) -> bool:
        names = [question_cases.family_of(kind, index)] if kind else names_of(index)
        return any(name in arguments.family for name in names)

    indices = islice(filter(is_wanted, count(arguments.first)), arguments.cases)
    work = partial(records_of, options=options)
    records = []
    with ExitStack() as stack:
        file = arguments.records and stack.enter_context(arguments.records.open("w"))
        parallel = arguments.jobs > 1
        each = stack.enter_context(ProcessPoolExecutor(arguments.jobs)).map if parallel else map
        for batch in each(work, indices):
            records += batch
            if file and batch:
                print(*map(json.dumps, batch), sep="\n", file=file, flush=True)
    if arguments.speed:
        report.speed_report(records)
        return 0
    return 0 if verdict(records) else 1


if __name__ == "__main__":
    sys.exit(main())
