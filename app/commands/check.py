"""Validate a model, list its regenerative states and where clocks keep their age, and give a verdict on each claim."""

import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from dataclasses import asdict

from relc.commands.common import add_json_option, add_model_options, load_model, print_json, print_warnings
from relc.compiler.graphs.kept_ages import kept_ages, merge_warnings
from relc.render.kept_ages import kept_ages_json, kept_ages_table
from relc.render.summaries import kinds_table
from relc.render.terminal import print_tables, shown
from relc.render.verdicts import explanations, summary, verdicts_table


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    add_json_option(parser)


def run(options: Namespace) -> int:
    model = load_model(options)
    verdicts = model.check()
    census = model._census
    print_warnings((*model.warnings, *(census.warnings if census else merge_warnings(model._structure))))
    ages = kept_ages(model._structure, census)
    counts = census.counts if census else Counter(model._structure.kinds.values())
    if options.json:
        claims = [asdict(verdict) for verdict in verdicts]
        found = {"states": model._structure.kinds, "counts": counts, "kept_ages": kept_ages_json(ages)}
        parts = {"groups": census.groups, "unlisted": census.unlisted} if census and census.remark else {}
        print_json(found | {"claims": claims} | parts)
    else:
        tables = [kinds_table(model._structure, counts), kept_ages_table(ages), verdicts_table(verdicts)]
        remark = census.remark if census else ""
        print_tables(*(table for k, table in enumerate(tables) if table.rows or not (k or remark)))
        if remark:
            print("\n" * bool(counts) + remark)
        for paragraph in (*explanations(verdicts), summary(verdicts)) if verdicts else ():
            print("", *(shown(line, sys.stdout) for line in paragraph.split("\n")), sep="\n")
    return 0 if all(verdict.as_declared for verdict in verdicts) else 1
