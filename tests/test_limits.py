"""Inputs beyond a limit are refused within little memory, and long ones within the limits are taken."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from mutations import RULES

import relc
from relc.dsl import limits

ROOT = Path(__file__).parent.parent
UNIT = "param λ = 0.25\nstate 0: up\nstate 1: failed\n1 -> 0 rate 1\nmeasure A = fraction(up)\n"
PLAIN = UNIT + "0 -> 1 rate λ\n"
MEMORY_CAP = 1 << 30


def numbered(line, count):
    return "".join(line.format(k=k, before=k - 1) + "\n" for k in range(1, count + 1))


DOUBLING = "let a0 = λ\n" + numbered("let a{k} = a{before}/(1 + a{before}) + a{before}/2", 40)
LAYERS = "label a0 = up\n" + numbered("label a{k} = a{before} and a{before}", 600) + "measure E = entries(a600)"
STAGES = "clock g ~ erlang(1e9, mean=1)\nclock h ~ det(1)\n0 -> 1 on g\n0 -> 0 on h"
SWEEP = ["sweep", "--vary", "λ=0:1:1e12"]
TOO_MUCH = {
    "file": (["solve"], PLAIN + "#" * limits.MAX_FILE_BYTES, "MB"),
    "statement": (["solve"], UNIT + "0 -> 1 rate λ" + "+1" * limits.MAX_STATEMENT_CHARACTERS, "longer than"),
    "nesting": (["solve"], UNIT + "0 -> 1 rate " + "-(" * 5000 + "λ" + ")" * 5000, "nested"),
    "name": (["solve"], PLAIN + "param " + "x" * 1000, "longer than"),
    "digits": (["solve"], UNIT + "0 -> 1 rate " + "9" * 100_000, "digits"),
    "exponent": (["solve"], UNIT + "0 -> 1 rate 1e999999999", "out of range"),
    "tower": (["solve"], UNIT + "0 -> 1 rate 9^9^9^9^9", "too large"),
    "symbolic tower": (["derive"], PLAIN + "measure B = (2λ)^(9^9)", "too many digits"),
    "doubling lets": (["derive"], UNIT + DOUBLING + "0 -> 1 rate a40", "written out"),
    "brackets": (["derive"], UNIT + "0 -> 1 rate (1 + λ + λ^2 + exp(λ))^300", "written out"),
    "layers of labels": (["export", "--to", "prism"], PLAIN + LAYERS, "written out"),
    "cycles": (["derive"], RULES.replace("N = 3", "N = 9"), "200 terms"),
    "order": (["solve"], PLAIN + "clock g ~ det(1)\nmeasure L = laplace(g, 1, 1e9)", "from 0 to 100"),
    "stages": (["solve"], UNIT + STAGES, "stages"),
    "sweep": (SWEEP, PLAIN, "at most 2,000,000"),
}
CAPPED = f"""
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, ({MEMORY_CAP}, {MEMORY_CAP}))
from relc.cli import main
for call in sys.argv[1:]:
    print("status", main(call.split()), end="\\f", file=sys.stderr)
"""


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    """What each case prints, all in one process whose memory is capped."""
    folder, calls = tmp_path_factory.mktemp("limits"), []
    for k, (command, text, _) in enumerate(TOO_MUCH.values()):
        (folder / f"{k}.rel").write_text(text, encoding="utf-8")
        calls.append(" ".join([command[0], f"{k}.rel", *command[1:]]))
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONUTF8": "1"}  # each thread reserves address space
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *calls], cwd=folder, env=environment, capture_output=True, timeout=300
    )
    assert done.returncode == 0, done.stderr.decode()[-2000:]
    return dict(zip(TOO_MUCH, done.stderr.decode().split("\f"), strict=False))


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
@pytest.mark.parametrize("case", TOO_MUCH)
def test_too_much_is_refused_under_a_memory_cap(case, refusals):
    assert refusals[case].endswith("status 2")
    assert TOO_MUCH[case][2] in refusals[case]
    assert len(refusals[case]) < 2000


def test_long_chains_of_definitions_need_no_recursion():
    text = UNIT + "let a0 = λ\nlabel b0 = up\nmeasure c0 = fraction(b1100)\n0 -> 1 rate a1100\n"
    text += numbered("let a{k} = a{before}\nlabel b{k} = not b{before}\nmeasure c{k} = c{before} + 1", 1100)
    assert relc.loads(text).solve()["c1100"] == pytest.approx(1100.8, rel=1e-14)


def test_a_long_sum_has_a_closed_form():
    derived = relc.loads(UNIT + "0 -> 1 rate " + "+".join(["λ"] * 3000)).derive(particular=True)
    assert "3000" in str(derived)


def test_a_law_of_very_many_stages_keeps_its_transform_in_closed_forms():
    text = UNIT + "clock g ~ erlang(1e9, mean=3)\n0 -> 1 on g\n0 -> 1 rate λ"
    assert "laplace(g, λ)" in str(relc.loads(text).derive(particular=True)._json())


# For each constant, by its file and name: the words that state it in docs/limits.md.
DOCUMENTED = {
    "limits.MAX_FILE_BYTES": "| A file | {:,} bytes",
    "limits.MAX_STATEMENT_CHARACTERS": "| A statement | {:,} characters",
    "limits.MAX_NAME_CHARACTERS": "| A name | {:,} characters",
    "limits.MAX_NESTING": "within one another | {:,} deep",
    "limits.MAX_NUMBER_CHARACTERS": "| A number as typed | {:,} characters",
    "limits.MAX_EXPONENT": "characters; 0, or from 1e-{0} to 1e{0} |",
    "diagnostics.MAX_SHOWN": "| Errors shown in one run | {:,} |",
    "enumeration.MAX_STATES": "in one independent group | {:,} |",
    "decision_diagram.MAX_NODES": "(rules.md#whole-plants) | {:,} |",
    "enumeration.MAX_MOVES": "| Moves between them | {:,} |",
    "phases.MAX_EXPANDED_STATES": "are written out | {:,}, with",
    "grid.MAX_POINTS": "| Points of a grid | {:,} |",
    "response.MAX_SOLVED_POINTS": "#compiled-solvers) | {:,} |",
    "sweep.MAX_SHOWN_ROWS": "a .csv file has them all | {:,} |",
    "sweep.MAX_CURVES": "| Curves in a plot | {:,} |",
    "cutoff.MAX_ROWS": "| Rows of a table of cut-offs | {:,} |",
    "algebra.MAX_WRITTEN_OUT": "brackets written out | {:,} |",
    "algebra.MAX_NUMBER_BITS": "| Bits of a number | {:,} |",
    "algebra.MAX_PRODUCTS": "a measure's elimination | {:,} |",
    "cycles.MAX_TERMS": "a period with cycles | {:,} |",
    "expressions.MAX_LABEL_CHARACTERS": "A label may have {:,} characters",
    "terms.MAX_STATES": "| States of a derivation | {:,} |",
    "forward.MAX_STATES": "| States of the forward equations | {:,} |",
    "groups.MAX_REVERSIBLE_STATES": "group that is one | {:,} |",
    "cancelling.MAX_STEPS": "cancelled | {:,} sums",
    "cancelling.MAX_TERMS": "and {:,} terms above",
    "sweep.MAX_MATRIX_CELLS": "the matrices of a sweep | {:,} |",
    "sensitivity_sweep.MAX_POINTS": "`sensitivity --vary` | {:,} |",
    "best_design.MAX_PARAMETERS": "`optimize --over` | {:,};",
    "codegen.MAX_STATES": "A model may have {:,} states",
    "dataflow.MAX_TERMS": "states and {:,} operations",
    "limits.MAX_FAMILY_MEMBERS": "#families) make | {:,};",
    "limits.MAX_UNITS": "in one file | {:,} |",
    "limits.MAX_PART_NESTING": "of one another | {:,} deep",
    "limits.MAX_INCLUDED_FILES": "with {:,} uses of files",
    "program.MAX_LISTED_STATES": "for rules with `now` | {:,} |",
    "ways.MAX_STEPS": "take-no-time) | {:,}. The",
    "limits.MAX_POSITION": "after `at` | {:,} on either side",
    "values.MAX_DERIVATIVE": "`laplace(g, x, n)` | 0 to {:,} |",
    "unrolling.MAX_AGES": "| Over {:,} ages at once",
    "spans.MAX_AGED_STATES": "| Over {:,} states, counting",
    "refinement.MAX_AGE_UNKNOWNS": "over {:,} unknowns",
    "over_time.MAX_DATES": "| Over {:,} dates",
    "table.MAX_RECORD_ROWS": "| Records in a file | {:,} |",
    "sheets.MAX_RECORD_BYTES": "once unpacked | {:,} bytes",
    "kernel.MAX_KERNEL_PATHS": "the kernel from one state | {:,} |",
    "measures.MAX_STEPS": "all those paths pass | {:,} |",
    "transforms.MAX_MINORS": "determinants | {:,} |",
    "over_time.MAX_PHASES": "a sum of exponentials | {:,};",
    "laws.MAX_STAGES": "in a race or a cycle | {:,} |",
    "diagram.MAX_STATES": "| States of a diagram | {:,} |",
    "diagram.MAX_EXTRA_ARROWS": "Two for each state, plus {:,} |",
    "description.MAX_ROWS": "the model in a report | {:,} |",
    "spreadsheet.MAX_SHEET_ROWS": "an .xlsx sheet | {:,} |",
    "server.MAX_SECONDS": "on one model | {:,} s,",
    "workers.MAX_BYTES": "on Linux {gibibytes:g} GiB",
}


def test_the_page_states_each_limit_once_as_the_code_has_it():
    folders = "app", "compiler", "dsl", "render", "runtime"
    constants = {
        f"{path.stem}.{name}": eval(value, {})
        for folder in folders
        for path in (ROOT / folder).rglob("*.py")
        for name, value in re.findall(r"(?m)^(MAX_\w+) = (.+)", path.read_text(encoding="utf-8"))
    }
    assert set(constants) == set(DOCUMENTED)
    text = " ".join((ROOT / "docs" / "limits.md").read_text(encoding="utf-8").split())
    for name, value in constants.items():
        assert text.count(DOCUMENTED[name].format(value, gibibytes=value / 2**30)) == 1, name
