"""Compute a model's measures, and its profit term by term.

example:
  relc solve fans.rel --set lambda=0.001 --clock "g ~ weibull(shape=2, mean=10)"
  relc solve fans.rel --verify

The exit status is 1 if --verify confirms not every measure, and 2 if a measure has no answer.
"""

from argparse import ArgumentParser, Namespace

from relc.commands.common import (
    add_json_option,
    add_measures_argument,
    add_model_options,
    load_model,
    print_json,
    print_warnings,
)
from relc.dsl.diagnostics import Problems
from relc.dsl.suggested_measures import no_measures
from relc.render.terminal import print_tables
from relc.runtime.methods import METHODS


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    add_measures_argument(parser, "all")
    parser.add_argument("--states", action="store_true", help="also give each state's long-run share of time")
    parser.add_argument("--verify", action="store_true", help="also find each measure in a second, independent way")
    names = ", ".join(dict.fromkeys(row.name for row in METHODS))
    parser.add_argument("--method", metavar="NAME", help=f"use this method, or say why it does not apply: {names}")
    add_json_option(parser)


def run(options: Namespace) -> int:
    model = load_model(options)
    solution = model._solved(options.measures, {}, options.method)
    print_warnings(model.warnings + solution.warnings)
    if not solution and not options.states:
        print_warnings([no_measures(model._checked)])
    tables = solution._tables() if solution else []
    data: dict[str, object] = {"measures": dict(solution), "errors": solution.errors, "method": solution.method}
    if unanswered := solution._result.unanswered:
        data["unanswered"] = {name: refusal.diagnostics[0].message for name, refusal in unanswered.items()}
    problems, is_confirmed = Problems(), True
    if options.states:
        with problems.gather():
            data["states"] = solution.states
            tables.append(solution._states_table())
    if options.verify:
        verification = solution.verify()
        print_warnings(verification.warnings)
        data["verified"], is_confirmed = dict(verification), verification.passed
        tables += verification._tables()
    if options.json:
        print_json(data)
    elif tables:
        print_tables(*tables)
        print(f"\nMethod: {solution.method}")
    with problems.gather():
        solution._result.whole()
    problems.raise_if_any()
    return 0 if is_confirmed else 1
