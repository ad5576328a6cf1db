"""A model's embedded chain as terms of a program, and its elimination written out step by step."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple, TypeVar

import networkx as nx

from relc.compiler.chains import Chain, period_chain
from relc.compiler.generated.dataflow import Program, Term, named, operation_count
from relc.compiler.ordering import elimination_order
from relc.compiler.regeneration import Structure
from relc.dsl.model import Transition

Key = TypeVar("Key")
Row = dict[str, Term]
_MOST_STATES_TO_FOLD = 200
_RENEWAL = ""  # no state has this name


class Visit(NamedTuple):
    """One period from a fresh start. For a state with no clock, one unit of time in it."""

    times: Row  # in each state
    flows: list[tuple[Transition, Term]]  # the mean number of moves along each transition


class EmbeddedChain(NamedTuple):
    start: str
    rows: dict[str, Row]
    visits: dict[str, Visit]


class Unroller:
    def __init__(
        self, program: Program, structure: Structure, weight: Callable[[Transition], Term], law: Callable[[str], Term]
    ) -> None:
        self._program = program
        self._structure = structure
        self._weight = weight
        self._law = law
        self.transitions = structure.model.transitions
        self._outgoing = defaultdict(list)
        for move in structure.model.transitions:
            self._outgoing[move.source].append(move)

    def run_clock(self, chain: Chain, function: str = "run_clock") -> tuple[list[Term], list[Term]]:
        """For each state of a chain: the chance that its clock ends there, and the time there."""
        program, size = self._program, len(chain.states)
        assert chain.clock
        links = self._totals(((source, target), self._weight(move)) for source, target, move in chain.links)
        exits = self._totals((source, self._weight(move)) for source, move in chain.endings if not move.clock)
        if size == 1 and exits.get(0, program.zero) is program.zero and function == "run_clock":
            return [program.one], [self.mean(chain.clock)]
        form = f"{{{{{', '.join(f'{pair}: {{}}' for pair in links)}}}}}, [{', '.join(['{}'] * size)}]"
        operands = (self._law(chain.clock), *links.values(), *(exits.get(k, program.zero) for k in range(size)))
        run = named(program.term(f"{function}({{}}, {form})", *operands), f"period_{chain.states[0]}")
        ends, times = (
            [
                named(program.term(f"{{}}.{part}[{k}]", run), f"{part}_{chain.states[0]}_in_{state}")
                for k, state in enumerate(chain.states)
            ]
            for part in ("ends", "times")
        )
        return ends, times

    def mean(self, clock: str) -> Term:
        return named(self._program.term("np.asarray({}.mean)", self._law(clock)), f"mean_{clock}")

    def embed(self, stop: Collection[str] = ()) -> EmbeddedChain:
        """The chain of fresh starts. A move into `stop` leads back to the initial state."""
        start = self._structure.model.initial
        rows: dict[str, Row] = {}
        visits = {}
        pending = [start]
        while pending:
            if (state := pending.pop()) in rows:
                continue
            visits[state] = self._visit(state, stop)
            endings = (
                (start if move.target in stop else move.target, flow)
                for move, flow in visits[state].flows
                if move.target in stop or not self._structure.kept[move]
            )
            row = self._totals((target, flow) for target, flow in endings if target != state)
            rows[state] = {target: named(term, f"move_{state}_{target}") for target, term in row.items()}
            pending += row
        return EmbeddedChain(start, {state: rows[state] for state in self._structure.kinds if state in rows}, visits)

    def rates_of_gain(self, chain: EmbeddedChain, time: Row, gains: Sequence[Row]) -> list[Term]:
        """Each gain per unit time in the long run. Valid wherever no pivot is zero."""
        program = self._program
        classes = [
            {state: row for state, row in chain.rows.items() if state in members}
            for members in nx.attracting_components(nx.DiGraph({s: list(row) for s, row in chain.rows.items()}))
        ]
        classes.sort(key=lambda rows: next(iter(rows)))
        parts: list[list[Term]] = [[] for _ in gains]
        for rows, chance in zip(classes, self._chances_of_ending(chain, classes), strict=True):
            total, *amounts = self._per_cycle(
                rows, chain.start if chain.start in rows else next(iter(rows)), [time, *gains]
            )
            for found, amount in zip(parts, amounts, strict=True):
                found.append(program.product(chance, program.quotient(amount, named(total, "cycle_time"))))
        return [program.sum(found) for found in parts]

    def _visit(self, start: str, stop: Collection[str]) -> Visit:
        program = self._program
        chain = period_chain(self._structure, start, stop)
        ends, times = self.run_clock(chain) if chain.clock else ([program.zero], [program.one])
        flows = [
            (move, program.product((ends if move.clock else times)[k], self._weight(move)))
            for k, state in enumerate(chain.states)
            for move in self._outgoing[state]
        ]
        possible = [(move, flow) for move, flow in flows if flow is not program.zero]
        return Visit(dict(zip(chain.states, times, strict=True)), possible)

    def _chances_of_ending(self, chain: EmbeddedChain, classes: list[dict[str, Row]]) -> list[Term]:
        program = self._program
        recurrent = {state for rows in classes for state in rows}
        if chain.start in recurrent:
            return [program.one]
        passing = {
            state: self._totals((_RENEWAL if target in recurrent else target, term) for target, term in row.items())
            for state, row in chain.rows.items()
            if state not in recurrent
        }
        inflows = [
            {s: program.sum(chain.rows[s].get(t, program.zero) for t in rows) for s in passing} for rows in classes
        ]
        return self._per_cycle({_RENEWAL: {chain.start: program.one}} | passing, _RENEWAL, inflows)

    def _per_cycle(self, rows: dict[str, Row], root: str, gains: Sequence[Row]) -> list[Term]:
        """Each gain between two visits to the root, in whichever of two ways takes fewer operations."""
        program = self._program
        shares = self._eliminate(rows, root)
        weights = {root: program.one}
        for state in reversed(shares):
            weights[state] = named(self._weighted(weights, shares[state]), f"weight_{state}")
        by_weights = [self._weighted(weights, gain) for gain in gains]
        if len(rows) > _MOST_STATES_TO_FOLD:
            return by_weights
        # Handing gains back to the states that remain makes the same terms for blocks that a model repeats.
        return min(by_weights, [self._folded(shares, root, gain) for gain in gains], key=operation_count)

    def _folded(self, shares: dict[str, Row], root: str, gain: Row) -> Term:
        program = self._program
        earned = defaultdict(list, {state: [amount] for state, amount in gain.items()})
        for state, sources in shares.items():
            amount = named(program.sum(earned[state]), f"gain_{state}")
            for source, share in sources.items():
                earned[source].append(program.product(share, amount))
        return named(program.sum(earned[root]), f"gain_{root}")

    def _eliminate(self, original: dict[str, Row], root: str) -> dict[str, Row]:
        """Grassmann-Taksar-Heyman elimination. For each state in turn: its weight per weight of those that remain."""
        program = self._program
        rows = {state: dict(row) for state, row in original.items()}
        sources: dict[str, dict[str, None]] = {state: {} for state in rows}
        for state, row in rows.items():
            for target in row:
                sources[target][state] = None
        shares: dict[str, Row] = {}
        for state in elimination_order(original, [root]):
            row = rows.pop(state)
            pivot = named(program.sum(row.values()), f"leave_{state}")
            shares[state] = {}
            # A lone exit passes on all that comes in. Where the weights go unused, the division must still be made.
            is_relay = len(row) == 1 and root != _RENEWAL
            for source in (source for source in sources[state] if source in rows):
                inflow = rows[source].pop(state)
                share = named(program.quotient(inflow, pivot), f"share_{source}_{state}")
                shares[state][source] = share
                for target in (target for target in row if target != source):
                    both = (
                        rows[source].get(target, program.zero),
                        inflow if is_relay else program.product(share, row[target]),
                    )
                    rows[source][target] = named(program.sum(both), f"move_{source}_{target}")
                    sources[target][source] = None
        return shares

    def _weighted(self, weights: Row, amounts: Row) -> Term:
        # States with the same amount share one multiplication.
        program = self._program
        by_amount = self._totals((amount, weights[state]) for state, amount in amounts.items() if state in weights)
        return program.sum(program.product(weight, amount) for amount, weight in by_amount.items())

    def _totals(self, pairs: Iterable[tuple[Key, Term]]) -> dict[Key, Term]:
        groups = defaultdict(list)
        for key, term in pairs:
            groups[key].append(term)
        return {key: self._program.sum(terms) for key, terms in groups.items()}
