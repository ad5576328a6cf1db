"""Units and their crews as rules. The rules grow in proportion to the number of units."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from relc.dsl.arithmetic import Real
from relc.dsl.diagnostics import error
from relc.dsl.folding import TRUTHS
from relc.dsl.functions import PARTS, Allow
from relc.dsl.model import Clock, Definition, Hold, Rule, StateVariable, Unit
from relc.dsl.named_values import named_value
from relc.dsl.names import spelled_out, suggestion
from relc.dsl.resolver import Resolver
from relc.dsl.simplifying import ONE, ZERO
from relc.dsl.source import Span
from relc.dsl.syntax import Call, Expr, Keyed, Name, Number, Operation, Variable

LABELS = {"up": "O", "waiting": "Fw", "in_repair": "Fr"}  # and the value in which each holds
EVENTS = ("failure", "repair")
TIMES = ("life", "repair")
_NEEDS = {"crew": "repair", "priority": "crew"}


@dataclass
class Pieces:
    """What parts add to a model."""

    variables: dict[str, StateVariable] = field(default_factory=dict)
    labels: dict[str, Definition] = field(default_factory=dict)
    clocks: dict[str, Clock] = field(default_factory=dict)
    units: dict[str, Unit] = field(default_factory=dict)
    rules: list[Rule] = field(default_factory=list)
    holds: list[Hold] = field(default_factory=list)


class WrittenUnit:
    """A `unit(...)`. Its state is O, Fr (in repair), Fw (waiting) or F (never repaired)."""

    def __init__(self, name: Name, call: Call, span: Span) -> None:
        self.name, self.span, self.given = name.name, span, _arguments(call)
        self.state = Variable(f"{self.name}.state", span=span)
        self.place = Variable(f"{self.name}.place", span=span)  # in its queue, from 1; 0 unless it waits
        self.values = ("O", "Fr", "Fw")[: 2 + ("crew" in self.given)] if "repair" in self.given else ("O", "F")

    def clock(self, time: str) -> str | None:
        """The name of the clock of its life or repair. An `exp` is a rate, which may then depend on the state."""
        return f"{self.name}.{time}" if time in self.given and _rate_in(self.given[time]) is None else None

    def is_in(self, value: str) -> Expr:
        return _test(self.state, "==", named_value(self.values, value)) if value in self.values else TRUTHS[False]

    def becomes(self, value: str) -> tuple[str, Expr]:
        return self.state.name, named_value(self.values, value)

    def lower(self, pieces: Pieces, resolver: Resolver, crew: "WrittenCrew | None", priority: Real) -> None:
        first, last = named_value(self.values, "O"), named_value(self.values, self.values[-1])
        pieces.variables[self.state.name] = StateVariable(
            self.state.name, first, last, first, "", self.span, self.values
        )
        for label, value in LABELS.items():
            pieces.labels[f"{self.name}.{label}"] = Definition(f"{self.name}.{label}", self.is_in(value), "", self.span)
        runs = resolver.condition(self.given["runs"]) if "runs" in self.given else None
        pieces.units[self.state.name] = Unit(self.place.name if crew else None, runs, self.clock("repair"))
        if runs and (life := self.clock("life")):
            pieces.holds.append(Hold((life,), self.is_in("O"), self.span))
        wears = _all(self.span, self.is_in("O"), *filter(None, [runs]))
        failure = self._rule("life", "failure", wears, self.values[1], resolver)
        repairs = [self._rule("repair", "repair", self.is_in("Fr"), "O", resolver)] if "repair" in self.given else []
        pieces.rules += crew.serving(self, priority, failure, *repairs) if crew else (failure, *repairs)

    def _rule(self, time: str, event: str, guard: Expr, value: str, resolver: Resolver) -> Rule:
        rate = _rate_in(self.given[time])
        weight = resolver.number(rate, Allow.VARIABLES) if rate else ONE
        firing = self.clock(time), weight, (), (f"{self.name}.{event}",)
        return Rule(guard, (self.becomes(value),), *firing, self.span, part=self.name)


class WrittenCrew:
    """It has a queue for each priority. In a state where time passes, no unit waits while a member is free."""

    def __init__(self, name: str, span: Span, priorities: Sequence[Real]) -> None:
        self.name, self.span = name, span
        self.size: Expr = ZERO  # until it has been checked
        self.busy = Variable(f"{name}.busy", span=span)
        ranked = sorted(set(priorities), reverse=True)
        self.queues = {
            priority: Variable(f"{name}.queue{rank if ranked[1:] else ''}", span=span)
            for rank, priority in enumerate(ranked, 1)
        }
        self._members: dict[Real, list[WrittenUnit]] = defaultdict(list)

    def serving(self, unit: WrittenUnit, priority: Real, failure: Rule, repair: Rule) -> tuple[Rule, ...]:
        """The rules of one of its units."""
        self._members[priority].append(unit)
        queue, is_free, is_full = self.queues[priority], *(_test(self.busy, sign, self.size) for sign in ("<", ">="))
        joins = unit.becomes("Fw"), (unit.place.name, _step(queue, "+")[1]), _step(queue, "+")
        return (
            failure._replace(
                guard=_all(unit.span, failure.guard, is_free), assignments=(*failure.assignments, _step(self.busy, "+"))
            ),
            failure._replace(guard=_all(unit.span, failure.guard, is_full), assignments=joins),
            repair._replace(assignments=(*repair.assignments, _step(self.busy, "-"))),
        )

    def lower(self, pieces: Pieces) -> None:
        """After its units."""
        counts = {self.busy: self.size}
        higher: list[Expr] = []
        for priority, queue in self.queues.items():
            units = self._members[priority]
            counts |= dict.fromkeys((queue, *(unit.place for unit in units)), Number(Fraction(len(units))))
            guard = _all(self.span, _test(self.busy, "<", self.size), _test(queue, ">", ZERO), *higher)
            changes = (_step(self.busy, "+"), _step(queue, "-"), *(pair for unit in units for pair in _moved_up(unit)))
            pieces.rules.append(Rule(guard, changes, None, ONE, (), (), self.span, is_instant=True, part=self.name))
            higher.append(_test(queue, "==", ZERO))
        for counter, most in counts.items():
            start = replace(ZERO, span=self.span)
            pieces.variables[counter.name] = StateVariable(
                counter.name, ZERO, most, start, "", self.span, shown_as=None
            )


def _moved_up(unit: WrittenUnit) -> Iterator[tuple[str, Expr]]:
    yield unit.state.name, Call("if", (_test(unit.place, "==", ONE), unit.becomes("Fr")[1], unit.state), span=unit.span)
    yield unit.place.name, Call("max", (_step(unit.place, "-")[1], ZERO), span=unit.span)


def _arguments(call: Call) -> dict[str, Expr]:
    function, given = PARTS["unit"], {}
    for argument in call.arguments:
        if not (isinstance(argument, Keyed) and isinstance(argument.key, str)):
            raise error("the arguments of `unit` are named", argument.span, f"the form is `{function.form('unit')}`")
        if argument.key not in function.named:
            fix = suggestion(argument.key, function.named, "arguments")
            raise error(f"`unit` has no argument `{argument.key}`", argument.span, fix)
        if argument.key in given:
            raise error(f"`{argument.key}` is given twice", argument.span, "keep one")
        given[argument.key] = argument.value
    if "life" not in given:
        raise error("this unit has no `life`", call.span, "give it a law, as in `life=exp(mean=4000)`")
    for key, needed in _NEEDS.items():
        if key in given and needed not in given:
            raise error(f"`{key}` means nothing without `{needed}`", given[key].span, f"add `{needed}=`, or remove it")
    return given


def _rate_in(law: Expr) -> Expr | None:
    if isinstance(law, Call) and spelled_out(law.function) == "exp":
        match law.arguments:
            case (Keyed("mean", mean),):
                return Operation(("/",), (ONE, mean), span=mean.span)
            case (Keyed("rate", rate),):
                return rate
            case (rate,) if not isinstance(rate, Keyed):
                return rate
    return None


def _test(variable: Variable, operator: str, value: Expr) -> Expr:
    return Operation((operator,), (variable, value), span=variable.span)


def _step(variable: Variable, sign: str) -> tuple[str, Expr]:
    return variable.name, Operation((sign,), (variable, ONE), span=variable.span)


def _all(span: Span, *conditions: Expr) -> Expr:
    return Operation(("and",) * (len(conditions) - 1), conditions, span=span) if conditions[1:] else conditions[0]
