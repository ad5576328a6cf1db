"""How many states of each kind a model of rules has, and which of its rules never fire."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from relc.compiler.graphs.regeneration import Kind
from relc.compiler.point.values import Values
from relc.compiler.rules.space import RuleStates
from relc.dsl.diagnostics import Diagnostic, warning
from relc.dsl.model import Rule


class Census(NamedTuple):
    counts: dict[Kind, int]
    moves: int
    warnings: tuple[Diagnostic, ...]
    kept: list[tuple[Rule, tuple[str, ...]]]  # each rule across which, in some state, clocks keep their ages


def take_census(values: Values) -> Census:
    states = RuleStates(values)
    found, rules = states.found, states.rules
    _, kept = states.ages()
    is_plain_rate = np.array([not rule.clock and not rule.restarts for rule in rules], dtype=bool)
    entering = (found.source != found.target) | ~is_plain_rate[found.rule]
    fresh, aged = np.zeros((2, found.states.size), dtype=bool)
    fresh[found.target[entering & (kept == 0)]] = fresh[found.initial] = True
    aged[found.target[entering & (kept != 0)]] = True
    masks = {Kind.REGENERATIVE: fresh & ~aged, Kind.VIA: aged & ~fresh, Kind.BOTH: fresh & aged}
    lines = {
        rule.span.start: rule.span._replace(where="") for rule in values.model.rules if not rule.part
    }  # of a family, one member is enough
    fired = {rules[k].span.start for k in states.fired if not rules[k].part}
    idle = (span for start, span in lines.items() if start not in fired)
    warnings = tuple(warning("this rule never fires", span, "check its guard and its rate") for span in idle)
    counts = {kind: int(mask.sum()) for kind, mask in masks.items() if mask.any()}
    keeps = entering & (kept != 0)
    clocks: dict[int, set[str]] = defaultdict(set)
    for pair in np.unique(found.rule[keeps].astype(np.int64) << 32 | kept[keeps]).tolist():
        clocks[pair >> 32] |= states.clock_names(pair & 0xFFFFFFFF)
    return Census(
        counts, len(found.source), warnings, [(rules[k], tuple(sorted(clocks[k]))) for k in clocks if not rules[k].part]
    )
