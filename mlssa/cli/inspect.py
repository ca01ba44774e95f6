"""`mlssa inspect`."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING, Any

from mlssa.cli import options
from mlssa.cli.terminal import Status
from mlssa.errors import ModelError

if TYPE_CHECKING:
    from mlssa import Model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    from mlssa.model.internal import summary_of

    try:
        model = options.load_model(args)
    except ModelError as error:
        if args.json:
            _print_json(_refusal(error))
        raise
    if args.json:
        _print_json(_description(model))
    else:
        print(summary_of(model))
    return Status.DONE


def _print_json(content: dict[str, Any]) -> None:
    from mlssa.results.storage import to_json, to_record

    sys.stdout.write(to_json(to_record("mlssa.Model", content)))


def _refusal(error: ModelError) -> dict[str, Any]:
    return {
        "error": str(error),
        "obstacles": [str(obstacle) for obstacle in getattr(error, "obstacles", ())],
        "suggested_volume": getattr(error, "suggested_volume", None),
        "suggested_system_size": getattr(error, "suggested_system_size", None),
    }


def _description(model: Model) -> dict[str, Any]:
    reactions = [
        {
            "id": reaction.id,
            "equation": reaction.equation,
            "propensity": reaction.propensity,
            "initial_rate": rate,
        }
        for reaction, rate in zip(model.reactions, model.propensities(), strict=True)
    ]
    fields = (
        "name", "digest", "system_size", "system_size_reason", "negative_rates", "species",
        "initial", "parameters", "boundary", "compartments", "rules", "events", "notices",
        "names", "time_unit", "rate_rules",
    )  # fmt: skip
    described = {name: getattr(model, name) for name in fields}
    return described | {"reactions": reactions, "obstacles": []}
