"""The convolution of one region's kernel with the entries of earlier cells: the periods that are under way."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from relc.runtime.arrays import Array, Mask
from relc.runtime.chains.graphs import sparse_matrix
from relc.runtime.errors import TooMuchFill
from relc.runtime.transient.marching.cells import TimeGrid
from relc.runtime.transient.marching.kernel import CellKernel
from relc.runtime.transient.marching.regions import Region

_MOST_FLOATS = 6e7
_DENSE_COST, _CALL_COST = 0.04, 8000  # of a multiplication in a matrix product and of a call, beside one along an edge


class _Outlet(NamedTuple):
    """One way for periods to end, some cells after they started."""

    exits: csr_array  # [any state, from]
    delays: range
    weights: Array  # [jump × from, delay × to]


class Convolution:
    def __init__(self, region: Region, grid: TimeGrid, is_live: Mask) -> None:
        self.region, self.kernel = region, CellKernel(region.race, region.pace, grid)
        kernel, size, columns = self.kernel, len(region.states), grid.terms + 1
        if size * columns * max(kernel.jumps, kernel.oldest) > _MOST_FLOATS:
            raise TooMuchFill("too much can happen within one run of a clock, for a model of this size")
        ways = [(exits, transfer) for exits, transfer in zip(region.exits, kernel.transfer, strict=True) if exits.nnz]
        if not region.race.laws and not region.is_absorbing:
            itself = sparse_matrix(np.ones(size), region.states, np.arange(size), region.exits[0].shape)
            ways.append((itself, kernel.carried))
        at_once = [_outlet(exits, part[:1, : kernel.first_jumps]) for exits, part in ways if part[0].any()]
        # What only feeds absorbing states causes nothing further, and so can wait until the cell is closed.
        self._at_once = [outlet for outlet in at_once if outlet.exits[is_live].nnz]
        self._final = [outlet for outlet in at_once if not outlet.exits[is_live].nnz]
        self._later = [_outlet(exits, part, soonest=1) for exits, part in ways if part[1:].any()]
        self._due = [np.zeros((size, outlet.delays.stop, columns)) for outlet in self._later]  # rings, by cell
        self.seen: list[Array] = []  # for each cell, [side, jump, coefficient]

        def cost(jumps: int, outlets: list[_Outlet]) -> float:
            dense = sum(_DENSE_COST * outlet.weights.size + columns * len(outlet.delays) for outlet in outlets)
            return jumps * (columns * (region.step.nnz + size) + _CALL_COST) + size * dense + 4 * _CALL_COST

        self.cost = cost(kernel.jumps, self._later + self._final)
        self.cost_at_once = cost(kernel.first_jumps, self._at_once) if self._at_once else 0.0

    def add_due(self, flows: Array) -> None:
        """Adds the entries that come, in the present cell, from periods that started in earlier ones."""
        for outlet, due in zip(self._later, self._due, strict=True):
            now = due[:, len(self.seen) % outlet.delays.stop]
            flows += outlet.exits @ now
            now[:] = 0

    def add_at_once(self, entries: Array, flows: Array) -> None:
        """Adds the entries that these entries cause within their own cell."""
        if not self._at_once:
            return
        columns = entries.shape[1]
        ends = np.zeros((len(self._at_once), len(self.region.states), columns))
        for jump, visits in enumerate(self._visits(entries, self.kernel.first_jumps)):
            for outlet, ended in zip(self._at_once, ends, strict=True):
                ended += visits @ outlet.weights[jump * columns : (jump + 1) * columns]
        for outlet, ended in zip(self._at_once, ends, strict=True):
            flows += outlet.exits @ ended

    def admit(self, entries: Array) -> None:
        """Closes the present cell, whose entries are now known but for those that it adds into absorbing states."""
        columns = entries.shape[1]
        by_jump = np.empty((self.kernel.jumps, columns, len(self.region.states)))
        for jump, here in enumerate(self._visits(entries, len(by_jump))):
            by_jump[jump] = here.T
        visits = by_jump.reshape(len(by_jump) * columns, -1).T
        for outlet in self._final:
            entries += outlet.exits @ (visits[:, : len(outlet.weights)] @ outlet.weights)
        for outlet, due in zip(self._later, self._due, strict=True):
            ends = (visits @ outlet.weights).reshape(len(visits), -1, columns)
            first = (len(self.seen) + outlet.delays.start) % outlet.delays.stop
            fitting = min(len(outlet.delays), outlet.delays.stop - first)
            due[:, first : first + fitting] += ends[:, :fitting]
            due[:, : len(outlet.delays) - fitting] += ends[:, fitting:]
        self.seen.append((self.region.sides @ visits).reshape(len(self.region.sides), -1, columns))

    def weighed(self, cell: int, presence: Array) -> Array:
        """For each side, the periods of a cell and the earlier ones, each weighed by its `Kernel.presence`."""
        recent = self.seen[max(0, cell + 1 - len(presence)) : cell + 1][::-1]
        return np.einsum("askc,akc->s", recent, presence[: len(recent)])

    def _visits(self, entries: Array, jumps: int) -> Iterator[Array]:
        """`[state, coefficient]` at each jump."""
        here = entries[self.region.states]
        for jump in range(jumps):
            yield (here := self.region.step @ here if jump else here)


def _outlet(exits: csr_array, transfer: Array, soonest: int = 0) -> _Outlet:
    used = soonest + np.flatnonzero(transfer[soonest:].any(axis=(1, 2, 3)))
    delays = range(used[0], used[-1] + 1)
    return _Outlet(exits, delays, transfer[delays].transpose(1, 2, 0, 3).reshape(-1, len(delays) * transfer.shape[-1]))
