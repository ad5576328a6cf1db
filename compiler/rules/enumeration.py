"""The states that a model's rules can reach, and the moves between them, found with array operations."""

import math
import operator
from collections.abc import Collection
from contextlib import suppress
from itertools import accumulate, takewhile
from typing import NamedTuple

import numpy as np

from relc.compiler.point.values import Values
from relc.compiler.point.weights import LARGEST_WEIGHT, PROB_TOLERANCE, SMALLEST_WEIGHT, check_weight, wrong_total
from relc.compiler.rules.arrays import StateArrays
from relc.dsl.diagnostics import Problems, RelcError, error, listing
from relc.dsl.model import Rule, StateVariable
from relc.dsl.syntax import Expr, Number, Operation, Variable
from relc.runtime.arrays import Array, Indices, Mask, totals
from relc.runtime.chains.graphs import reachable
from relc.runtime.progress import Report, task

MAX_STATES = 5_000_000
MAX_MOVES = 60_000_000
_WHOLE_BOX = 8_000_000  # up to this many combinations of values, trying them all beats a long search
_TINY_BOX = 16  # as that of one unit of a plant: no search is as quick
_SHORT_SEARCH = 2000  # states; a search that ends sooner is cheaper than the whole box
_FEW_STEPS, _STATES_A_STEP = 60, 6000  # a step of the search takes as long as trying so many combinations
_MOST_SEARCH_STEPS = 20_000
_CHUNK, _CHUNK_MOVES = 1 << 17, 1 << 22
# Among MAX_STATES states, so many walks would end in the same one 27 times or more, and under 5 times once in 1e7.
_WALKS, _FEW_MEETINGS, _MOST_WALK_STEPS, _VAST_BOX = 1 << 14, 4, 40, 1 << 26
_CHECKED_AT_A_STEP = 300
_FEWER = "narrow the variables' ranges, or count identical units with one variable rather than one each"


class TooManyStates(RelcError):
    """More states than the caller can use."""


class Enumeration(NamedTuple):
    """States are in the dictionary order of their variables' values."""

    states: StateArrays
    initial: int
    source: Indices  # the rest are for each move
    target: Indices
    rule: Indices
    weight: Array


class _Firing(NamedTuple):
    """One rule in some states."""

    source: Indices
    target: Indices  # codes; that of the source where the move is faulty
    weight: Array
    faulty: Indices  # the first source whose move is, if any


def enumerate_states(values: Values, limit: int = MAX_STATES, unknown: Collection[str] = ()) -> Enumeration:
    """A rule whose rate or prob uses a name in `unknown` counts wherever it could be positive, and is not checked."""
    box = _Box(values, unknown)
    with task("Listing states") as report:
        if box.size <= min(_TINY_BOX, limit):
            with suppress(RelcError):  # the fault may lie in a state that is never reached
                return box.connect(np.arange(box.size), report)
        if limit != MAX_STATES or box.size > _WHOLE_BOX:
            if (codes := box.search(limit, report)) is None:
                raise _too_many(limit)
        elif (codes := box.search(_SHORT_SEARCH, report, _FEW_STEPS + box.size // _STATES_A_STEP)) is None:
            try:
                return box.connect(np.arange(box.size), report)
            except RelcError:  # the fault may lie in a state that is never reached
                if (codes := box.search(_SHORT_SEARCH, report)) is None:
                    raise
        return box.connect(codes, report)


def check_nearest(values: Values) -> None:
    """Validates what can be of a model with too many states."""
    _Box(values, ()).check_nearest()


def _too_many(limit: int) -> TooManyStates:
    return beyond_limit(f"this model has more than {limit:,} states", _FEWER)


def beyond_limit(message: str, fix: str) -> TooManyStates:
    return TooManyStates(*error(message, help=fix).diagnostics)


class _Box:
    """Every combination of the variables' values, each with a whole number as its code."""

    def __init__(self, values: Values, unknown: Collection[str]) -> None:
        self._values, self._unknown = values, unknown
        self._rules = values.model.rules
        problems = Problems()
        self._ranges: dict[str, range] = {}
        starts = {}
        for name, variable in values.model.variables.items():
            with problems.gather():
                self._ranges[name], starts[name] = self._range(variable)
        problems.raise_if_any()
        self._strides, self.size = {}, 1
        for name in reversed(self._ranges):
            self._strides[name] = self.size
            self.size *= len(self._ranges[name])
        self._kind = np.int64 if self.size < 2**63 else object  # Python's own integers have no limit
        self._start = sum((starts[name] - span.start) * self._strides[name] for name, span in self._ranges.items())

    def _range(self, variable: StateVariable) -> tuple[range, int]:
        def whole(expression: Expr) -> int:
            value = self._values.evaluate(expression)
            if value % 1 or not -(10**15) < value < 10**15:
                fix = "a variable's bounds and start are whole numbers, below 1e15"
                raise error(f"`{variable.name}` cannot take the value {float(value):.15g}", expression.span, fix)
            return int(value)

        low, high, start = map(whole, (variable.low, variable.high, variable.start))
        if not low <= start <= high:
            message = f"`{variable.name}` starts at {start}, outside its range {low}..{high}"
            raise error(message, variable.start.span, "change the start or the bounds")
        return range(low, high + 1), start

    def search(self, limit: int, report: Report, most_steps: float = math.inf) -> Indices | None:
        """The sorted codes of the reachable states, or None if there are more than `limit` or they lie too far."""
        frontier = np.array([self._start], dtype=self._kind)
        seen = [frontier]  # sorted runs of falling length, so that adding to it costs little
        count, chunk = 1, min(_CHUNK, max(_CHUNK_MOVES // (len(self._rules) + 1), 1))
        may_be_hopeless = limit == MAX_STATES and self.size > _VAST_BOX
        for step in range(max(_MOST_SEARCH_STEPS, min(limit, 10 * _MOST_SEARCH_STEPS) * (limit < MAX_STATES))):
            found = []
            for first in range(0, len(frontier), chunk):
                codes = frontier[first : first + chunk]
                states = self._states(codes)
                new = _distinct(np.concatenate([codes, *(self._fire(r, states, codes).target for r in self._rules)]))
                for run in seen:
                    new = new[run.take(np.searchsorted(run, new), mode="clip") != new]
                if (count := count + len(new)) > limit or step > most_steps:
                    return None
                if may_be_hopeless and count * len(self._rules) > _CHUNK_MOVES:
                    if self._is_vast():
                        return None
                    may_be_hopeless = False
                found.append(new)
                seen += [new] * bool(len(new))
                while len(seen) > 1 and len(seen[-2]) < 4 * len(seen[-1]):
                    seen[-2:] = [np.sort(np.concatenate(seen[-2:]), kind="stable")]
                report(count / min(limit, self.size))
            if not len(frontier := np.concatenate(found)):
                return np.sort(np.concatenate(seen))
        fix = f"narrow the variables' ranges to at most {_WHOLE_BOX:,} combinations"
        raise beyond_limit(f"some states lie more than {_MOST_SEARCH_STEPS:,} moves from the start", fix)

    def _is_vast(self) -> bool:
        """Whether random walks show far more than MAX_STATES states, by seldom meeting: the birthday problem."""
        rng, codes = np.random.default_rng(0), np.full(_WALKS, self._start, dtype=self._kind)
        for step in range(_MOST_WALK_STEPS):
            states, lots, moved = self._states(codes), np.zeros(_WALKS), codes.copy()
            for source, target, *_ in (self._fire(rule, states, codes) for rule in self._rules):
                wins = (drawn := rng.random(len(source))) > lots[source]
                lots[source[wins]], moved[source[wins]] = drawn[wins], target[wins]
            meetings = _WALKS - len(set((codes := moved).tolist()))
            if meetings <= _FEW_MEETINGS or (step >= _MOST_WALK_STEPS // 4 and meetings > _WALKS // 10):
                break
        return meetings <= _FEW_MEETINGS

    def check_nearest(self) -> None:
        """Looks for faults in the states nearest to the start, and along some random walks from them."""
        rng, codes = np.random.default_rng(0), np.array([self._start], dtype=self._kind)
        for _ in range(_MOST_WALK_STEPS):
            states = self._states(codes)
            firings = [self._fire(rule, states, codes) for rule in self._rules]
            self._check(states, firings)
            codes = _distinct(np.concatenate([codes[:1], *(firing.target for firing in firings)]))
            codes = rng.permutation(codes)[:_CHECKED_AT_A_STEP]

    def connect(self, codes: Indices, report: Report) -> Enumeration:
        """The reachable ones among some states, which no move leaves."""
        states, is_whole_box = self._states(codes), len(codes) == self.size
        firings, moves = [], 0
        for done, rule in enumerate(self._rules):
            report(done / len(self._rules))
            firing = self._fire(rule, states, codes)
            target = firing.target if is_whole_box else np.searchsorted(codes, firing.target)
            firings.append(firing._replace(source=firing.source.astype(np.int32), target=target.astype(np.int32)))
            if (moves := moves + len(target)) > MAX_MOVES:
                raise beyond_limit(f"this model has more than {MAX_MOVES:,} moves", _FEWER)
        source, target = (_joined([firing[k] for firing in firings], np.int32) for k in range(2))
        initial = int(np.argmax(codes == self._start))
        if is_whole_box and not (reached := reachable(source, target, codes == self._start)).all():
            if reached.sum() > MAX_STATES:
                raise _too_many(MAX_STATES)
            del states, firings, source, target
            return self.connect(codes[reached], report)
        if len(codes) > MAX_STATES:
            raise _too_many(MAX_STATES)
        self._check(states, firings)
        rule_of = np.repeat(
            np.arange(len(firings), dtype=np.min_scalar_type(len(firings))), [len(firing.source) for firing in firings]
        )
        weight = _joined([firing.weight for firing in firings], float)
        return Enumeration(states, initial, source, target, rule_of, weight)

    def _check(self, states: StateArrays, firings: list[_Firing]) -> None:
        problems = Problems()
        for rule, firing in zip(self._rules, firings, strict=True):
            with problems.gather():
                states.require_decided(rule.guard)
            if len(firing.faulty):
                with problems.gather():
                    self._explain(rule, states, firing.faulty)
        problems.raise_if_any()
        if not self._unknown:
            self._check_probs(states, firings)

    def _columns(self, codes: Indices) -> dict[str, Indices]:
        columns, word, room = {}, codes, 0 if codes.dtype == object else self.size
        spans = list(self._ranges.items())
        while spans:
            if not room:  # Python's integers are slow, so a word of 64 bits is taken at a time
                sizes = accumulate((len(span) for _, span in reversed(spans)), operator.mul)
                room = max(takewhile(lambda size: size < 2**63, sizes))
                word, codes = (codes % room).astype(np.int64), codes // room
            name, span = spans.pop()
            quotient = word // len(span)  # faster than divmod
            kind = np.min_scalar_type(-max(abs(span.start), abs(span.stop)) - 1)
            columns[name], word = (word - quotient * len(span) + span.start).astype(kind), quotient
            room = room // len(span) if room > len(span) or codes.dtype != object else 0
        return dict(reversed(columns.items()))

    def _states(self, codes: Indices) -> StateArrays:
        return StateArrays(self._values, self._columns(codes), self._unknown)

    def _fire(self, rule: Rule, states: StateArrays, codes: Indices) -> _Firing:
        source = np.flatnonzero(states.mask(rule.guard))
        if not len(source):
            return _Firing(source, source, np.zeros(0), source)
        weight = states.numbers(rule.weight, source)
        distinct = weight if weight.strides[0] else weight[:1]  # a constant is one number, broadcast
        if not distinct.all():
            source, weight = source[weight != 0], weight[weight != 0]
            distinct = weight
        faulty = np.zeros(len(source), dtype=bool)
        if not self._unknown and not (is_usable := (distinct >= SMALLEST_WEIGHT) & (distinct <= LARGEST_WEIGHT)).all():
            faulty |= ~is_usable
        target, shift = codes.take(source), 0
        for name, expression in rule.assignments:
            old, span = states.column(name).take(source), self._ranges[name]
            if (step := _step(name, expression)) is not None and abs(step) < len(span):
                faulty |= old >= span.stop - step if step > 0 else old < span.start - step
                shift += step * self._strides[name]
            else:
                value, wrong = self._assigned(name, expression, states, source)
                faulty |= wrong
                target += (value - old).astype(self._kind, copy=False) * self._strides[name]
        target += shift
        faults = np.flatnonzero(faulty)
        target[faults] = codes[source[faults]]
        return _Firing(source, target, weight, source[faults[:1]])

    def _assigned(self, name: str, expression: Expr, states: StateArrays, source: Indices) -> tuple[Indices, Mask]:
        """A variable's new values, and where they are not among those that it takes."""
        value, span = states.whole_or_real(expression, source), self._ranges[name]
        if value.dtype.kind != "i":
            with np.errstate(invalid="ignore"):
                is_whole = (np.abs(value - np.rint(value)) < 1e-9) & (np.abs(value) < 1e18)
            value = np.where(is_whole, np.rint(value), span.stop)
        value = (value if value.strides[0] else value[:1]).astype(np.int64, copy=False)
        return value, (value < span.start) | (value >= span.stop)

    def _explain(self, rule: Rule, states: StateArrays, source: Indices) -> None:
        where = f" in the state {states.describe(source[0])}"
        weight = float(states.numbers(rule.weight, source)[0])
        if not self._unknown:
            if not math.isfinite(weight):
                raise error(f"this has no value{where}", rule.weight.span, "keep that state out of the rule's guard")
            check_weight(self._values, rule, weight, where)
        name, expression = next(pair for pair in rule.assignments if self._assigned(*pair, states, source)[1][0])
        span = self._ranges[name]
        if names := self._values.model.variables[name].names:
            message = f"this rule gives `{name}` a value that it does not have{where}"
            raise error(message, expression.span, f"its values are {listing(names)}")
        raise error(
            f"this rule sets `{name}` to {states.numbers(expression, source)[0]:.15g}{where},"
            f" but `{name}` takes the whole numbers {span.start}..{span.stop - 1}",
            expression.span,
            "keep that state out of the rule's guard, or widen the range",
        )

    def _check_probs(self, states: StateArrays, firings: list[_Firing]) -> None:
        problems = Problems()
        for clock in dict.fromkeys(rule.clock for rule in self._rules if rule.clock):
            own = [(rule, firing) for rule, firing in zip(self._rules, firings, strict=True) if rule.clock == clock]
            total = sum(totals(firing.source, firing.weight, states.size) for _, firing in own)
            runs = np.any([states.mask(rule.guard) for rule, _ in own], axis=0)
            if len(wrong := np.flatnonzero(runs & (np.abs(total - 1) > PROB_TOLERANCE))):
                enabled = [rule for rule, _ in own if states.mask(rule.guard)[wrong[0]]]
                problems.add(wrong_total(enabled, f"the state {states.describe(wrong[0])}", np.take(total, wrong[0])))
        problems.raise_if_any()


def _step(name: str, expression: Expr) -> int | None:
    """What an assignment such as `n = n + 1` adds. Most are of this kind, and need no evaluating."""
    match expression:
        case Operation(("+" | "-" as sign,), (Variable(other), Number(size))) if other == name and size % 1 == 0:
            return int(size if sign == "+" else -size)
    return None


def _distinct(codes: Indices) -> Indices:
    codes = np.sort(codes, kind="stable")  # which merges the sorted runs that the rules give
    return codes[np.append(True, codes[1:] != codes[:-1])]


def _joined(pieces: list[np.ndarray], kind: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype=kind), *pieces])
