"""What a command may refuse. Any other refusal is a disagreement."""

import re
from collections.abc import Callable
from typing import NamedTuple

import networkx as nx

from crosscheck.laws import EXPONENTIAL, is_general


class Refusal(NamedTuple):
    name: str
    commands: str
    message: str  # a regular expression
    applies: Callable  # to the case and the measure


def _is_aged(law):
    return law is not EXPONENTIAL


def _has_cycle(case, length):
    """Whether a clock can age round so many states, or more."""
    for clock in range(len(case.laws)):
        inner = [e for e in case.edges if e.clock != clock and clock not in e.restarts]
        graph = nx.DiGraph((e.source, e.target) for e in inner if clock in case.running(e.source))
        if any(len(states) >= length for states in nx.strongly_connected_components(graph)):
            return True
    return False


def _has_no_kernel(case, counts):
    return case.ages(counts) > 1 or any(counts(case.laws[clock]) for _, clock in case.holds)


_NO_KERNEL = "a kernel needs clocks that start together and never pause"
REFUSALS = [
    Refusal(
        "past the limits for clocks of different ages",
        "solve sweep",
        "have different ages",
        lambda case, _: case.ages(is_general) > 1,
    ),
    Refusal(
        "a measure over time",
        "compile derive particular",
        "a measure over time|names a time",
        lambda _, measure: measure.over_time,
    ),
    Refusal(
        "held clocks or different ages", "derive", _NO_KERNEL, lambda case, _: _has_no_kernel(case, lambda _: True)
    ),
    Refusal(
        "held clocks or different ages, not exponential",
        "compile particular",
        _NO_KERNEL,
        lambda case, _: _has_no_kernel(case, _is_aged),
    ),
    Refusal(
        "an integral over a race",
        "derive particular",
        "an integral that no .rel expression can spell",
        lambda case, _: case.is_entangled(lambda _: True),
    ),
    Refusal(
        "a cycle of via-states",
        "derive particular",
        "cycle",
        lambda case, _: _has_cycle(case, 2 if case.is_entangled(lambda _: True) else 3),
    ),
    Refusal("a random start", "export", "this start branches", lambda case, _: case.starts_at_random),
    Refusal(
        "a law without stages",
        "export",
        "PRISM needs exponential stages",
        lambda case, _: any(map(is_general, case.laws)),
    ),
]


def expected_refusal(command, message, case, measure):
    for refusal in REFUSALS:
        if (
            command in refusal.commands.split()
            and re.search(refusal.message, message)
            and refusal.applies(case, measure)
        ):
            return refusal.name
    return None
