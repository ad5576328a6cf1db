"""The states of a model of rules in which time passes, and the moves from each to the next, as arrays."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from relc.compiler.instants.ways import InstantElimination, Way, never_ends
from relc.compiler.point.tables import ClockSets
from relc.compiler.point.values import Values
from relc.compiler.rules.arrays import StateArrays
from relc.compiler.rules.enumeration import MAX_MOVES, MAX_STATES, Enumeration, enumerate_states
from relc.dsl.diagnostics import error
from relc.dsl.folding import TRUTHS
from relc.dsl.model import Definition, Rule
from relc.dsl.simplifying import ONE
from relc.dsl.syntax import Label, Operation, Unary
from relc.runtime.arrays import Array, Indices, Mask, totals
from relc.runtime.chains.graphs import communicating_classes, reachable, sparse_matrix

# No name in a model has a space.
START = "the start"  # a state that no condition holds in, and the clock of no time that leads out of it
LEFT_AT_ONCE = Label("left at once")


class TimedStates(NamedTuple):
    found: Enumeration  # its moves are sorted by their positions in `rules`
    rules: tuple[Rule, ...]  # the model's; then copies with the restarts met on the way, and those of the start
    fired: Indices  # which of the model's own rules ever do
    passed: dict[str, Any]  # a sparse column for each event, with each move's mean count on the way


def all_states(values: Values, limit: int = MAX_STATES, unknown: Collection[str] = ()) -> Enumeration:
    """With those that are left at once, which have the label LEFT_AT_ONCE and no moves but `now`."""
    return enumerate_states(with_instants_first(values), limit, unknown)


def with_instants_first(values: Values) -> Values:
    model = values.model
    if guards := tuple(rule.guard for rule in model.rules if rule.is_instant):
        label = Definition("", Operation(("or",) * len(guards), (*guards, TRUTHS[False])), "", model.rules[0].span)
        rules = (
            rule
            if rule.is_instant
            else rule._replace(
                guard=Operation(("and",), (rule.guard, Unary("not", LEFT_AT_ONCE)), span=rule.guard.span)
            )
            for rule in model.rules
        )
        return values.of_part(replace(model, rules=tuple(rules), labels=model.labels | {LEFT_AT_ONCE.name: label}))
    return values


def left_at_once(found: Enumeration, rules: Sequence[Rule]) -> Mask:
    """Refuses a state from which no timed one is reached."""
    is_instant = np.array([rule.is_instant for rule in rules], dtype=bool)
    if not is_instant.any():
        return np.zeros(found.states.size, dtype=bool)
    vanishing, now = found.states.mask(LEFT_AT_ONCE), is_instant[found.rule]
    if len(stuck := np.flatnonzero(~reachable(found.target[now], found.source[now], ~vanishing))):
        rule = next(rule for rule in rules if rule.is_instant and found.states.mask(rule.guard)[stuck[0]])
        raise never_ends(rule.span, f" from the state {found.states.describe(stuck[0])}")
    return vanishing


def timed_states(values: Values, limit: int) -> TimedStates:
    found, rules = all_states(values, limit), values.model.rules
    fired = np.flatnonzero(np.bincount(found.rule))
    if not (vanishing := left_at_once(found, rules)).any():
        return TimedStates(found, rules, fired, {})
    instants = _Instants(found, rules, vanishing)
    keep, size = ~vanishing[found.source], found.states.size
    source, target, rule, weight = found.source[keep], found.target[keep], found.rule[keep], found.weight[keep]
    start = Rule(TRUTHS[False], (), START, ONE, _clocks(rules), (), rules[0].span)
    if vanishing[found.initial]:  # it comes as a move from one more state
        source, target, rule = np.append(source, size), np.append(target, found.initial), np.append(rule, len(rules))
        weight = np.append(weight, 1.0)
    entries, entry = np.unique(target, return_inverse=True)
    paths, counts = instants.followed(entries)
    move, path = _pairs(entry, paths.source)
    kept = np.append(~vanishing, False)
    initial, first = found.initial, path[source[move] == size]
    if len(first):
        is_plain = len(set(paths.target[first].tolist())) == 1 and not counts[[entry[-1]]].sum()
        initial, kept[size] = (int(paths.target[first[0]]), False) if is_plain else (size, True)
    move, path = move[kept[source[move]]], path[kept[source[move]]]
    kinds, kind = np.unique(rule[move].astype(np.int64) << 32 | paths.restarts[path], return_inverse=True)
    copies = [instants.with_restarts((*rules, start)[code >> 32], code & 0xFFFFFFFF) for code in kinds.tolist()]
    order = np.argsort(kind, kind="stable")
    move, path, number = move[order], path[order], np.cumsum(kept, dtype=np.int32) - 1
    rows = np.flatnonzero(kept)
    rows[rows == size] = rows[0]  # the start needs values that every expression has one for
    states = StateArrays(values, {name: found.states.column(name)[rows] for name in values.model.variables})
    ends, weight = (number[source[move]], number[paths.target[path]]), weight[move] * paths.chance[path]
    by_move = counts[entry[move]].tocsc()
    passed = {event: by_move[:, [k]] for k, event in enumerate(instants.events)}
    timed = Enumeration(states, int(number[initial]), *ends, len(rules) + kind[order], weight)
    return TimedStates(timed, (*rules, *copies), fired, passed)


class _Paths(NamedTuple):
    source: Indices  # sorted
    target: Indices
    restarts: Indices  # the number of a set of clocks
    chance: Array

    def where(self, mask: Mask) -> "_Paths":
        return _Paths(self.source[mask], self.target[mask], self.restarts[mask], self.chance[mask])


class _Doubles:
    def sum(self, terms: Sequence[float]) -> float:
        return sum(terms)

    def product(self, first: float, second: float) -> float:
        return first * second

    def quotient(self, top: float, bottom: float) -> float:
        return top / bottom


class _Instants:
    """The moves that take no time. Those in loops are solved one by one, and the rest with array operations."""

    def __init__(self, found: Enumeration, rules: Sequence[Rule], vanishing: Mask) -> None:
        self._found, self._rules, self._vanishing = found, rules, vanishing
        self._sets = ClockSets([*_clocks(rules)])
        self.events = [*dict.fromkeys(event for rule in rules if rule.is_instant for event in rule.events)]
        moves, size = np.flatnonzero(vanishing[found.source]), found.states.size
        source, target = found.source[moves], found.target[moves]
        classes = communicating_classes(size, source, target)
        loops = np.isin(source, source[classes[source] == classes[target]])
        self._looping, moves = moves[loops], moves[~loops]
        source, target, rule, weight = found.source[moves], found.target[moves], found.rule[moves], found.weight[moves]
        chance = weight / totals(source, weight, size)[source]
        restarts = np.array([self._sets.number(rule.restarts) for rule in rules])[rule]
        by_rule = np.array([[rule.events.count(event) for event in self.events] for rule in rules], dtype=float)
        self._counts = sparse_matrix(chance, source, rule, (size, len(rules))) @ _sparse(by_rule)
        self._steps = self._with_loops(_Paths(source, target, restarts, chance))

    def followed(self, entries: Indices) -> tuple[_Paths, Any]:
        """The paths from each of some states to timed ones, and a sparse row with the mean count of each event."""
        shape, steps = (len(entries), len(self._vanishing)), self._steps
        paths = _Paths(np.arange(len(entries)), entries, np.zeros(len(entries), dtype=int), np.ones(len(entries)))
        ended, counts = [], _sparse(np.zeros((1, len(self.events))))[np.zeros(len(entries), dtype=int)]
        while len(paths.source):
            going = self._vanishing[paths.target]
            ended.append(paths.where(~going))
            source, target, restarts, chance = paths.where(going)
            counts = counts + sparse_matrix(chance, source, target, shape) @ self._counts
            k, step = _pairs(target, steps.source)
            united = self._united(restarts[k], steps.restarts[step])
            paths = _merged([_Paths(source[k], steps.target[step], united, chance[k] * steps.chance[step])])
        return _merged(ended), counts

    def with_restarts(self, rule: Rule, clocks: int) -> Rule:
        return rule._replace(restarts=tuple(dict.fromkeys((*rule.restarts, *sorted(self._sets.names(clocks))))))

    def _united(self, first: Indices, second: Indices) -> Indices:
        codes, inverse = np.unique(first.astype(np.int64) << 32 | second, return_inverse=True)
        sets = (self._sets.names(code >> 32) | self._sets.names(code & 0xFFFFFFFF) for code in codes.tolist())
        return np.array([*map(self._sets.number, sets)], dtype=int)[inverse]

    def _with_loops(self, steps: _Paths) -> _Paths:
        """With a step from each state of a loop to each way out of it. Their events join `_counts`."""
        rows, spans = defaultdict(list), {}
        for source, target, k, weight in zip(*(c[self._looping].tolist() for c in self._found[2:]), strict=True):
            rule = self._rules[k]
            rows[source].append((Way(target, frozenset(rule.restarts), tuple(sorted(rule.events))), weight))
            spans[source] = rule.span
        if not rows:
            return _merged([steps])
        exits, counts = [], []
        for state, (ways, looped) in InstantElimination(_Doubles(), rows, spans.__getitem__).departures.items():
            exits += [(state, way.target, self._sets.number(way.restarts), chance) for way, chance in ways.items()]
            means = [*looped.items(), *((event, chance) for way, chance in ways.items() for event in way.events)]
            counts += [(mean, state, self.events.index(event)) for event, mean in means]
        if counts:
            amounts, states, events = map(np.array, zip(*counts, strict=True))
            self._counts = self._counts + sparse_matrix(amounts, states, events, self._counts.shape)
        return _merged([steps, _Paths(*map(np.array, zip(*exits, strict=True)))])


def _clocks(rules: Sequence[Rule]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(rule.clock for rule in rules if rule.clock))


def _sparse(table: Array) -> Any:
    rows, columns = np.nonzero(table)
    return sparse_matrix(table[rows, columns], rows, columns, (len(table), table.shape[1]))


def _pairs(keys: Indices, ordered: Indices) -> tuple[Indices, Indices]:
    """Every pair of positions at which the two arrays are equal."""
    first = np.searchsorted(ordered, keys)
    lengths = np.searchsorted(ordered, keys, side="right") - first
    if lengths.sum() > MAX_MOVES:
        raise error(f"this model has more than {MAX_MOVES:,} moves", help="let fewer `now` rules branch in a row")
    left = np.repeat(np.arange(len(keys)), lengths)
    return left, np.arange(len(left)) + (first - np.cumsum(lengths) + lengths)[left]


def _merged(parts: Sequence[_Paths]) -> _Paths:
    """Sorted, with the chances of equal paths added."""
    *keys, chance = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort(keys[::-1])
    keys = [key[order] for key in keys]
    is_new = np.any([np.diff(key, prepend=-1) != 0 for key in keys], axis=0)
    source, target, restarts = (key[is_new] for key in keys)
    return _Paths(source, target, restarts, totals(np.cumsum(is_new) - 1, chance[order], len(source)))
