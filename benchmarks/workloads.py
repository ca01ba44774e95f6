"""The models that are timed, each with its end time and its quantity."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

import mlssa

BIOMODELS_VARIABLE = "MLSSA_BIOMODELS"


class Unavailable(Exception):
    """A measurement cannot be made here. The message is the reason that the tables show."""


@dataclass(frozen=True)
class Workload:
    """`dormant` says that the model's events and timed switches do not act before `t`."""

    name: str
    build: Callable[[], mlssa.Model]
    t: float
    quantity: str
    dormant: bool = False

    @cached_property
    def model(self) -> mlssa.Model:
        return self.build()

    @property
    def large(self) -> bool:
        return len(self.model.reactions) > 500


def random_network(reactions: int) -> mlssa.Model:
    """Conversions and two-body exchanges among a quarter as many species, 100 molecules of each.

    Each reaction starts by firing about 100 times in unit time.
    """
    rng = np.random.default_rng(reactions)
    species = [f"S{index}" for index in range(reactions // 4)]
    channels = []
    for index in range(reactions):
        a, b, c, d = (species[k] for k in rng.choice(len(species), 4, replace=False))
        equation, scale = (f"{a} + {b} -> {c} + {d}", 0.01) if index % 2 else (f"{a} -> {b}", 1)
        channels.append((equation, scale * rng.uniform(0.5, 1.5)))
    return mlssa.Model(
        dict.fromkeys(species, 100),
        {f"k{index}": rate for index, (_, rate) in enumerate(channels)},
        [mlssa.Reaction(equation, f"k{index}") for index, (equation, _) in enumerate(channels)],
    )


def biomodel_file(name: str) -> Path:
    beside_checkout = Path(__file__).parents[2] / "shared" / "data" / "biomodels"
    folder = Path(os.environ.get(BIOMODELS_VARIABLE, beside_checkout))
    for path in folder.glob(f"{name}.xml*"):
        return path
    raise Unavailable(f"no {name}.xml in the folder that {BIOMODELS_VARIABLE} names")


def _biomodel(number: int) -> mlssa.Model:
    return mlssa.load(biomodel_file(f"BIOMD{number:010d}"), system_size=1)


EXAMPLES = [
    Workload(name, partial(mlssa.load, name), t, quantity)
    for name, t, quantity in [
        ("gene_expression", 1, "D"),
        ("predator_prey", 9, "S3"),
        ("mapk_cascade", 250, "K_PP"),
    ]
]
BIOMODELS = [
    Workload(f"BioModels {number:03d}", partial(_biomodel, number), t, quantity, dormant)
    for number, t, quantity, dormant in [
        (12, 100, "PY", False),
        (286, 1000, "Ub", True),
        (344, 10, "Hsp90", True),
        (504, 5000, "cFos", False),
        (560, 1e4, "Smad2", False),
        (612, 1000, "Ocy_A", False),
    ]
]
# The end times give both networks about 100,000 events a path.
NETWORKS = [
    Workload(f"{size:,} reactions", partial(random_network, size), 1000 / size, "S0")
    for size in (1000, 10_000)
]
WORKLOADS = {work.name: work for work in (*EXAMPLES, *BIOMODELS, *NETWORKS)}
