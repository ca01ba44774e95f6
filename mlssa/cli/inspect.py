"""`mlssa inspect`."""

from __future__ import annotations

import argparse
import sys
from typing import Any

import mlssa
from mlssa.cli import options
from mlssa.cli.terminal import Status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run=run)
    options.add_model(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> int:
    from mlssa.model.internal import summary_of

    try:
        model = options.load_model(args)
    except mlssa.ModelError as error:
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


def _refusal(error: mlssa.ModelError) -> dict[str, Any]:
    return {
        "error": str(error),
        "obstacles": getattr(error, "obstacles", ()),
        "suggested_volume": error.suggested_volume,
        "suggested_system_size": error.suggested_system_size,
    }


def _description(model: mlssa.Model) -> dict[str, Any]:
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
