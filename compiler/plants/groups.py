"""Which variables of a model of rules move independently of one another."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

from relc.compiler.questions import Accrued, Elapsed, Entries, Events, Question, Reached, Reward, TimeIn
from relc.dsl.dependencies import needed_by
from relc.dsl.model import Definition, Hold, Model, Rule
from relc.dsl.syntax import Call, Expr, Label, Name, Number, Operation, Unary, Variable, walk

Groups = frozenset[int]
_ZERO, _ONE = Number(Fraction(0)), Number(Fraction(1))
_STOPPED = "has stopped"  # no label of a model has a space


class Splitting:
    """Two variables are in one group if a rule, a clock or a `hold` touches both. A measure joins none."""

    def __init__(self, model: Model) -> None:
        self.model = model
        first = next(iter(model.variables))  # whatever reads no variable goes with this one
        of_labels: dict[str, set[str]] = {}
        for name, label in model.labels.items():
            of_labels[name] = _variables_in([label.value], of_labels) or {first}
        items: list[Rule | Hold] = [*model.rules, *model.holds]
        touched = [_touched(item, of_labels) for item in items]
        touched = [names if any(name in model.variables for name in names) else {*names, first} for names in touched]
        self._group = _components(model.variables, touched)
        self.count = max(self._group.values()) + 1
        self._of_labels = {name: frozenset([self._group[v] for v in read]) for name, read in of_labels.items()}
        self._of_events: dict[str, set[int]] = defaultdict(set)
        # Each with its place, so that a part of the model keeps the order of the whole.
        self._members: list[list[tuple[int, Rule | Hold | str]]] = [[] for _ in range(self.count)]
        for place, name in enumerate(model.variables):
            self._members[self._group[name]].append((place, name))
        for place, (item, names) in enumerate(zip(items, touched, strict=True)):
            self._members[group := self._group[min(names)]].append((place, item))
            for event in item.events if isinstance(item, Rule) else ():
                self._of_events[event].add(group)
        self._labels: dict[int, list[tuple[int, str]]] = defaultdict(list)  # by one group that each reads
        for place, (name, groups) in enumerate(self._of_labels.items()):
            self._labels[min(groups)].append((place, name))

    def read_by(self, expression: Expr) -> Groups:
        nodes = list(walk(expression))
        groups = frozenset(self._group[node.name] for node in nodes if isinstance(node, Variable))
        return groups.union(*(self._of_labels[node.name] for node in nodes if isinstance(node, Label)))

    def needed_for(self, question: Question) -> Groups:
        groups = self.read_by(question.until) if question.until else frozenset()
        match question.reward:
            case Events(name):
                return groups | self._of_events[name]
            case TimeIn(expression) | Accrued(expression) | Entries(expression) | Reached(expression):
                return groups | self.read_by(expression)
        return groups

    def part(self, groups: Groups, until: Expr | None = None) -> Model:
        """The model of some groups alone. With `until`, nothing moves once that holds, so there are fewer states."""
        model = self.model
        members = [item for _, item in sorted((pair for k in groups for pair in self._members[k]), key=lambda p: p[0])]
        named = sorted(pair for k in groups for pair in self._labels.get(k, ()))
        labels = {name: model.labels[name] for _, name in named if self._of_labels[name] <= groups}
        rules = [item for item in members if isinstance(item, Rule)]
        if until:
            labels[_STOPPED] = Definition(_STOPPED, until, "", until.span or rules[0].span)
            going = Unary("not", Label(_STOPPED))  # a state that is left at once does not count as reached
            rules = [rule if rule.is_instant else rule._replace(guard=both(going, rule.guard)) for rule in rules]
        return replace(
            model,
            variables={name: model.variables[name] for name in members if isinstance(name, str)},
            rules=tuple(rules),
            holds=tuple(item for item in members if isinstance(item, Hold)),
            labels=labels,
            order=self._order,
            measures={},
            money=(),
            claims=(),
            families=None,
            parts={},
        )

    def alone(self, groups: Groups) -> Model:
        """The same with only the definitions that it uses, for a back end that works them all out again."""
        part = self.part(groups)
        used = [*(hold.condition for hold in part.holds), *(label.value for label in part.labels.values())]
        used += [
            bound for variable in part.variables.values() for bound in (variable.low, variable.high, variable.start)
        ]
        for rule in part.rules:
            used += [rule.guard, rule.weight, *dict(rule.assignments).values(), *map(Name, filter(None, [rule.clock]))]
        order = needed_by(part, used)
        kinds: dict[str, Any] = {"parameters": part.parameters, "lets": part.lets, "clocks": part.clocks}
        kept: dict[str, Any] = {
            kind: {name: known[name] for name in order if name in known} for kind, known in kinds.items()
        }
        return replace(part, order=tuple(order), fixed=tuple(name for name in part.fixed if name in order), **kept)

    @cached_property
    def _order(self) -> tuple[str, ...]:
        return tuple(name for name in self.model.order if name not in self.model.measures)

    def terms(self, rate: Expr, guard: Expr | None = None) -> Iterator[tuple[Expr, Reward]]:
        """A rate of reward as a sum: of amounts in the parameters alone, each times a plainer reward."""
        operands = rate.operands if isinstance(rate, Operation) else ()
        varying = [operand for operand in operands if self.read_by(operand)]
        match rate:
            case _ if not self.read_by(rate):
                yield from [(rate, TimeIn(guard) if guard else Elapsed())] * (rate != _ZERO)
            case Call("if", (condition, then, otherwise)):
                for side, holds in ((then, condition), (otherwise, Unary("not", condition, span=condition.span))):
                    yield from self.terms(side, both(guard, holds) if guard else holds)
            case Operation(("+" | "-", *_) as signs) if not self._cancels(rate):
                for sign, operand in zip(("+", *signs), operands, strict=True):
                    for amount, reward in self.terms(operand, guard):
                        yield amount if sign == "+" else Unary("-", amount), reward
            case Operation(("*" | "/", *_) as signs) if len(varying) == 1 and "/" not in [
                sign for sign, operand in zip(signs, operands[1:], strict=True) if operand is varying[0]
            ]:
                for amount, reward in self.terms(varying[0], guard):
                    yield rate.with_children(tuple(amount if x is varying[0] else x for x in operands)), reward
            case _:
                yield _ONE, Accrued(Call("if", (guard, rate, _ZERO), span=rate.span) if guard else rate)

    def _cancels(self, rate: Expr) -> bool:
        """Whether it is a difference such as `demand - output`, which is small where its terms are not."""
        match rate:
            case Operation(signs, operands) if "-" in signs:
                return any(len(self.read_by(operand)) > 1 for operand in operands)
        return False


@lru_cache(maxsize=8)
def splitting_of(model: Model) -> Splitting | None:
    """None unless the model has several independent groups."""
    splitting = Splitting(model) if len(model.variables) > 1 else None
    return splitting if splitting and splitting.count > 1 else None


def both(first: Expr, second: Expr) -> Expr:
    return Operation(("and",), (first, second), span=second.span)


def _touched(item: Rule | Hold, of_labels: dict[str, set[str]]) -> set[str]:
    """Its variables, and its clocks under names that no variable has."""
    if isinstance(item, Hold):
        variables, clocks = _variables_in([item.condition], of_labels), item.clocks
    else:
        variables = _variables_in([item.guard, item.weight, *(value for _, value in item.assignments)], of_labels)
        variables, clocks = variables | dict(item.assignments).keys(), (*item.restarts, *filter(None, [item.clock]))
    return variables | {f"clock {clock}" for clock in clocks}


def _variables_in(expressions: Iterable[Expr], of_labels: dict[str, set[str]]) -> set[str]:
    nodes = [node for expression in expressions for node in walk(expression)]
    names = {node.name for node in nodes if isinstance(node, Variable)}
    return names.union(*(of_labels[node.name] for node in nodes if isinstance(node, Label)))


def _components(variables: Iterable[str], touched: list[set[str]]) -> dict[str, int]:
    """Numbered by their first variables. Importing networkx for this would take longer than most plants do."""
    touching = defaultdict(list)
    for names in touched:
        for name in names:
            touching[name].append(names)
    group: dict[str, int] = {}
    for number, first in enumerate(name for name in variables if name not in group):
        pending, group[first] = [first], number
        while pending:
            new = set().union(*touching[pending.pop()]).difference(group)
            group |= dict.fromkeys(new, number)
            pending += new
    return group
