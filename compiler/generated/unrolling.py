"""The embedded chain as terms of a program, with its elimination written out step by step."""

from collections.abc import Mapping, Sequence, Sized

from relc.compiler.elimination.embedded_chain import EmbeddedChain, Sojourn
from relc.compiler.elimination.periods import chain_of
from relc.compiler.elimination.states import Arithmetic, Elimination
from relc.compiler.generated.dataflow import Program, Term, named, operation_count
from relc.compiler.generated.formulas import Formulas
from relc.compiler.graphs.kernel import STOP, Period

Row = dict[str, Term]
_MOST_STATES_TO_FOLD = 200


def arithmetic(program: Program) -> Arithmetic[Term]:
    """Its infinity is a division by zero, which sends the solver to its fallback."""
    infinity = program.quotient(program.one, program.zero)
    return Arithmetic(program.zero, program.one, infinity, program.sum, program.product, program.quotient, _named)


def _named(term: Term, name: str) -> Term:
    return named(term, name.replace(STOP, "target"))


def sojourn(formulas: Formulas, period: Period, function: str = "run_clock") -> Sojourn[Term]:
    """A period through the runtime. A state with no clock is followed for one unit of time.

    With "run_clock_moments", each amount is weighted by the time at which it falls.
    """
    program, clocks, is_timed = formulas.program, period.clocks, function != "run_clock"
    chain = chain_of(period, formulas.weight, program.sum)
    if not clocks:
        return Sojourn(arithmetic(program), formulas.weight, period, [program.one], {})
    if len(clocks) == 1 and chain.exits == [program.zero] and not is_timed:
        mean = formulas.mean(clocks[0])
        return Sojourn(arithmetic(program), formulas.weight, period, [mean], {clocks[0]: [program.one]})
    links = ", ".join(f"{link if period.is_race else link[:2]}: {{}}" for link in chain.links)
    moves, power = f"{{{{{links}}}}}, {_slots(chain.exits)}", ", power=1" * is_timed
    form = f"run_clock({{}}, {moves}{power})"
    if period.is_race:
        form = f"run_race({_slots(clocks)}, SubordinatedChain({chain.running}, {moves}){power})"
    run = program.term(form, *map(formulas.law, clocks), *chain.links.values(), *chain.exits)
    named(run, f"period_{period.start}")

    def amounts(part: str, name: str) -> list[Term]:
        terms = (program.term(f"{{}}.{part}[{k}]", run) for k in range(len(period.states)))
        return [named(term, f"{name}_{period.start}_in_{s}") for term, s in zip(terms, period.states, strict=True)]

    ends: dict[str | None, list[Term]] = {clock: amounts(f"ends[{k}]", "ends") for k, clock in enumerate(clocks)}
    return Sojourn(arithmetic(program), formulas.weight, period, amounts("times", "times"), ends)


class UnrolledChain(EmbeddedChain[Term]):
    """Valid wherever no pivot is zero. Each is divided by, so that the solver notices one that is."""

    def per_cycle(self, chain: Elimination[Term], gains: Sequence[Mapping[str, Term]]) -> list[Term]:
        """In whichever of two ways takes fewer operations."""
        weights = chain.visits()
        by_weights = [self.numbers.dot(weights, gain) for gain in gains]
        if len(weights) > _MOST_STATES_TO_FOLD:
            return by_weights
        # Handing gains back to the states that remain makes the same terms for blocks that a model repeats.
        return min(by_weights, super().per_cycle(chain, gains), key=operation_count)

    def absorption(self, transient: Sequence[str], merged: Mapping[str, str]) -> list[Term]:
        numbers, chances = self.numbers, super().absorption(transient, merged)
        if not transient:
            return chances
        # A zero rate can trap the process among these states. So this factor, which is 1, divides by every pivot.
        pivots = Elimination(numbers, self.rows(transient, merged)).pivots.values()
        stays = numbers.sum(numbers.quotient(numbers.one, pivot) for pivot in pivots)
        return [numbers.product(chance, numbers.quotient(stays, stays)) for chance in chances]


def _slots(items: Sized) -> str:
    return f"[{', '.join(['{}'] * len(items))}]"
