"""Run the benchmarks and print their tables."""

from __future__ import annotations

import argparse
import importlib
import os
import sys
import time

from benchmarks.timing import FULL, LONG, QUICK

SECTIONS = (
    "figures", "low_copy", "hybrids", "estimates", "gains", "questions", "exact", "peers",
    "rate_rules", "coupling", "next_reaction", "scaling", "startup", "elasticities", "gradients",
    "long_run", "master_equation",
)  # fmt: skip
# These have "auto" as a user does. The others measure paths, even where a model could be solved.
_WITH_BOTH_SOLVERS = ("figures", "low_copy", "gradients", "startup", "master_equation")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    names = ", ".join(SECTIONS)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"{names}; by default all")
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--quick", action="store_true", help="shorter runs, with more noise")
    length.add_argument(
        "--long", action="store_true", help="also the projections that take minutes and gigabytes"
    )
    parser.add_argument(
        "--write", action="store_true", help="rewrite the published tables and the chart"
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}. Choose from {names}.")
    return arguments


def main() -> None:
    arguments = _arguments()
    # NumPy reads these when it is first imported, so everything that uses it is imported below.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    from benchmarks import chart, machine, page

    scale = QUICK if arguments.quick else LONG if arguments.long else FULL
    chosen = arguments.sections or SECTIONS
    hardware, software = machine.hardware(), machine.software()
    print(f"{hardware}\n{software}")
    for name in chosen:
        start = time.perf_counter()
        os.environ["MLSSA_ONLY_PATHS"] = "" if name in _WITH_BOTH_SOLVERS else "1"
        section = importlib.import_module(f"benchmarks.sections.{name}")
        tables = list(section.tables(scale))
        print("", *tables, sep="\n\n", flush=True)
        print(f"[{name} took {time.perf_counter() - start:.0f} s]", file=sys.stderr)
        if arguments.write:
            flag = " --quick" * arguments.quick + " --long" * arguments.long
            command = f"python -m benchmarks {name}{flag}"
            page.write(name, tables, f"`{command}` on {hardware}.")
            page.replace(page.MANUAL, "software", f"{software}.")
    if arguments.write and set(chart.SECTIONS) <= set(chosen):
        chart.draw(scale)


if __name__ == "__main__":
    main()
