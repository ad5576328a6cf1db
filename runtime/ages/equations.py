"""The linear equations of an unrolled process. A state's unknowns are the tensor product of those of its ages."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from relc.runtime.ages.galerkin import AgeAxis, Instant, MatrixEntries, identity
from relc.runtime.ages.mesh import Level, cuts
from relc.runtime.ages.rhythms import Rhythms, Wave
from relc.runtime.ages.spans import END, Age, AgedProcess, AgeSpan, Piece
from relc.runtime.arrays import Array, Indices, totals
from relc.runtime.process.process import RATE

_Factor = tuple[MatrixEntries, int, int]  # one age's matrix, and the strides of its rows and columns


class Axes:
    """Every age at one level. Those that differ only in clocks that wait are one and the same."""

    def __init__(self, waves: Mapping[AgeSpan, frozenset[Wave]], finest: float, level: Level) -> None:
        self._waves, self._finest, self.level = waves, finest, level
        self._cuts: dict[object, Array] = {}
        self._axes: dict[object, AgeAxis] = {}

    def unknowns(self, process: AgedProcess) -> int:
        """About how many, without making any."""
        sizes = [1 if age.span.is_dated else (len(self._mesh(age)[1]) - 1) * self.level.order for age in process.ages]
        return sum(math.prod(sizes[age] for age in process.clock_sets[k]) for k in process.running.tolist())

    def steps_in(self, rhythms: Rhythms, time: float) -> int:
        """Time itself is cut as a fixed wait would be, and more finely, as that costs little."""
        return len(cuts(time, (), rhythms.waves_of_time(time), self._finest, self.level)) + self.level.order - 1

    def __getitem__(self, age: Age) -> AgeAxis:
        if age.span.is_dated:
            return self._axes.setdefault(None, Instant())
        (mesh, edges), ending = self._mesh(age), _ending(age.pieces)
        if (mesh, ending) not in self._axes:
            self._axes[mesh, ending] = AgeAxis(edges, ending, self.level.order)
        return self._axes[mesh, ending]

    def _mesh(self, age: Age) -> tuple[object, Array]:
        span = age.span
        key = float(span.length), _ending(span.pieces), self._waves[span]
        if key not in self._cuts:
            with np.errstate(all="ignore"):
                self._cuts[key] = cuts(*key, self._finest, self.level)
        return key, self._cuts[key]


def _ending(pieces: "list[Piece] | tuple[Piece, ...]") -> tuple[Piece, ...]:
    return tuple(piece for piece in pieces if piece.can_end)


class ForwardEquations:
    """The unknowns x are a row, and x' = x (inner + leaving @ entering).

    A move that starts an age goes through a port, whose unknowns are those of the ages that go on. Without the
    ports, ages only grow, and so `inner` is triangular but for small blocks. A port is local if it starts the
    shorter of two ages while the longer grows: a circle through such ports stays within one cell of the longer.
    """

    def __init__(self, process: AgedProcess, axes: Axes) -> None:
        self._process = process
        used = frozenset().union(*(process.clock_sets[k] for k in np.unique(process.running)))
        moving = {process.span_of[age] for age in used if not process.ages[age].is_held}
        self._axis = {age: axes[process.ages[age]] if process.span_of[age] in moving else Instant() for age in used}
        sizes = np.array([self._size(k) for k in process.running.tolist()])
        self._offsets, self.size = np.cumsum(sizes) - sizes, int(sizes.sum())
        self.state = np.repeat(np.arange(process.size), sizes)  # of each unknown
        self._parts: dict[str, list[MatrixEntries]] = defaultdict(list)
        self._ports: dict[tuple[int, int], int] = {}
        self._port_sizes: list[int] = []
        self._port_count = 0
        self._is_local: list[bool] = []

        is_idle = (process.clock == RATE) & (process.source == process.target)
        is_idle &= process.clocks_in(process.kept) == process.clocks_in(process.running[process.source])
        exits = np.where((process.clock == RATE) & ~is_idle, process.weight, 0)
        self._add("inner", [(identity(self.size), 1, 1)], [0], [0])
        self._parts["inner"][0].values[:] = -totals(process.source, exits, process.size)[self.state]
        for position in np.unique(process.running).tolist():
            self._add_states(position, np.flatnonzero(process.running == position))
        kinds = np.array(
            [process.running[process.source], process.running[process.target], process.kept, process.clock]
        )
        alike = defaultdict(list)
        for edge, kind in enumerate(zip(*kinds.tolist(), is_idle.tolist(), strict=True)):
            alike[kind].append(edge)
        for kind, edges in alike.items():
            self._add_edges(np.array(edges), *kind)

        size, ports = self.size, self._port_count
        self.inner, self.jumps = self._matrix("inner", size, size), self._matrix("jumps", size, size)
        self.leaving, self.entering = self._matrix("leaving", size, ports), self._matrix("entering", ports, size)
        self.time = self._matrix("time", size, process.size)
        self.flow = self._matrix("flow", size, len(process.source))  # for each jump, if a dated span ends
        self.fresh = self._matrix("fresh", process.size, size)  # each state, with all its ages at 0
        self.start = process.start @ self.fresh
        self.port = np.repeat(np.arange(len(self._port_sizes)), self._port_sizes)  # of each unknown of the ports
        self.is_local = np.array(self._is_local, dtype=bool)[self.port]

    def _size(self, position: int) -> int:
        return math.prod(self._axis[age].size for age in self._process.clock_sets[position])

    def _strides(self, position: int) -> dict[int, int]:
        strides, stride = {}, 1
        for age in reversed(self._process.ages_of(position)):
            strides[age], stride = stride, stride * self._axis[age].size
        return strides

    def _add_states(self, position: int, states: Indices) -> None:
        strides, offsets = self._strides(position), self._offsets[states]
        for age in strides:
            if not self._process.ages[age].is_held:
                along = {other: identity(self._axis[other].size) for other in strides} | {age: self._axis[age].drift}
                self._add("inner", [(along[other], step, step) for other, step in strides.items()], offsets, offsets)
        self._add(
            "time", [(self._axis[age].into(None, None), step, 0) for age, step in strides.items()], offsets, states
        )
        self._add("fresh", [(self._axis[age].entry, 0, step) for age, step in strides.items()], states, offsets)

    def _add_edges(self, edges: Indices, before: int, after: int, kept: int, trigger: int, is_idle: bool) -> None:
        process, axis = self._process, self._axis
        rows, weights = self._offsets[process.source[edges]], process.weight[edges]
        columns = self._offsets[process.target[edges]]
        firing = dict([] if trigger == RATE else [process.triggers[trigger]])
        old, new, going = self._strides(before), self._strides(after), self._strides(kept)
        self._add(
            "flow", [(axis[a].into(None, firing.get(a)), step, 0) for a, step in old.items()], rows, edges, weights
        )
        if is_idle:
            return
        heirs = {process.span_of[age]: age for age in going}

        def passage(strides: dict[int, int]) -> list[_Factor]:
            pairs = [(age, heirs.get(process.span_of[age], -1)) for age in old]
            return [(axis[a].into(axis.get(b), firing.get(a)), old[a], strides.get(b, 0)) for a, b in pairs]

        fresh: list[_Factor] = [(axis[age].entry, 0, step) for age, step in new.items() if age not in going]
        if any(clock == END and process.ages[age].span.is_dated for age, clock in firing.items()):
            self._add("jumps", passage(new) + fresh, rows, columns, weights)
        elif not fresh:
            self._add("inner", passage(new), rows, columns, weights)
        else:
            through = [(identity(axis[age].size), step, new[age]) for age, step in going.items()] + fresh
            longest = max(new, key=lambda age: (axis[age].size, age not in going))
            is_local = len(new) == 2 and longest in going and not process.ages[longest].is_held
            for column in columns.tolist():
                if (column, kept) not in self._ports:
                    self._ports[column, kept] = self._port_count
                    self._add("entering", through, [self._port_count], [column])
                    self._port_sizes.append(self._size(kept))
                    self._port_count += self._size(kept)
                    self._is_local.append(is_local)
            self._add("leaving", passage(going), rows, [self._ports[c, kept] for c in columns.tolist()], weights)

    def _add(self, name: str, factors: list[_Factor], rows: Any, columns: Any, weights: Array | None = None) -> None:
        """Copies of a Kronecker product, each with its corner at a row and a column."""
        scales = np.ones(len(rows)) if weights is None else weights
        self._parts[name].append(
            MatrixEntries(
                reduce(np.add.outer, (matrix.rows * step for matrix, step, _ in factors), np.array(rows)).ravel(),
                reduce(np.add.outer, (matrix.columns * step for matrix, _, step in factors), np.array(columns)).ravel(),
                reduce(np.multiply.outer, (matrix.values for matrix, _, _ in factors), scales).ravel(),
            )
        )

    def _matrix(self, name: str, *shape: int) -> Any:
        rows, columns, values = map(np.concatenate, zip(identity(0), *self._parts.pop(name, ()), strict=True))
        matrix = csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)
        matrix.sum_duplicates()
        return matrix
