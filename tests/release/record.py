"""Record a release: its interface, its digests, and a file of each kind that it saves.

    python -m tests.release.record

Run it once for a release, and commit the new folder. The older folders never change.
"""

import json

import mlssa
from tests.release import interface, samples

# How the names begin of the models that are also written as SBML.
WRITTEN = ("dimers", "cell", "doses", "growing_cell", "swelling")


def main():
    folder = samples.HERE / mlssa.__version__
    if (folder / "interface.json").exists():
        raise SystemExit(f"{folder} is already recorded. Raise mlssa.__version__ first.")
    for part in ("batch", "sbml"):
        (folder / part).mkdir(parents=True)

    def write(name, content):
        text = content if isinstance(content, str) else json.dumps(content, indent=1) + "\n"
        (folder / name).write_text(text, encoding="utf-8", newline="")

    for name, result in (samples.results() | samples.paths()).items():
        result.save(folder / f"{name}.json")
    write("paths.json", samples.paths_json().stdout)

    write("batch/births.xml", samples.births().to_sbml())
    write("batch/doses.xml", samples.doses().to_sbml())
    write("batch/jobs.csv", samples.JOBS)
    samples.run_batch(folder / "batch")
    tables = samples.sweeps(folder / "sweep.journal")
    write("sweep-tables.json", [table.to_dict("list") for table in tables])
    for lock in folder.rglob("*.lock"):
        lock.unlink()

    models = samples.models()
    write("model-digests.json", {name: model.digest for name, model in models.items()})
    for name in (name for name in models if name.startswith(WRITTEN)):
        write(f"sbml/{name}.xml", models[name].to_sbml())
        write(f"sbml/{name}.json", samples.describe_model(models[name]))

    names = {name: interface.describe(each) for name, each in interface.public_objects().items()}
    write("interface.json", {"names": names, "flags": interface.flags()})


if __name__ == "__main__":
    main()
