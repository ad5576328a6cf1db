"""Second opinions. Each takes a subject and what `solve` said of some measures, and gives its own values."""

import math
import warnings
from typing import NamedTuple

import relc
from crosscheck.survey.subjects import NUDGE
from relc.compiler.numeric.engines import Engines
from relc.compiler.numeric.solving import solve_with
from relc.runtime.choice import Choice
from relc.runtime.methods import METHODS
from relc.runtime.methods.plants import IndependentGroups

BUDGET, PRECISION = 2e6, 0.01


class Value(NamedTuple):
    value: float
    error: float

    def __str__(self):
        return f"{self.value:.12g} ± {self.error:.2g}"

    def agrees(self, other):
        return math.isclose(self.value, other.value, rel_tol=1e-9, abs_tol=self.error + other.error)


def solve(text, names):
    solution = relc.loads(text).solve(*names)
    return {name: Value(solution[name], solution.errors[name]) for name in names}


def simulated(subject, solved):
    """A miss by four standard deviations counts only if a fresh run, ten times as long, misses by six.
    What the first run leaves unresolved goes to the longer one too."""
    found = _simulate(subject, solved, effort=1, half_widths=2)
    doubted = [name for name in solved if name not in found or not found[name].agrees(solved[name])]
    again = _simulate(subject, doubted, effort=10, half_widths=3) if doubted else {}
    return {name: value for name, value in found.items() if name not in doubted} | again


def _simulate(subject, names, effort, half_widths):
    run = relc.loads(subject.text).simulate(
        *names, seed=effort, precision=PRECISION / math.sqrt(effort), budget=BUDGET * effort
    )
    return {
        name: Value(run[name], 0 if run.status[name] == "exact" else half_widths * (high - low) / 2)
        for name, (low, high) in run.intervals.items()
        if run.status[name] != "unresolved"
    }


def nudged(subject, solved):
    """Infinite values are left out, since a nudge can end an endless wait."""
    finite = [name for name in solved if subject.nudged and not math.isinf(solved[name].value)]
    found = solve(subject.nudged, finite) if finite else {}
    return {name: Value(x, error + _true_shift(name, solved)) for name, (x, error) in found.items()}


def _true_shift(name, solved):
    """A bound on what a nudge really changes: its chance within the time that matters, times what is then lost."""
    x = abs(solved[name].value)
    if name == "spread":
        variance = 10 * NUDGE * (solved["T"].value + x) ** 3
        return math.hypot(x, math.sqrt(variance)) - x
    return NUDGE * (10 * x * x + 1e6 * x + 1e5)


def unsplit(subject, solved):
    """With the states of all independent groups listed together."""
    if subject.nudged:
        return {}
    whole = Choice(METHODS, barred=frozenset([IndependentGroups]))
    found = solve_with(Engines(relc.loads(subject.text)._structure, whole), {}, solved).whole()
    return {name: Value(found.measures[name], found.errors[name]) for name in solved}


def compiled(subject, solved):
    """It states no error, but warns where it loses digits."""
    solver = relc.loads(subject.text).compile(*solved)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = solver.solve()
    return {} if caught else {name: Value(found[name], 0) for name in solved}


OPINIONS = {"simulate": simulated, "nudged": nudged, "unsplit": unsplit, "compile": compiled}
