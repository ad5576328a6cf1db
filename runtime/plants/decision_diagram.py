"""Reduced ordered decision diagrams, with many branches to a node and any values at the leaves (Bryant 1986).

A level is an independent group, and a branch is a class of its states. A mean over the diagram adds and multiplies
non-negative numbers only, so a tiny one keeps its digits (Rauzy 1993).
"""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from relc.runtime.errors import NumericError

MAX_NODES = 1_000_000  # with the steps to them: about ten seconds and half a gigabyte
Nodes = tuple[int, ...]
ClassMove = tuple[int, int]  # a group's class before and after


class Semiring(NamedTuple):
    """What a mean is computed in."""

    product: Callable[[Any, Any], Any]
    sum: Callable[[Iterable[Any]], Any]


class DecisionDiagram:
    """A node is a number, and is higher than its children. Leaves 0 and 1 are those values, and false and true."""

    def __init__(self, widths: Sequence[int]) -> None:
        self.widths = widths
        self.levels: list[float] = []
        self.children: list[Nodes] = []
        self.values: dict[int, Any] = {}  # of the leaves
        self._numbers: dict[Hashable, int] = {}
        self._entering: dict[Nodes, int] = {}
        for value in (0, 1):
            self.leaf(value)

    def leaf(self, value: Hashable) -> int:
        self.values.setdefault(node := self._number(value, math.inf, ()), value)
        return node

    def node(self, level: int, children: Nodes) -> int:
        return children[0] if len(set(children)) == 1 else self._number((level, children), level, children)

    def below(self, *roots: int) -> list[int]:
        """The nodes that some roots lead to, each after its children."""
        found, pending = set(roots), list(roots)
        while pending:
            new = set(self.children[pending.pop()]) - found
            found |= new
            pending += new
        return sorted(found)

    def leaves(self, root: int) -> dict[int, Any]:
        return {node: self.values[node] for node in self.below(root) if node in self.values}

    def mapped(self, function: Callable[..., Hashable], *roots: int) -> int:
        """A function of some diagrams' values."""

        def at_leaves(nodes: Nodes) -> int | None:
            are_leaves = all(node in self.values for node in nodes)
            return self.leaf(function(*map(self.values.get, nodes))) if are_leaves else None

        return self._applied(at_leaves, roots, {})

    def selected(self, test: int, options: Mapping[int, int]) -> int:
        """With each leaf of a test replaced by a diagram. It costs only the test's size, if those lie below it."""
        place = {leaf: k for k, leaf in enumerate(options, 1)}

        def decided(nodes: Nodes) -> int | None:
            return nodes[place[nodes[0]]] if nodes[0] in place else nodes[1] if len(set(nodes[1:])) == 1 else None

        return self._applied(decided, (test, *options.values()), {})

    def entering(self, before: int, after: int) -> int:
        """The condition that one condition is false and another true."""

        def decided(nodes: Nodes) -> int | None:
            return 0 if nodes[0] in (1, nodes[1]) or nodes[1] == 0 else nodes[1] if nodes[0] == 0 else None

        return self._applied(decided, (before, after), self._entering)

    def can_be_left(self, root: int, moves: Sequence[Collection[ClassMove]]) -> bool:
        """Whether one of each level's moves can make a condition false."""
        inner = ((self.children[n], moves[int(self.levels[n])]) for n in self.below(root) if self.children[n])
        return any(self.entering(children[new], children[old]) for children, own in inner for old, new in own)

    def sufficient(self, root: int) -> list[set[int]]:
        """For each level, the classes in which a condition holds whatever the other levels are in."""
        found = [set(range(width)) for width in self.widths]

        def passed_over(first: float, node: int) -> None:
            for level in range(int(first), int(min(self.levels[node], len(found)))) if node != 1 else ():
                found[level].clear()

        passed_over(0, root)
        for node in self.below(root):
            for branch, child in enumerate(self.children[node]):
                if child != 1:
                    found[int(self.levels[node])].discard(branch)
                    passed_over(self.levels[node] + 1, child)
        return found

    def means(
        self, nodes: Iterable[int], chances: Any, worth: Callable[[Any], Any], numbers: Semiring
    ) -> dict[int, Any]:
        """Of some nodes, as `below` lists them. `chances[level][branch]` is that of a class."""
        found: dict[int, Any] = {}
        for node in nodes:
            if children := self.children[node]:
                own = chances[self.levels[node]]
                found[node] = numbers.sum(numbers.product(own[k], found[child]) for k, child in enumerate(children))
            else:
                found[node] = worth(self.values[node])
        return found

    def entry_rate(self, root: int, chances: Any, flows: Any, worth: Callable[[Any], Any], numbers: Semiring) -> Any:
        """Moves into a condition for each unit of time: each flow, times the chance that the others make it decisive.

        `flows[level]` has the rate of each move between classes.
        """
        nodes = self.below(root)
        decisive = {
            node: [(flow, self.entering(children[old], children[new])) for (old, new), flow in own.items()]
            for node in nodes
            if (children := self.children[node]) and (own := flows[self.levels[node]]) is not None
        }
        conditions = (condition for pairs in decisive.values() for _, condition in pairs)
        means = self.means(self.below(*conditions), chances, worth, numbers)
        rates: dict[int, Any] = {}
        for node in nodes:
            terms = [(flow, means[condition]) for flow, condition in decisive.get(node, ())]
            terms += [(chances[self.levels[node]][k], rates[child]) for k, child in enumerate(self.children[node])]
            rates[node] = numbers.sum(numbers.product(*term) for term in terms)
        return rates[root]

    def _number(self, key: Hashable, level: float, children: Nodes) -> int:
        if (node := self._numbers.setdefault(key, len(self.levels))) == len(self.levels):
            self.levels.append(level)
            self.children.append(children)
            self.require_room(0)
        return node

    def require_room(self, steps: int) -> None:
        if len(self.levels) + steps > MAX_NODES:
            raise NumericError(f"its decision diagram has over {MAX_NODES:,} nodes; `relc simulate` can estimate it")

    def _applied(self, decided: Callable[[Nodes], int | None], roots: Nodes, known: dict[Nodes, int]) -> int:
        """Bryant's `apply`, with a stack of its own, as a plant has more levels than Python allows calls."""
        pending = [roots]
        while pending:
            if (nodes := pending[-1]) in known:
                pending.pop()
            elif (node := decided(nodes)) is not None:
                known[nodes] = node
            else:
                level = int(min(self.levels[node] for node in nodes))
                width = self.widths[level]
                rows = (self.children[node] if self.levels[node] == level else (node,) * width for node in nodes)
                branches = list(zip(*rows, strict=True))
                if missing := [branch for branch in branches if branch not in known]:
                    pending += missing
                    self.require_room(len(known))
                else:
                    known[nodes] = self.node(level, tuple(known[branch] for branch in branches))
        return known[roots]
