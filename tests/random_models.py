"""Seeded random models, and their exact measures from a solver that shares nothing with relc.

The clocks are Erlang, so writing out their stages gives a Markov chain, which is solved in fractions.
"""

import random
from fractions import Fraction
from typing import NamedTuple

import networkx as nx


class Edge(NamedTuple):
    source: int
    target: int
    clock: int | None
    weight: Fraction
    restarts: tuple = ()
    counted: bool = False


class RandomModel(NamedTuple):
    size: int
    edges: list
    clocks: list  # (stages, rate)
    failed: set
    holds: dict

    def text(self, law="erlang({stages}, rate={rate})"):
        """The model, with a parameter r0, r1, ... for each rate and a0, a1, ... for each clock."""
        lines = []
        for k, (stages, rate) in enumerate(self.clocks):
            lines += [f"param a{k} = {rate}", f"clock g{k} ~ " + law.format(stages=stages, rate=f"a{k}")]
        for state in range(self.size):
            held = "".join(f" hold g{k}" for k in self.holds.get(state, ()))
            lines.append(f"state {state}{held}: {'failed' if state in self.failed else 'up'}")
        for k, edge in enumerate(self.edges):
            trigger = f"rate r{k}" if edge.clock is None else f"on g{edge.clock} prob {edge.weight}"
            if edge.clock is None:
                lines.append(f"param r{k} = {edge.weight}")
            restarts = f" restart {', '.join(f'g{c}' for c in edge.restarts)}" if edge.restarts else ""
            lines.append(f"{edge.source} -> {edge.target} {trigger}{restarts}{' count visit' * edge.counted}")
        measures = "U = fraction(failed)", "V = frequency(visit)", "E = entries(failed)", "T = mean_time_to(failed)"
        return "\n".join(lines + [f"measure {measure}" for measure in measures]) + "\n"

    def exact(self):
        moves = self.markov_chain()
        graph = nx.DiGraph((here, there) for here in moves for there, _, _ in moves[here])
        graph.add_nodes_from(moves)
        start = next(iter(moves))
        closed = list(nx.attracting_components(graph))
        passing = [state for state in moves if not any(state in members for members in closed)]
        visits = _times_before_leaving(moves, passing, start)
        share = {}
        for members in closed:
            chance = sum(visits[s] * rate for s in visits for to, rate, _ in moves[s] if to in members) + (
                start in members
            )
            times = _cycle_times(moves, list(members))
            share |= {state: chance * time / sum(times.values()) for state, time in times.items()}
        flows = [(share[state] * rate, edge) for state in share for _, rate, edge in moves[state] if edge]
        return {
            "U": float(sum(time for state, time in share.items() if state[0] in self.failed)),
            "V": float(sum(flow for flow, edge in flows if edge.counted)),
            "E": float(sum(f for f, e in flows if e.source not in self.failed and e.target in self.failed)),
            "T": self._first_passage(moves, graph, start),
        }

    def markov_chain(self):
        """For each (state, stage of each clock): its moves, as (target, rate, the edge taken or None)."""
        running = [{e.clock for e in self.edges if e.source == s} - {None} for s in range(self.size)]
        moves, pending = {}, [(0, (0,) * len(self.clocks))]
        while pending:
            state, stages = here = pending.pop()
            if here in moves:
                continue
            moves[here] = []
            for k in running[state]:
                if stages[k] + 1 < self.clocks[k][0]:
                    later = (*stages[:k], stages[k] + 1, *stages[k + 1 :])
                    moves[here].append(((state, later), self.clocks[k][1], None))
            for edge in (edge for edge in self.edges if edge.source == state):
                if edge.clock is None or stages[edge.clock] + 1 == self.clocks[edge.clock][0]:
                    alive = (running[edge.target] | set(self.holds.get(edge.target, ()))) - {edge.clock, *edge.restarts}
                    there = edge.target, tuple(stage * (k in alive) for k, stage in enumerate(stages))
                    rate = edge.weight * (1 if edge.clock is None else self.clocks[edge.clock][1])
                    moves[here].append((there, rate, edge))
            pending += [there for there, _, _ in moves[here]]
        return moves

    def _first_passage(self, moves, graph, start):
        graph = graph.edge_subgraph(edge for edge in graph.edges if edge[0][0] not in self.failed).copy()
        graph.add_node(start)
        before = [state for state in {start} | nx.descendants(graph, start) if state[0] not in self.failed]
        if any(all(other[0] not in self.failed for other in nx.descendants(graph, state)) for state in before):
            return float("inf")
        return float(sum(_times_before_leaving(moves, before, start).values()))


def random_model(seed, *, stiffness=0, clocks_a_state=1, holds=False, connected=False):
    """Rates span `stiffness` powers of ten. Unless `connected`, any class structure may come out."""
    rng = random.Random(seed)
    size = rng.randint(3, 6)
    clocks = [(rng.randint(1, 3), Fraction(rng.randint(5, 30), 10)) for _ in range(2)]

    def rate():
        return Fraction(rng.randint(1, 20), 10 ** (1 + rng.randint(0, stiffness)))

    running = [rng.sample(range(2), rng.randint(0, clocks_a_state) or rng.randint(0, 1)) for _ in range(size)]
    edges = [Edge(0, 1, None, rate(), counted=True)]
    for state in range(size):
        targets = [(state + 1) % size] * connected + rng.choices(range(size), k=rng.randint(0, 2))
        for target in targets:
            restarts = tuple(k for k in running[target] if k in running[state] and rng.random() < 0.2)
            edges.append(Edge(state, target, None, rate(), restarts, rng.random() < 0.3))
        for clock in running[state]:
            for weight in rng.choice([[Fraction(1)], [Fraction(1, 3), Fraction(2, 3)]]):
                edges.append(Edge(state, rng.randrange(size), clock, weight, (), rng.random() < 0.3))
    held = {s: [k for k in range(2) if k not in running[s] and holds and rng.random() < 0.5] for s in range(size)}
    return RandomModel(size, edges, clocks, {size - 1}, held)


def _times_before_leaving(moves, states, start):
    """The mean time in each of some states before they are left."""
    if start not in states:
        return {}
    index = {state: k for k, state in enumerate(states)}
    rows = [[Fraction(0)] * len(states) + [Fraction(state == start)] for state in states]
    for state, k in index.items():
        for target, rate, _ in moves[state]:
            rows[k][k] += rate
            if target in index:
                rows[index[target]][k] -= rate
    for k, pivot in enumerate(rows):
        pivot[:] = [entry / pivot[k] for entry in pivot]
        for row in rows:
            if row is not pivot and row[k]:
                row[:] = [a - row[k] * b for a, b in zip(row, pivot, strict=True)]
    return {state: rows[k][-1] for state, k in index.items()}


def _cycle_times(moves, members):
    root = members[0]
    if len(members) == 1:
        return {root: Fraction(1)}
    cut = {state: [(None if to == root else to, rate, e) for to, rate, e in moves[state]] for state in members}
    return _times_before_leaving(cut, members, root)
