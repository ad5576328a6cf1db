"""Symmetries of a figure that a drawing can show: a mirror image, or blocks that repeat down the page."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import networkx as nx


def mirror_of(graph: "nx.DiGraph") -> list[int] | None:
    """Each state's image. States are numbered from 0, and have a `condition`."""
    image = _automorphism(graph, None)
    return image if image and all(image[image[state]] == state for state in graph) else None


def blocks_of(graph: "nx.DiGraph", order: Sequence[int]) -> list[list[int]] | None:
    """Blocks in which the states correspond one by one, such as the stages between inspections.

    `order` has the initial state first, and each later one after a state that leads to it.
    """
    colours = _refined(graph, _conditions(graph))
    twin = next((state for state in order[1:] if colours[state] == colours[order[0]]), None)
    if twin is None or not (image := _automorphism(graph, (order[0], twin))):
        return None
    orbits: list[list[int]] = []
    for state in order:
        if not any(state in orbit for orbit in orbits):
            orbits.append([state])
            while (state := image[state]) != orbits[-1][0]:
                orbits[-1].append(state)
    is_even = len(orbits) > 2 and len(set(map(len, orbits))) == 1
    return [list(block) for block in zip(*orbits, strict=True)] if is_even else None


def _automorphism(graph: "nx.DiGraph", pair: tuple[int, int] | None) -> list[int] | None:
    """One that takes the first of the pair to the second, or with no pair exchanges what it can.

    This is individualization and refinement (McKay 1981). It never backtracks, so it is quick and may miss one.
    """
    before = after = _refined(graph, _conditions(graph))
    pairs = [pair] if pair else []
    while True:
        before, after = list(before), list(after)
        for mark, (state, image) in enumerate(pairs, len(graph)):
            before[state] = after[image] = mark
        before, after = _refined(graph, before), _refined(graph, after)
        if (sizes := Counter(before)) != Counter(after):
            return None
        if (colour := next((colour for colour in before if sizes[colour] > 1), None)) is None:
            break
        state = before.index(colour)
        image = max(other for other in graph if after[other] == colour)
        pairs = [(state, image)] if pair or state == image else [(state, image), (image, state)]
    images = [after.index(colour) for colour in before]
    is_kept = all(graph.has_edge(images[i], images[j]) for i, j in graph.edges)
    return images if is_kept and images != sorted(images) else None


def _conditions(graph: "nx.DiGraph") -> list[int]:
    conditions = [condition for _, condition in graph.nodes(data="condition")]
    return [conditions.index(condition) for condition in conditions]


def _refined(graph: "nx.DiGraph", colours: list[int]) -> list[int]:
    """Splits the colours until states of one colour have arrows to and from the same colours."""
    while True:
        marks = [
            (colours[state], *(tuple(sorted(colours[k] for k in side[state])) for side in (graph.succ, graph.pred)))
            for state in graph
        ]
        ranks = {mark: rank for rank, mark in enumerate(sorted(set(marks)))}
        if len(ranks) == len(set(colours)):
            return [ranks[mark] for mark in marks]
        colours = [ranks[mark] for mark in marks]
