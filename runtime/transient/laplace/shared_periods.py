"""The transform of a period whose clocks start together and end one by one."""

import numpy as np

from relc.runtime.arrays import Array, Indices
from relc.runtime.process.process import RATE, Process
from relc.runtime.transient.laplace import filon
from relc.runtime.transient.laplace.common_age import CommonAge, Links, products
from relc.runtime.transient.laplace.periods import Block, DampedFunction, Line, head_rule


class SharedBlock(Block):
    def _follow(self, process: Process, states: Indices, inner: Indices, exits: Array, starts: Array) -> float:
        runs = np.column_stack([process.contains(process.running[states], clock) for clock in self._clocks])
        source, target = np.searchsorted(states, [process.source[inner], process.target[inner]])
        cause = np.where(process.clock[inner] == RATE, RATE, np.searchsorted(self._clocks, process.clock[inner]))
        moves = source != target
        links = Links(source[moves], target[moves], cause[moves], process.weight[inner[moves]])
        self._age = CommonAge(self._race, runs, links, exits, starts)
        return self._age.fastest

    def _atoms(self, time: float) -> Array:
        return np.sum(self._age.at_break(time)[1] @ self._outcomes[:-1], axis=0)

    def _running(self, since: float, time: float) -> Array:
        after = np.array([time - since])
        survivals = self._age.pieces(since, after)[1]
        return self._weighed(self._age.at(since, after), 0 * survivals, survivals)[0].reshape(self._shape)

    def _weighed(self, reached: Array, ending: Array, lasting: Array, by_rates: bool = True) -> Array:
        """The columns `[age, 1, start × column]`."""
        runs, columns = self._age.runs, np.zeros((len(reached), *self._shape))
        for cause in range(RATE if by_rates else 0, len(ending)):
            weights = products(ending, lasting, np.full(len(runs), cause), runs)
            columns += reached * weights.T[:, None] @ self._outcomes[cause]
        return columns.reshape(len(reached), 1, -1)

    def _fit_stretch(self, since: float, offset: float, length: float, line: Line) -> DampedFunction | None:
        age, skipped = self._age, offset - since
        if not self._running(since, since).any():
            return None
        edges = self._octaves(length, line)
        age.resolve(float(edges[0]))

        def columns(x: Array) -> Array:
            return self._weighed(age.at(since, skipped + x), *age.pieces(since, skipped + x))

        points, shares, instant = head_rule(edges[0])
        masses = columns(points) * shares[:, None, None]
        if not skipped:
            reached = age.at(since, np.array([0, instant])).mean(axis=0, keepdims=True)
            points, (ending, lasting) = np.append(points, 0.0), age.early(since, instant)
            masses = np.concatenate([masses, self._weighed(reached, ending, lasting, by_rates=False)])
        times = filon.nodes(np.zeros(1), edges[:1])[0][0]
        moved = np.tensordot((filon.interpolation(points, edges[0]) * np.exp(-line.damping * times)).T, masses, 1)
        joints = age.edges(since, skipped + length) - skipped
        edges = np.union1d(edges[[0, -1]] if not skipped else edges, joints[(joints > edges[0]) & (joints < length)])
        return DampedFunction(
            times, moved, filon.fit(lambda x: columns(x) * np.exp(-line.damping * x)[:, None, None], edges)
        )
