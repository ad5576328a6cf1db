"""Transitions and rules as guarded commands, with a variable for the stage of each clock that has several.

Stage 0 is a fresh clock, and a clock that neither runs nor is held is at stage 0.
"""

from typing import NamedTuple

from relc.compiler.prism.expressions import ONE, ZERO, Code, Translator, call, commented, join, literal, negation
from relc.compiler.prism.laws import erlang_parts
from relc.compiler.prism.rounding import NOUGHT
from relc.dsl.model import Rule, Transition
from relc.dsl.syntax import Call, Expr, Name, Operation, depends_on_state


class Command(NamedTuple):
    guard: Code
    rate: Code
    assigned: dict[str, Code]  # the model's own variables; the state of an explicit model has the empty name
    stages: dict[str, Code]  # by identifier
    events: tuple[str, ...] = ()


class Step(NamedTuple):
    """One exponential step of a clock."""

    tests: tuple[Code, ...]
    rate: Code
    target: Code | None  # the next stage, or None if the clock ends


class Stages(NamedTuple):
    variable: Code | None
    last: Code
    steps: list[Step]


class Module:
    def __init__(self, translator: Translator) -> None:
        self._translator, self._model = translator, translator.model
        edges: list[Transition | Rule] = [*self._model.transitions, *self._model.rules]
        guards: dict[str, dict[Expr, None]] = {}
        for edge in edges:
            if edge.clock:
                guards.setdefault(edge.clock, {})[_guard(edge)] = None
        self._running = {
            clock: Operation(("or",) * (len(g) - 1), tuple(g)) if len(g) > 1 else next(iter(g))
            for clock, g in guards.items()
        }
        self._alive = {(t.source, t.clock) for t in self._model.transitions}
        self._alive |= {(state.name, clock) for state in self._model.states.values() for clock in state.holds}
        self._clocks = {clock: self._stages(clock) for clock in guards}
        self._loop = self._absorbing(edges)
        self.commands = [command for edge in edges for command in self._firings(edge)]
        self.commands += [command for clock in guards for command in self._ageing(clock)]

    def lines(self) -> list[str]:
        translator = self._translator
        body = self._declarations()
        for command in self.commands:
            updates = {translator.names.get(name, translator.state.text): v for name, v in command.assigned.items()}
            update = " & ".join(f"({name}'={value.text})" for name, value in (updates | command.stages).items())
            body.append(f"[] {command.guard.text} -> {command.rate.text} : {update or 'true'};")
        if self._loop:
            body.append(f"[] {self._loop.text} -> 1 : true; // Storm gives no reward in a state that has no move")
        return [f"module {translator.identifiers.fresh('plant')}", *(f"  {line}" for line in body), "endmodule"]

    def _declarations(self) -> list[str]:
        translator, model, lines = self._translator, self._model, []
        if numbers := translator.numbers:
            lines.append(f"{translator.state.text} : [0..{max(1, *numbers.values())}] init {numbers[model.initial]};")
            for name, state in model.states.items():
                if note := " ".join(filter(None, [name * (name != str(numbers[name])), state.description])):
                    lines.append(commented("", f"{numbers[name]}: {note}").strip())
        for name, variable in model.variables.items():
            low, high, start = (translator.whole(bound).text for bound in (variable.low, variable.high, variable.start))
            key = ", ".join(f"{k}: {value}" for k, value in enumerate(variable.names))
            note = "; ".join(filter(None, [variable.description, key]))
            lines.append(commented(f"{translator.names[name]} : [{low}..{high}] init {start};", note))
        for clock, (stage, last, _) in self._clocks.items():
            if stage:
                note = f"{clock} ~ {model.clocks[clock].law}"
                lines.append(commented(f"{stage.text} : [0..{last.text}] init 0;", note))
        return lines

    def _absorbing(self, edges: list[Transition | Rule]) -> Code | None:
        """The condition for having no move, or None if every state surely has one."""
        translator = self._translator
        sure = {edge.source for edge in edges if isinstance(edge, Transition) and not self._positive(edge.weight)}
        tests = [translator.among(others)] if (others := [s for s in translator.numbers if s not in sure]) else []
        if sure and not others:
            return None
        doubtful = (edge for edge in edges if isinstance(edge, Rule) or edge.source not in sure)
        tests += dict.fromkeys(negation(self._enabled(edge)) for edge in doubtful)
        return join("and", *tests) if tests else Code("true")

    def _enabled(self, edge: Transition | Rule) -> Code:
        return join("and", self._translator.evaluate(_guard(edge)), *self._positive(edge.weight))

    def _positive(self, weight: Expr) -> tuple[Code, ...]:
        """The test for a weight that may be 0. PRISM rejects such an update, which may also point out of range."""
        return self._nonzero(weight, ">")

    def _nonzero(self, node: Expr, symbol: str = "!=") -> tuple[Code, ...]:
        """Undefined constants are taken to leave it so, since Storm's parametric mode allows none in a guard."""
        translator = self._translator
        if translator.rounding.constant(node):
            return ()
        if translator.is_parametric(node):
            if isinstance(node, Operation) and node.operators[0] in "*/":
                factors = (x for sign, x in zip(("*", *node.operators), node.operands, strict=True) if sign == "*")
                return tuple(test for factor in factors for test in self._nonzero(factor))
            if not depends_on_state(node):
                return ()
            if isinstance(node, Operation) and set(node.operators) == {"+"}:
                terms = [self._nonzero(term) for term in node.operands]
                return (join("or", *(join("and", *tests) for tests in terms)),) if all(terms) else ()
            if isinstance(node, Call) and node.function == "if":
                test, (first, second) = translator.evaluate(node.arguments[0]), map(self._nonzero, node.arguments[1:])
                return (join("or", join("and", test, *first), join("and", negation(test), *second)),)
        return (translator.evaluate(Operation((symbol,), (node, NOUGHT), span=node.span)),)

    def _stages(self, clock: str) -> Stages:
        translator = self._translator
        parts = [
            (weight, translator.whole(count), translator.evaluate(rate))
            for weight, count, rate in erlang_parts(translator.values, clock)
        ]
        _, count, rate = parts[0]
        if len(parts) == 1 and count == ONE:
            return Stages(None, ZERO, [Step((), rate, None)])
        stage = Code(translator.identifiers.fresh(f"{clock}_stage"), is_int=True)
        onward = join("+", stage, ONE)
        if len(parts) == 1:
            last = _add(count, -1)
            steps = [Step((join("<", stage, last),), rate, onward), Step((join("==", stage, last),), rate, None)]
            return Stages(stage, last if last.text.isdigit() else call("max", ONE, last), steps)
        # A CTMC cannot pick a part in no time. But exp(r) is exp(fastest) and then, with chance 1 - r/fastest,
        # exp(r) again: so all parts share stage 0, and the pick is made on leaving it.
        fastest = call("max", *(rate for _, _, rate in parts))
        steps, last = [], ZERO
        for share, count, rate in parts:
            weight, fresh = translator.evaluate(share), (join("==", stage, ZERO), *self._positive(share))
            first, last = _add(last, 1), _add(count, int(last.text)) if last.text.isdigit() else join("+", last, count)
            passing = join("*", weight, rate)
            steps.append(Step((*fresh, join(">", fastest, rate)), join("*", weight, join("-", fastest, rate)), first))
            steps.append(Step((join("==", stage, last),), rate, None))
            is_known = count.text.isdigit()
            if count == ONE or not is_known:
                steps.append(Step(fresh if is_known else (*fresh, join("==", count, ONE)), passing, None))
            if count != ONE:
                steps.append(Step(fresh if is_known else (*fresh, join(">", count, ONE)), passing, _add(first, 1)))
                steps.append(Step((join(">=", stage, first), join("<", stage, last)), rate, onward))
        return Stages(stage, last, steps)

    def _ageing(self, clock: str) -> list[Command]:
        stage, _, steps = self._clocks[clock]
        running = self._translator.evaluate(self._running[clock])
        return [
            Command(join("and", running, *tests), rate, {}, {stage.text: target})
            for tests, rate, target in steps
            if stage and target
        ]

    def _firings(self, edge: Transition | Rule) -> list[Command]:
        translator = self._translator
        guard, weight = self._enabled(edge), translator.evaluate(edge.weight)
        if isinstance(edge, Transition):
            assigned = {"": literal(translator.numbers[edge.target])}
        else:
            assigned = {name: translator.whole(value) for name, value in edge.assignments}
        stages = {
            stage.text: after
            for clock, (stage, _, _) in self._clocks.items()
            if stage and (after := self._stage_after(edge, assigned, clock, stage))
        }
        steps = self._clocks[edge.clock].steps if edge.clock else [Step((), ONE, None)]
        return [
            Command(join("and", guard, *tests), join("*", weight, rate), assigned, stages, edge.events)
            for tests, rate, target in steps
            if target is None
        ]

    def _stage_after(self, edge: Transition | Rule, assigned: dict[str, Code], clock: str, stage: Code) -> Code | None:
        """None if the stage stays as it is."""
        if clock == edge.clock or clock in edge.restarts:
            return ZERO
        if isinstance(edge, Transition):
            is_lost = (edge.source, clock) in self._alive and (edge.target, clock) not in self._alive
            return ZERO if is_lost else None
        held = [hold.condition for hold in self._model.holds if clock in hold.clocks]
        alive = Operation(("or",) * len(held), (self._running[clock], *held)) if held else self._running[clock]
        if not self._translator.variables_in(alive) & assigned.keys():
            return None
        return Code(f"(({self._translator.after(alive, assigned).text}) ? {stage.text} : 0)")


def _guard(edge: Transition | Rule) -> Expr:
    return edge.guard if isinstance(edge, Rule) else Call("states", (Name(edge.source),))


def _add(code: Code, amount: int) -> Code:
    if code.text.isdigit():
        return literal(int(code.text) + amount)
    return join("+" if amount > 0 else "-", code, literal(abs(amount))) if amount else code
