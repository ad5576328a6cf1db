"""A model of explicit states without those that are left at once. Its weights stay formulas in the parameters."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import count, islice

from relc.compiler.instants.ways import InstantElimination, Way
from relc.dsl.dependencies import evaluation_order
from relc.dsl.diagnostics import error, warning
from relc.dsl.folding import TRUTHS
from relc.dsl.model import Clock, Definition, FoldedMoves, LawSpec, Model, Transition
from relc.dsl.simplifying import ONE, ZERO, number, simplified
from relc.dsl.source import Span
from relc.dsl.syntax import Call, Expr, Kernel, Name, Number, Operation, walk

_LONGEST_CHANCE = 60  # nodes; a longer formula gets a name, as loops would double its length at every state


@lru_cache(maxsize=8)
def timed_model(model: Model) -> Model:
    """The model itself, if none of its transitions is `now`.

    A start that branches or counts keeps its state, which no condition holds in. A clock of no time leads out of it.
    """
    return _Rewriting(model).model() if any(move.is_instant for move in model.transitions) else model


def in_timed_states(model: Model, formula: Expr) -> Expr:
    """A formula of the model as written, for the one that `timed_model` made of it."""
    if not model.instants:
        return formula
    gone, looped = {move.source for move in model.instants.moves}, model.instants.looped

    start = {model.initial} if model.start_clock else set()

    def rewritten(node: Expr) -> Expr:
        match node:
            case Call("states", states):
                kept = tuple(state for state in states if isinstance(state, Name) and state.name not in gone)
                return replace(node.with_children(kept) if kept else TRUTHS[False], span=node.span)
            case Kernel(_, path) if left := [state for state in path if state in gone - start]:
                fix = "the kernel leads from one timed state to the next"
                raise error(f"state `{left[0]}` is left at once, and so is not in the kernel", node.span, fix)
        node = node.with_children(tuple(map(rewritten, node.children)))
        if isinstance(node, Call) and node.function in ("frequency", "events") and node.subject in looped:
            terms: list[Expr] = [
                Operation(("*",), (mean, node.with_children((Name(event), *node.arguments[1:]))), span=node.span)
                for mean, event in looped[node.subject].items()
            ]
            terms += [node] * any(node.subject in move.events for move in model.transitions)
            return Operation(("+",) * (len(terms) - 1), tuple(terms), span=node.span) if terms[1:] else terms[0]
        return node

    return rewritten(formula)


class _Formulas:
    """Chances as expressions."""

    def __init__(self, model: Model, span: Span) -> None:
        self.lets: dict[str, Definition] = {}
        self._names, self._span = _unused_names("w", model), span

    def sum(self, terms: Sequence[Expr]) -> Expr:
        return self._joined("+", terms) if terms[1:] else terms[0]

    def product(self, first: Expr, second: Expr) -> Expr:
        if isinstance(first, Number) and isinstance(second, Number):
            return number(first.value * second.value)
        is_product = isinstance(first, Operation) and set(first.operators) == {"*"}
        return self._joined("*", (*(first.children if is_product else [first]), second))

    def quotient(self, top: Expr, bottom: Expr) -> Expr:
        if isinstance(top, Number) and isinstance(bottom, Number) and bottom.value:
            return number(top.value / bottom.value)
        return ONE if top == bottom else self._joined("/", (top, bottom))

    def _joined(self, operator: str, operands: Sequence[Expr]) -> Expr:
        span = next((operand.span for operand in operands if operand.span), self._span)
        formula = simplified(Operation((operator,) * (len(operands) - 1), tuple(operands), span=span))
        if not next(islice(walk(formula), _LONGEST_CHANCE, None), None):
            return formula
        name = next(self._names)
        self.lets[name] = Definition(name, formula, "a weight of moves that take no time", span)
        return Name(name, span=span)


class _Rewriting:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._instant = tuple(move for move in model.transitions if move.is_instant)
        rows = defaultdict(list)
        for move in self._instant:
            way = Way(move.target, frozenset(model.own_restarts(move)), tuple(sorted(move.events)))
            rows[move.source].append((way, move.weight))
        self._first = {move.source: move for move in reversed(self._instant)}
        self._formulas = _Formulas(model, self._instant[0].span)
        self._found = InstantElimination(self._formulas, rows, lambda state: self._first[state].span)
        self._timed = [move for move in model.transitions if move.source not in rows]
        self._alive = {(move.source, move.clock) for move in self._timed}
        self._alive |= {(state.name, clock) for state in model.states.values() for clock in state.holds}
        self._looped: dict[str, dict[Expr, str]] = defaultdict(dict)

    def model(self) -> Model:
        model, departures = self._model, self._found.departures
        states = {name: state for name, state in model.states.items() if name not in departures}
        transitions = [onward for move in self._timed for onward in self._onward(move)]
        initial, clocks, start_clock = model.initial, dict(model.clocks), ""
        if initial in departures:
            span, (ways, looped) = model.states[initial].span, departures[initial]
            if len({way.target for way in ways}) == 1 and not looped and not any(way.events for way in ways):
                initial = next(iter(ways)).target
            else:
                start_clock = next(_unused_names("δ", model, is_first_plain=True))
                law = LawSpec("det", (("time", ZERO),), (), span)
                clocks[start_clock] = Clock(start_clock, law, "the start, which takes no time", span)
                states[initial] = model.states[initial]._replace(labels=(), asserted=None, holds=())
                transitions += self._onward(Transition(initial, initial, start_clock, ONE, (), (), span))
        exits = tuple(replace(self._first[state], weight=pivot) for state, pivot in self._found.pivots.items())
        lets = model.lets | self._formulas.lets
        folded = FoldedMoves(self._instant, exits, dict(self._looped), start_clock)
        timed = replace(model, initial=initial, transitions=tuple(transitions), instants=folded)
        measures = {name: m._replace(value=in_timed_states(timed, m.value)) for name, m in model.measures.items()}
        lost = {label: state.span for state in model.states.values() for label in state.labels}
        for label in (label for state in states.values() for label in state.labels):
            lost.pop(label, None)
        idle = (move for move in model.transitions if move.source in departures and not move.is_instant)
        return replace(
            timed,
            lets=lets,
            clocks=clocks,
            measures=measures,
            order=evaluation_order({**model.parameters, **lets, **clocks, **measures}),
            labels={name: Definition(name, TRUTHS[False], "", span) for name, span in lost.items()}
            | {name: label._replace(value=in_timed_states(timed, label.value)) for name, label in model.labels.items()},
            states=states,
            money=tuple(term._replace(value=in_timed_states(timed, term.value)) for term in model.money),
            claims=tuple(
                c._replace(left=in_timed_states(timed, c.left), right=in_timed_states(timed, c.right))
                for c in model.claims
            ),
            warnings=(
                *model.warnings,
                *(warning(f"this never fires: state `{m.source}` is left at once", m.span, "remove it") for m in idle),
            ),
        )

    def _onward(self, move: Transition) -> Iterator[Transition]:
        """A timed transition, continued along each way to a timed state."""
        if not (departure := self._found.departures.get(move.target)):
            yield move
            return
        marks = tuple(self._mark(event, mean) for event, mean in departure.looped.items())
        for way, chance in departure.ways.items():
            restarts = dict.fromkeys((*move.restarts, *sorted(way.restarts)))
            weight = self._formulas.product(move.weight, chance)
            yield replace(
                move,
                target=way.target,
                weight=weight if weight.span else replace(weight, span=move.weight.span or move.span),
                restarts=tuple(clock for clock in restarts if (way.target, clock) in self._alive),
                events=(*move.events, *way.events, *marks),
            )

    def _mark(self, event: str, mean: Expr) -> str:
        """A transition counts whole events. So it counts one that stands for `mean` of those in the loops after it."""
        marks = self._looped[event]
        if mean not in marks:
            marks[mean] = next(_unused_names(f"{event}_loop", self._model, marks.values()))
        return marks[mean]


def _unused_names(stem: str, model: Model, taken: Container[str] = (), is_first_plain: bool = False) -> Iterator[str]:
    names = (f"{stem}{k or ''}" for k in count(0 if is_first_plain else 1))
    return (name for name in names if name not in taken and not model.scope.has(name))
