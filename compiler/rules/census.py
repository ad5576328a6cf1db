"""How many states of each kind a model of rules has, and which of its rules never fire."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from relc.compiler.graphs.regeneration import Kind
from relc.compiler.instants.arrays import with_instants_first
from relc.compiler.plants.groups import splitting_of
from relc.compiler.point.values import Values
from relc.compiler.rules.enumeration import TooManyStates, check_nearest
from relc.compiler.rules.space import RuleStates
from relc.dsl.diagnostics import Diagnostic, Problems, warning
from relc.dsl.model import Rule

# States of a product that is counted whole, in a few seconds. Each may have its own set of clocks, which is slow.
_MOST_WITH_CLOCKS, _MOST_WITHOUT = 5000, 1_000_000


class Census(NamedTuple):
    counts: dict[Kind, int]
    moves: int
    warnings: tuple[Diagnostic, ...]
    kept: list[tuple[Rule, tuple[str, ...]]]  # each rule across which, in some state, clocks keep their ages
    fired: frozenset[int]  # where the rules that can fire stand in the text
    groups: int = 1  # if several independent ones were counted apart
    unlisted: int = 0  # those of them that have too many states to count

    @property
    def remark(self) -> str:
        """What a reader must know of the counts."""
        some = (
            "This model has"
            if self.groups == 1
            else f"Of these, {self.unlisted:,} {'have' if self.unlisted > 1 else 'has'}"
        )
        apart = f"The model is {self.groups:,} independent groups, whose states are counted apart."
        partly = f"{some} too many states to list, so only a sample of them was checked."
        return " ".join([apart] * (self.groups > 1) + [partly] * bool(self.unlisted))


def take_census(values: Values) -> Census:
    """Of the whole, unless it is a large product of independent groups."""
    if not (splitting := splitting_of(values.model)):
        return _census(values)
    problems, parts = Problems(), []
    for group in range(splitting.count):
        with problems.gather():
            parts.append(_census(values.of_part(splitting.part(frozenset([group])))))
    problems.raise_if_any()
    unlisted, size = sum(part.unlisted for part in parts), math.prod(sum(part.counts.values()) for part in parts)
    is_small = not unlisted and size <= (_MOST_WITH_CLOCKS if values.model.clocks else _MOST_WITHOUT)
    if is_small and not (whole := _census(values)).unlisted:
        return whole
    fired = frozenset().union(*(part.fired for part in parts))
    counts = sum((Counter(part.counts) for part in parts), Counter[Kind]())
    kept = sorted((pair for part in parts for pair in part.kept), key=lambda pair: pair[0].span.start)
    return Census(
        counts, sum(part.moves for part in parts), _idle(values.model.rules, fired), kept, fired, len(parts), unlisted
    )


def _census(values: Values) -> Census:
    try:
        return _listed_census(values)
    except TooManyStates:
        check_nearest(with_instants_first(values))
        return Census({}, 0, (), [], frozenset(rule.span.start for rule in values.model.rules), unlisted=1)


def _idle(rules: Iterable[Rule], fired: frozenset[int]) -> tuple[Diagnostic, ...]:
    # Of a family, one member is enough.
    lines = {rule.span.start: rule.span._replace(where="") for rule in rules if not rule.part}
    idle = (span for start, span in lines.items() if start not in fired)
    return tuple(warning("this rule never fires", span, "check its guard and its rate") for span in idle)


def _listed_census(values: Values) -> Census:
    states = RuleStates(values)
    found, rules = states.found, states.rules
    _, kept = states.ages()
    is_plain_rate = np.array([not rule.clock and not rule.restarts for rule in rules], dtype=bool)
    entering = (found.source != found.target) | ~is_plain_rate[found.rule]
    fresh, aged = np.zeros((2, found.states.size), dtype=bool)
    fresh[found.target[entering & (kept == 0)]] = fresh[found.initial] = True
    aged[found.target[entering & (kept != 0)]] = True
    masks = {Kind.REGENERATIVE: fresh & ~aged, Kind.VIA: aged & ~fresh, Kind.BOTH: fresh & aged}
    fired = frozenset(rules[k].span.start for k in states.fired if not rules[k].part)
    counts = {kind: int(mask.sum()) for kind, mask in masks.items() if mask.any()}
    keeps = entering & (kept != 0)
    clocks: dict[int, set[str]] = defaultdict(set)
    for pair in np.unique(found.rule[keeps].astype(np.int64) << 32 | kept[keeps]).tolist():
        clocks[pair >> 32] |= states.clock_names(pair & 0xFFFFFFFF)
    kept_by_rule = [(rules[k], tuple(sorted(clocks[k]))) for k in clocks if not rules[k].part]
    return Census(counts, len(found.source), _idle(rules, fired), kept_by_rule, fired)
