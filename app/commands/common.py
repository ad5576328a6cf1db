"""Options and output that the subcommands share."""

import json
import math
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Mapping
from typing import Any

from relc.dsl.diagnostics import MAX_SHOWN, Diagnostic, error
from relc.model import Model, load
from relc.render.terminal import print_message
from relc.streams import as_typed


def add_model_options(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the .rel model")
    add_overrides(parser)


def add_overrides(parser: ArgumentParser) -> None:
    repeatable: dict[str, Any] = {"action": "append", "default": [], "type": as_typed}
    parser.add_argument("--set", metavar="NAME=VALUE", help="give a parameter another value", **repeatable)
    parser.add_argument("--clock", metavar='"g ~ LAW"', help="give a clock another law", **repeatable)


def add_json_option(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, with every digit")


def load_model(options: Namespace) -> Model:
    output = getattr(options, "output", None)
    if output and os.path.exists(output) and os.path.exists(options.file) and os.path.samefile(output, options.file):
        raise error(f"writing {output} would overwrite the model", help="choose another name after -o")
    return load(options.file, settings=options.set, clocks=options.clock)


def print_warnings(warnings: Iterable[Diagnostic]) -> None:
    warnings = list(warnings)
    for found in warnings[:MAX_SHOWN]:
        print_message(f"{found}\n")
    if len(warnings) > MAX_SHOWN:
        print_message(f"(and {len(warnings) - MAX_SHOWN} more warnings)\n")


def print_json(data: Mapping[str, Any]) -> None:
    print(json.dumps(_jsonable(data), indent=2, allow_nan=False))


def _jsonable(data: Any) -> Any:
    if isinstance(data, Mapping):
        return {key: _jsonable(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_jsonable(value) for value in data]
    if isinstance(data, float) and not math.isfinite(data):
        return None if math.isnan(data) else str(data)
    return data
