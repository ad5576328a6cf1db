"""The small Markov chain that moves while one clock runs, in terms of the model's transitions."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from relc.compiler.regeneration import Structure
from relc.dsl.model import Transition
from relc.dsl.syntax import Kernel


class Chain(NamedTuple):
    """It starts in states[0]. Each transition comes with the position of its source."""

    clock: str | None
    states: Sequence[str]
    links: list[tuple[int, int, Transition]]  # rates within the chain, with the position of the target
    endings: list[tuple[int, Transition]]  # rates out of the chain, and what the clock's end fires


def period_chain(structure: Structure, start: str, stop: Collection[str] = ()) -> Chain:
    """The whole period from a fresh start, cut short on entering any state in `stop`."""
    period = structure.period(start, stop)
    position = {state: k for k, state in enumerate(period.states)}
    chain = Chain(period.clock, period.states, [], [])
    for k, state in enumerate(period.states):
        for move in structure.moves[state]:
            if structure.kept[move] and move.target not in stop:
                chain.links.append((k, position[move.target], move))
            else:
                chain.endings.append((k, move))
    return chain


def kernel_chain(structure: Structure, node: Kernel) -> tuple[Chain, list[tuple[int, Transition]]]:
    """The chain behind p[...], m[...], q[...] or mu[...], and those of its endings that complete the path.

    A path has one position for each step, so it may pass a state twice.
    """
    if node.any_via:
        chain = period_chain(structure, node.path[0])
        return chain, [(k, move) for k, move in chain.endings if move.target == node.path[-1]]
    states = node.path[:-1] or node.path
    chain = Chain(structure.clock(states[0]), states, [], [])
    last = len(states) - 1
    for k, state in enumerate(states):
        structure.clock(state)  # refuses a state with several
        for move in structure.moves[state]:
            if structure.kept[move] and k < last and move.target == states[k + 1]:
                chain.links.append((k, k + 1, move))
            else:
                chain.endings.append((k, move))
    return chain, [(k, move) for k, move in chain.endings if k == last and move.target == node.path[-1]]
