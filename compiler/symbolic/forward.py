"""The forward (Chapman-Kolmogorov) equations, with the ages of general clocks as supplementary variables (Cox 1955)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, count

import sympy

from relc.compiler.graphs.regeneration import Kind, Structure, with_exponential_rates
from relc.compiler.point.conditions import Conditions
from relc.compiler.point.weights import check_weights
from relc.compiler.questions import Horizon, TimeIn, question_of
from relc.compiler.symbolic.algebra import Algebra
from relc.compiler.symbolic.equations import Derivative, Equation, Impulse, Integral, Section, Subscripted
from relc.compiler.symbolic.formulas import size_notes, states_section
from relc.compiler.symbolic.kernel import SymbolicKernel
from relc.compiler.symbolic.reversible import balance_weights
from relc.compiler.symbolic.spelling import joined
from relc.compiler.symbolic.terms import ONE, SF, ZERO, Formula
from relc.dsl.diagnostics import error
from relc.dsl.model import Transition
from relc.dsl.syntax import Expr, Name, Operation

MAX_STATES = 1000  # which fill some fifty pages
Ages = Sequence[frozenset[str]]  # the clocks with an age in a state, in sets that are sure to share one


class WrittenEquations:
    """`equations` has those that are "forward", "boundary", "initial", "steady" and "steady_boundary"."""

    def __init__(self, structure: Structure, particular: bool) -> None:
        if len(structure.model.states) > MAX_STATES:
            raise error(f"the forward equations are written for at most {MAX_STATES:,} states, and this model has more")
        self._structure = structure = with_exponential_rates(structure) if particular else structure
        self._model = model = structure.model
        self._algebra = algebra = _EquationAlgebra(model)
        algebra.values.check()
        check_weights(algebra.values)
        self._kernel = SymbolicKernel(structure, algebra, particular)
        self._states = [state for state in model.states if structure.kinds[state] is not Kind.UNREACHABLE]
        self._entries: dict[str, list[Transition]] = {state: [] for state in self._states}
        for move in (move for state in self._states for move in structure.moves[state]):
            self._entries[move.target].append(move)
        self._ages = self._shared_ages()
        self._zero, self._one, self._t = algebra.tree(ZERO), algebra.tree(ONE), Name(algebra.time.name)
        letters = chain("xyzuvw", (f"x{number}" for number in count(1)))
        most = 2 * max(
            map(len, self._ages.values())
        )  # a move may end all the ages of one state and keep those of another
        self._letters = [Name(next(x for x in letters if x not in model.order)) for _ in range(most)]
        self._chance, self._hazard = (
            next(x for x in stems if x not in model.order) for stems in (("P", "Π", "Pr"), ("h", "η", "hz"))
        )
        over_time, steady = (self._t,), ()
        self.equations = {
            "forward": [self._balance(state, over_time) for state in self._states],
            "boundary": list(self._boundaries(over_time)),
            "initial": list(map(self._initial, self._states)),
            "steady": [*(self._balance(state, steady) for state in self._states), self._normalisation()],
            "steady_boundary": list(self._boundaries(steady)),
        }

    @property
    def notes(self) -> list[str]:
        return size_notes(self._model)

    def in_sympy(self, equation: Equation) -> Formula:
        sides = (self._algebra.written_out(self._algebra.evaluate(side)) for side in equation)
        return sympy.Eq(*sides, evaluate=False)

    def sections(self) -> list[Section]:
        found = self.equations

        def boundary(key: str) -> list[str | Equation]:
            return ["with the boundary conditions", *found[key]] if found[key] else []

        over_time = [*found["forward"], *boundary("boundary"), "and the initial conditions", *found["initial"]]
        steady = ["In the long run, nothing depends on the time:", *found["steady"], *boundary("steady_boundary")]
        sections = [
            Section("Notation of the equations", tuple(self._notation())),
            states_section(self._model),
            Section("Equations over time", tuple(over_time)),
            Section("Steady state", (*steady, *self._solution(), *self._measures())),
        ]
        return [section for section in sections if section.parts]

    def _shared_ages(self) -> dict[str, Ages]:
        """Two running clocks share an age if every way in starts both, or brings both with one age."""
        structure, order = self._structure, list(self._model.clocks)
        marks: dict[str, dict[str, object]] = {
            state: dict.fromkeys(structure.running[state], "runs") | {c: c for c in structure.paused[state]}
            for state in self._states
        }

        def sets(state: str) -> Ages:
            alike = defaultdict(list)
            for clock in sorted(marks[state], key=order.index):
                alike[marks[state][clock]].append(clock)
            return list(map(frozenset, alike.values()))

        ages: dict[str, Ages] = {}
        while ages != (ages := {state: sets(state) for state in self._states}):
            for state, entries in self._entries.items():
                for clock in marks[state]:
                    origins = (_age_of(clock, ages[m.source]) if clock in structure.kept[m] else None for m in entries)
                    marks[state][clock] = (_age_of(clock, ages[state]), *origins)
        return ages

    def _unknown(self, state: str, ages: Sequence[Expr], time: Sequence[Expr]) -> Expr:
        return Subscripted(self._chance, state, (*ages, *time))

    def _own(self, state: str) -> Sequence[Expr]:
        return self._letters[: len(self._ages[state])]

    def _running(self, state: str) -> list[int]:
        return [k for k, clocks in enumerate(self._ages[state]) if min(clocks) in self._structure.running[state]]

    def _edge(self, move: Transition) -> int | None:
        """The age at whose 0 a move enters its target: the first that it starts and that runs there."""
        ages = self._ages[move.target]
        return next((k for k in self._running(move.target) if not ages[k] <= self._structure.kept[move]), None)

    def _balance(self, state: str, time: Sequence[Expr]) -> Equation:
        ages, tree = self._own(state), self._algebra.tree
        unknown, variables = self._unknown(state, ages, time), [*time, *(ages[k] for k in self._running(state))]
        changes: list[Expr] = [Derivative(unknown, x, is_partial=len(ages) + len(time) > 1) for x in variables]
        rate = sympy.Add(*(self._kernel.weights[move] for move in self._structure.moves[state] if not move.clock))
        exits = [] if rate == 0 else [tree(rate)]
        for clock in self._structure.running[state]:
            exits.append(Subscripted(self._hazard, clock, (ages[_age_of(clock, self._ages[state])],)))
        losses = [self._product([joined("+", exits), unknown])] if exits else []
        return Equation(self._sum([*changes, *losses]), self._inflow(state, None, time))

    def _boundaries(self, time: Sequence[Expr]) -> Iterator[Equation]:
        for state in self._states:
            for k in self._running(state):
                ages = [self._zero if j == k else age for j, age in enumerate(self._own(state))]
                yield Equation(self._unknown(state, ages, time), self._inflow(state, k, time))

    def _inflow(self, state: str, edge: int | None, time: Sequence[Expr]) -> Expr:
        """Along the moves that enter at an edge, or else away from every edge."""
        alike = defaultdict(list)
        for move in self._entries[state]:
            if self._edge(move) == edge:
                alike[move.source, move.clock, self._structure.kept[move]].append(move)
        return self._sum([self._flow(moves, edge, time) for moves in alike.values()])

    def _flow(self, moves: Sequence[Transition], edge: int | None, time: Sequence[Expr]) -> Expr:
        """The ages that the moves keep stay variables, and those that they end are integrated over."""
        move, own = moves[0], self._own(moves[0].target)
        before = self._ages[move.source]
        kept: dict[int, Expr] = {}
        impulses: list[Expr] = []
        for k, clocks in enumerate(self._ages[move.target]):
            if not clocks <= self._structure.kept[move]:
                impulses += [Impulse(own[k])] * (k != edge)
            elif (same := kept.setdefault(_age_of(min(clocks), before), own[k])) != own[k]:
                impulses.append(Impulse(Operation(("-",), (own[k], same))))
        spare = (letter for letter in self._letters if letter not in own or own.index(letter) == edge)
        ages = [kept[k] if k in kept else next(spare) for k in range(len(before))]
        hazard = [Subscripted(self._hazard, move.clock, (ages[_age_of(move.clock, before)],))] if move.clock else []
        flow = self._product([*hazard, self._unknown(move.source, ages, time)])
        flow = self._integrated(flow, [age for k, age in enumerate(ages) if k not in kept])
        weight = self._algebra.tree(sympy.Add(*(self._kernel.weights[each] for each in moves)))
        return self._product([weight, *impulses, flow])

    def _initial(self, state: str) -> Equation:
        ages = self._own(state)
        start = self._product(list(map(Impulse, ages))) if state == self._model.initial else self._zero
        return Equation(self._unknown(state, ages, [self._zero]), start)

    def _share(self, states: Sequence[str]) -> Expr:
        return self._sum([self._integrated(self._unknown(s, self._own(s), ()), self._own(s)) for s in states])

    def _normalisation(self) -> Equation:
        return Equation(self._share(self._states), self._one)

    def _integrated(self, integrand: Expr, ages: Sequence[Expr]) -> Expr:
        for age in ages:
            integrand = Integral(integrand, age, self._zero, self._algebra.tree(sympy.oo))
        return integrand

    def _sum(self, terms: list[Expr]) -> Expr:
        return joined("+", terms or [self._zero])

    def _product(self, factors: Sequence[Expr]) -> Expr:
        flat = [
            x for f in factors for x in (f.operands if isinstance(f, Operation) and {*f.operators} == {"*"} else [f])
        ]
        return joined("*", [factor for factor in flat if factor != self._one] or [self._one])

    def _solution(self) -> Iterator[str | Equation]:
        if len(self._states) > 1 and (weights := balance_weights(self._kernel)) and len(weights) == len(self._states):
            first, tree = self._unknown(self._model.initial, (), ()), self._algebra.tree
            yield "The chain is reversible, so the solution is a product of ratios of rates:"
            for state in self._states:
                if state != self._model.initial:
                    weight = tree(self._algebra.written_out(weights[state]))
                    yield Equation(self._unknown(state, (), ()), self._product([weight, first]))

    def _measures(self) -> list[str | Equation]:
        """Those that are shares of time."""
        conditions, shares = Conditions(self._algebra.values), []
        for name, measure in self._model.measures.items():
            match question_of(measure.value):
                case (TimeIn(condition), Horizon.LONG_RUN, *_):
                    inside = conditions.states(condition)
                    shares.append(Equation(Name(name), self._share([s for s in self._states if s in inside])))
        return ["In these terms,", *shares] if shares else []

    def _notation(self) -> Iterator[str | Equation]:
        chance, t = self._chance, self._t.name
        yield f"{chance}({t}), with a state as its index, is the chance of being in that state at time {t}."
        if clocks := [clock for clock in self._model.clocks if any(clock in s for a in self._ages.values() for s in a)]:
            yield (
                f"Where clocks have an age, {chance} is a density in those ages too. {self._hazard} is a clock's hazard"
                " rate: its density over its survival function, which for a fixed time is an impulse at that time."
                " δ is Dirac's impulse, and integrals run over all ages."
            )
            yield from self._age_names()
        x = sympy.Symbol(self._letters[0].name) if clocks else None
        for name in clocks:
            law, survival = self._model.clocks[name].law, self._kernel.laws[name].survival(x)
            if not survival.has(SF):
                hazard = sympy.powsimp(sympy.factor(sympy.cancel(-survival.diff(x) / survival)))
                yield Equation(Subscripted(self._hazard, name, self._letters[:1]), self._algebra.tree(hazard))
            elif self._kernel.particular and law:
                yield f"{name} ~ {law}"
        yield from (Equation(Name(name), let.value) for name, let in self._model.lets.items())

    def _age_names(self) -> Iterator[str]:
        alike = defaultdict(list)
        for state, ages in self._ages.items():
            pairs = zip(self._letters, ages, strict=False)
            alike["; ".join(f"{x.name} is the age of {' and '.join(sorted(clocks))}" for x, clocks in pairs)].append(
                state
            )
        for meaning, states in alike.items():
            if meaning:
                yield f"In state{'s' * (len(states) > 1)} {', '.join(states)}, {meaning}."


def _age_of(clock: str, ages: Ages) -> int:
    return next(k for k, clocks in enumerate(ages) if clock in clocks)


class _EquationAlgebra(Algebra):
    def atom(self, node: Expr) -> Formula:
        match node:
            case Subscripted(stem, index, arguments):
                name = f"{stem}[{index}]"
                return sympy.Function(name)(*map(self.evaluate, arguments)) if arguments else sympy.Symbol(name)
            case Derivative(function, variable):
                return sympy.Derivative(self.evaluate(function), self.evaluate(variable))
            case Impulse(place):
                return sympy.DiracDelta(self.evaluate(place))
            case Integral(integrand, measure):
                return sympy.Integral(self.evaluate(integrand), (self.evaluate(measure), 0, sympy.oo))
        return super().atom(node)
