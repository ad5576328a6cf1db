"""Each command, driven as a user would. It takes a case, the names of measures and a folder, and gives answers."""

import io
import json
import math
import os
import random
import re
import runpy
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from fractions import Fraction
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import relc
from crosscheck.measures import MEASURES, texts
from relc.cli import main
from relc.runtime.methods import METHODS


class Answer(NamedTuple):
    measure: str
    value: float | str  # or the reason that there is none
    at: Fraction | None = None  # the varied parameter, if not at its own value
    margin: float = 0  # the absolute error that the method has by its nature
    warned: bool = False
    error: float = math.inf  # the absolute error that the command says it has


class Refused(Exception):
    """The command ended with status 2."""


def solve(case, names, folder):
    solution = relc.loads(case.text(texts(names))).solve()
    warned, errors = solution.warnings, solution.errors
    return [Answer(name, solution[name], warned=_mention(warned, name), error=errors[name]) for name in names]


def forced(case, names, folder):
    """By one method of the table that `solve` would not choose, if any takes the case."""
    model = relc.loads(case.text(texts(names)))
    with suppress(relc.RelcError):
        others = [row.name for row in METHODS if row not in model.solve()._result.choice.used]
        random.Random(case.text({})).shuffle(others)
        for method in others:
            with suppress(relc.RelcError):
                found = model.solve(method=method)
                warned, errors = found.warnings, found.errors
                return [Answer(n, found[n], margin=10 * errors[n], warned=_mention(warned, n)) for n in names]
    return []


def sweep(case, names, folder):
    points = (None, *case.other_values)
    grid = relc.loads(case.text(texts(names))).sweep(**{case.varied: _floats(case)})
    return [
        Answer(name, grid.invalid.get((k,)) or grid[name][k], at, warned=_mention(grid.warnings, name))
        for name in names
        for k, at in enumerate(points)
    ]


def compiled(case, names, folder):
    relc.loads(case.text(texts(names))).compile().save(folder / "solver.py")
    solver = runpy.run_path(str(folder / "solver.py"))["solve"]
    answers = []
    # Each point alone, which tells whom a warning is about, and then all in one block.
    for at, value in zip((None, *case.other_values), _floats(case), strict=True):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = solver(**{case.varied: value})
            except ValueError as refusal:
                found = dict.fromkeys(names, str(refusal))
        answers += [Answer(name, found[name], at, warned=_mention(caught, name)) for name in names]
    if any(isinstance(answer.value, str) for answer in answers):
        return answers
    with warnings.catch_warnings(action="ignore"):
        together = solver(**{case.varied: _floats(case)})
    return answers + [a._replace(value=together[a.measure][k // len(names)]) for k, a in enumerate(answers)]


def derive(case, names, folder, options=()):
    """Each closed form, pasted back into the model as a measure."""
    (folder / "model.rel").write_text(case.text(texts(names)), encoding="utf-8")
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        if main(["derive", str(folder / "model.rel"), "--json", *options]):
            raise Refused(err.getvalue())
    derived = json.loads(out.getvalue())
    finite = {name: formula for name, formula in derived["measures"].items() if formula != "inf"}
    solution = relc.loads(case.text(dict(derived["definitions"]) | finite)).solve() if finite else {}
    answers = [Answer(name, solution[name], warned=_mention(solution.warnings, name)) for name in finite]
    infinite = [Answer(name, math.inf) for name in derived["measures"] if name not in finite]
    missing = [Answer(name, _reason(name, derived["notes"])) for name in names if name not in derived["measures"]]
    return answers + infinite + missing


def _reason(name, notes):
    """Why a measure has no closed form, or why one that it uses has none."""
    reason = " ".join(note for note in notes if note.startswith(f"`{name}` has "))
    used = re.search(r"it uses `(\w+)`", reason)
    return _reason(used[1], notes) if used else reason


@contextmanager
def _silenced():
    """Storm logs straight to the process's standard output."""
    saved = os.dup(1)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@_silenced()
def export(case, names, folder):
    """Storm's answers: exact, but for those over time. The other measures are exported only as comments."""
    import stormpy

    asked = [name for name in names if MEASURES[name].in_prism]
    asked = [name for name in asked if not (case.counts_in_loops and "visit" in MEASURES[name].text)]
    if not asked:
        return []
    program, questions = relc.loads(case.text(texts(asked))).export("prism")
    if any("exp" in edge.form for edge in case.edges):
        return []  # Storm's exact mode has no exp, and its doubles would cancel
    (folder / "model.prism").write_text(program, encoding="ascii")
    program = stormpy.parse_prism_program(str(folder / "model.prism"), prism_compatibility=True)
    properties = {found.get_name().rstrip("_"): found for found in stormpy.parse_properties(questions, program)}
    answers = []
    for over_time, number in [(False, stormpy.Rational), (True, float)][: 2 - case.is_stiff]:
        some = {name: properties[name] for name in asked if MEASURES[name].over_time == over_time}
        if some:
            chain = stormpy.build_model[number](program, list(some.values()))
        for name, question in some.items():
            found = str(
                stormpy.model_checking(chain, question, only_initial_states=True).get_value(*chain.initial_states)
            )
            value = math.inf if "inf" in found else float(Fraction(found))
            answers.append(Answer(name, value, margin=1e-5 * (1 + value) if over_time else 0))
    return answers


def simulate(case, names, folder):
    """Within three half-widths of a 95% interval, which is about six standard deviations."""
    if case.is_stiff:
        return []
    found = relc.loads(case.text(texts(names))).simulate(seed=case.order, precision=0.05, budget=1e6)
    return [
        Answer(name, found[name], margin=0 if found.status[name] == "exact" else 1.5 * (high - low))
        for name, (low, high) in found.intervals.items()
        if found.status[name] != "unresolved"
    ]


COMMANDS = {
    "solve": solve,
    "method": forced,
    "sweep": sweep,
    "compile": compiled,
    "derive": derive,
    "particular": partial(derive, options=["--particular"]),
    "simulate": simulate,
} | ({"export": export} if find_spec("stormpy") else {})


def _floats(case):
    return [float(value) for value in (case.values[case.varied], *case.other_values)]


def _mention(warned, name):
    messages = [str(one.message) for one in warned]
    return any(re.search(rf"\b{name}\b", text) and re.search("digit|an error of", text) for text in messages)
