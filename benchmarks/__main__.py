"""Run the benchmarks and print their tables."""

from __future__ import annotations

import argparse
import importlib
import os
import sys
import time

from benchmarks.timing import FULL, QUICK

SECTIONS = (
    "figures", "low_copy", "hybrids", "estimates", "gains", "questions", "exact", "peers",
    "rate_rules", "coupling", "next_reaction", "scaling", "startup", "elasticities", "gradients",
    "long_run",
)  # fmt: skip


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    names = ", ".join(SECTIONS)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"{names}; by default all")
    parser.add_argument("--quick", action="store_true", help="shorter runs, with more noise")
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

    scale, chosen = QUICK if arguments.quick else FULL, arguments.sections or SECTIONS
    hardware, software = machine.hardware(), machine.software()
    print(f"{hardware}\n{software}")
    for name in chosen:
        start = time.perf_counter()
        section = importlib.import_module(f"benchmarks.sections.{name}")
        tables = list(section.tables(scale))
        print("", *tables, sep="\n\n", flush=True)
        print(f"[{name} took {time.perf_counter() - start:.0f} s]", file=sys.stderr)
        if arguments.write:
            command = f"python -m benchmarks {name}{' --quick' * arguments.quick}"
            page.write(name, tables, f"`{command}` on {hardware}.")
            page.replace(page.MANUAL, "software", f"{software}.")
    if arguments.write and set(chart.SECTIONS) <= set(chosen):
        chart.draw(scale)


if __name__ == "__main__":
    main()
