"""Holding `solve` to each second opinion, on one model."""

import gc
import math
import traceback
from typing import NamedTuple

import relc
from crosscheck.survey.allowance import Allowance, OutOfTime
from crosscheck.survey.opinions import OPINIONS, solve
from crosscheck.survey.subjects import GROUPS

LIMIT = 10  # seconds of CPU for all of a model's measures, in `solve`
PATIENCE = 60  # the same in each opinion: ample, since to cut off a confirming run would hide a fault


class Finding(NamedTuple):
    command: str
    about: str  # a measure, or a group of them
    verdict: str  # "answered" by solve, "agrees", "unchecked", "refused", "slow" or "wrong"
    detail: str = ""


def examine(subject, groups=None, limit=LIMIT):
    """The findings, and the seconds that each command took."""
    allowances, found = {"solve": Allowance(limit)} | {command: Allowance(PATIENCE) for command in OPINIONS}, []
    allowances |= {"nudged": Allowance(limit), "unsplit": Allowance(limit / 2)}

    def attempt(command, group, function, *arguments):
        try:
            with allowances[command].spending():
                return function(*arguments)
        except OutOfTime:
            found.append(Finding(command, group, "slow"))
        except relc.RelcError as refusal:
            found.append(Finding(command, group, "refused", str(refusal).splitlines()[0].partition("error: ")[2]))
        except Exception:
            found.append(Finding(command, group, "wrong", traceback.format_exc(limit=-3)))
        return None

    gc.collect()  # the last model's solvers hold gigabytes in few objects, which the collector does not count
    relc.loads(subject.nudged or subject.text)  # a slip of the generator must not pass for a refusal
    for group in groups or subject.asked:
        names = GROUPS[group]
        if not (solved := attempt("solve", group, solve, subject.text, names)):
            continue
        found += [_stated(name, value) for name, value in solved.items()]
        for command, opinion in OPINIONS.items():
            if command == "nudged" and allowances["solve"].spent > limit / 4:  # it would double the longest runs
                found.append(Finding(command, group, "unchecked"))
            elif (other := attempt(command, group, opinion, subject, solved)) is not None:
                found += [_compared(command, name, solved[name], other.get(name)) for name in names]
    return found, {command: allowance.spent for command, allowance in allowances.items()}


def _stated(name, solved):
    is_number = not math.isnan(solved.value) and 0 <= solved.error < math.inf
    return Finding("solve", name, "answered" if is_number else "wrong", f"is {solved}")


def _compared(command, name, solved, other):
    if other is None:
        return Finding(command, name, "unchecked")
    return Finding(command, name, "agrees" if solved.agrees(other) else "wrong", f"is {other}, but {solved} by solve")
