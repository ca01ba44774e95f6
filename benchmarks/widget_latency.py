"""How soon the explorer answers, in JupyterLab and Chromium. From the checkout:

python -m benchmarks.widget_latency sliders
    From a slider's move to the new number, on gene_expression at the default target.
python -m benchmarks.widget_latency opening --seed 14 --screenshots FOLDER
    From Enter in the id box to each stage of the picture, on BioModels entries drawn at random.
    Their laws are compiled into the cache beforehand, so that compiling is left out. They are
    read from the folder that MLSSA_BIOMODELS names, or else from ../shared/data/biomodels.
"""

import argparse
import random
import statistics
from pathlib import Path

import mlssa
from benchmarks.workloads import biomodel_file
from mlssa.codegen.runnable import Runnable
from tests.widgets import lab

MOVES = 30
STAGES = ("picture", "paths", "mean")
# Timed inside the page, from the key press until a finished result with a new seed is there.
TIME_A_MOVE = r"""handle => new Promise(resolve => {
    const explorer = handle.closest(".mlssa-explorer");
    const seed = () => explorer.textContent.match(/seed=(\d+)/)?.[1];
    const before = seed(), start = performance.now();
    const watcher = new MutationObserver(() => {
        if (seed() && seed() != before && explorer.textContent.includes("Done.")) {
            watcher.disconnect();
            resolve(performance.now() - start);
        }
    });
    watcher.observe(explorer, {subtree: true, childList: true});
    handle.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight"}));
})"""
# Notes the seconds from Enter until the browser has decoded a picture that holds each stage. The
# picture's classes say which it holds, and the model before is gone once there is none on show.
WATCH_STAGES = r"""box => {
    const image = box.closest(".mlssa-explorer").querySelector("img.mlssa-picture");
    const seen = window.stagesSeen = {};
    let cleared = false;
    box.addEventListener("keydown", () => {
        const start = performance.now();
        clearInterval(window.stageWatcher);
        window.stageWatcher = setInterval(() => {
            cleared ||= !image.offsetParent;
            if (!cleared || !image.offsetParent || !image.complete) return;
            const holds = stage => stage == "picture" || image.classList.contains("mlssa-" + stage);
            for (const stage of ["picture", "paths", "mean"].filter(holds))
                seen[stage] ??= (performance.now() - start) / 1000;
        }, 10);
    }, {once: true});
}"""


def time_sliders(_: argparse.Namespace) -> None:
    with lab.open_explorer() as explorer:
        lab.fill(explorer, "Quantity", "D")
        lab.fill(explorer, "Time", "1")
        lab.press(explorer, "Value")
        explorer.get_by_text("at t = 1 second:").wait_for()
        explorer.get_by_text("Download:").wait_for()
        handle = lab.slider(explorer, "k_mrna_decay")
        times = []
        for move in range(MOVES):
            times.append(handle.evaluate(TIME_A_MOVE))
            # Pauses of 0 to 0.9 s, so that some moves arrive while the plot is being drawn.
            explorer.page.wait_for_timeout(100 * (move % 10))
    print(f"{MOVES} moves: median {statistics.median(times):.0f} ms, longest {max(times):.0f} ms")


def drawn_entries(seed: int, count: int) -> list[Path]:
    """Curated entries in a random order, less those that mlssa cannot load, compiled."""
    paths = sorted(biomodel_file("BIOMD0000000010").parent.glob("BIOMD*"))
    random.Random(seed).shuffle(paths)
    found: list[Path] = []
    for path in paths:
        if len(found) == count:
            break
        try:
            for policy in ("error", "reverse"):
                Runnable(mlssa.load(path, system_size="auto", negative_rates=policy))
        except mlssa.ModelError as error:
            print(f"{path.name} is passed over: {str(error)[:100]!r}")
        else:
            found.append(path)
    return found


def time_openings(arguments: argparse.Namespace) -> None:
    paths = [*map(biomodel_file, arguments.entries)] or drawn_entries(
        arguments.seed, arguments.count
    )
    with lab.open_explorer(height=1500) as explorer:
        page, box = explorer.page, explorer.get_by_placeholder("BioModels id or path")
        explorer.get_by_text("Download:").wait_for()
        print(f"{'entry':16}", *(f"{stage:>8}" for stage in STAGES), " status")
        for path in paths:
            box.fill(str(path))
            box.evaluate(WATCH_STAGES)
            box.press("Enter")
            page.wait_for_function(
                "end => Object.keys(stagesSeen).length == 3 || Date.now() > end",
                arg=page.evaluate("Date.now()") + 1000 * arguments.timeout,
            )
            seen, name = page.evaluate("stagesSeen"), path.name.partition(".")[0]
            seconds = (
                f"{seen[stage]:6.1f} s" if stage in seen else f"{'-':>8}" for stage in STAGES
            )
            print(f"{name:16}", *seconds, "", explorer.locator(".mlssa-status").inner_text())
            if arguments.screenshots:
                page.screenshot(
                    path=arguments.screenshots / f"{name}.png", clip=explorer.bounding_box()
                )
            if (stop := explorer.get_by_role("button", name="Stop")).is_enabled():
                stop.click(force=True)
            page.wait_for_timeout(1500)  # so that the next entry has the processor to itself


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    commands.add_parser("sliders").set_defaults(run=time_sliders)
    opening = commands.add_parser("opening")
    opening.set_defaults(run=time_openings)
    opening.add_argument("entries", nargs="*", help="BioModels ids, in place of a random draw")
    opening.add_argument("--seed", type=int, default=14)
    opening.add_argument("--count", type=int, default=10)
    opening.add_argument("--timeout", type=float, default=20, help="seconds for each entry")
    opening.add_argument("--screenshots", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
