"""Finding columns and rows for the states that have no `at`: several annealings compete, and the clearest is drawn."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from operator import attrgetter
from statistics import fmean
from typing import NamedTuple

import numpy as np

from relc.render.diagrams.annealing import BEND, CROSSING, LEADER, PINNED, SIDE, Integers, Points, anneal
from relc.render.diagrams.figure import Figure
from relc.render.diagrams.grid import LABEL_MARGIN, TIGHT_GAPS, Layout, layout_at, most_shrink
from relc.render.diagrams.shapes import label_size, shapes_of
from relc.render.diagrams.symmetry import blocks_of, mirror_of

_FRAME = 690 + 800j
_CELLS_FOR_A_STATE = 1.3
_HOT, _COLD = 12.0, 0.3
_REHEATS = (5.0, 3.0, 2.0, 1.0)
_ROUNDS = 20
ROUGH = 0
_RUNS = 12
_MIRROR, _BLOCKS = 0.6, 2.0
_MOST_ROUTED = 3
_COST = attrgetter("cost")


class _Run(NamedTuple):
    cost: float
    at: Points
    links: Integers
    traits: Integers
    heat: float
    bonus: float


@lru_cache(8)
def lay_out(figure: Figure) -> Layout:
    pins = {node.name: complex(*node.position) for node in figure.nodes if node.position}
    if len(pins) == len(figure.nodes):
        return layout_at(figure, pins)
    return _Search(figure, pins).best()


class _Search:
    def __init__(self, figure: Figure, pins: dict[str, complex]) -> None:
        import networkx as nx

        self._figure, self._pins = figure, pins
        self._names = [node.name for node in figure.nodes]
        number = {name: k for k, name in enumerate(self._names)}
        self._graph = graph = nx.DiGraph()
        graph.add_nodes_from((k, {"condition": node.condition}) for k, node in enumerate(figure.nodes))
        graph.add_edges_from((number[i], number[j], {"label": label_size(lines)}) for i, j, lines in figure.arrows)
        initial = number[figure.initial]
        depths = nx.single_source_shortest_path_length(graph, initial)
        self._by_depth = list(dict.fromkeys([*depths, *graph]))
        self._along_paths = list(dict.fromkeys([*nx.dfs_preorder_nodes(graph, initial), *graph]))
        self._traits = np.array(
            [(k, 1, depths.get(k, len(graph)), node.condition == "failed") for k, node in enumerate(figure.nodes)],
            np.int64,
        )
        shapes = shapes_of(figure)
        self._halves = halves = np.array([complex(shapes[n].width, shapes[n].height) / 2 for n in self._names]).round(1)
        labels: dict[tuple[int, ...], list[float]] = {}
        for i, j, label in graph.edges(data="label"):
            if i != j:
                labels.setdefault(tuple(sorted((i, j), key=self._by_depth.index)), []).append(label.real + LABEL_MARGIN)
        rows = [(i, j, len(own), (halves[i] + halves[j]).real + max(own), 0) for (i, j), own in labels.items()]
        self._links = np.array(rows, np.int64).reshape(-1, 5)
        gap = max(TIGHT_GAPS[0] + 6, fmean([max(own) for own in labels.values()] or [0]))
        width = halves.real.max() + fmean(halves.real) + gap
        self._cell = cell = complex(
            2 * round(width / 2), round(halves.imag.max() + fmean(halves.imag) + TIGHT_GAPS[1] + 8)
        )
        crowding = _CELLS_FOR_A_STATE * len(graph) * cell.real * cell.imag / (_FRAME.real * _FRAME.imag)
        self._frame = _FRAME * max(1, math.sqrt(crowding))
        self._seeds = itertools.count(1_000_003, 1_000_003)
        self._homes = np.zeros(0, complex)
        if pins:
            free = lay_out(figure._replace(nodes=tuple(node._replace(position=None) for node in figure.nodes)))
            self._homes = np.array([pins.get(name, free.cells[name]) for name in self._names])

    def best(self) -> Layout:
        layouts = []
        for run in self._contest()[:_MOST_ROUTED]:
            layout = layout_at(self._figure, self._cells(run))
            layouts.append((layout.cost + run.cost, layout))
            if layout.is_clean and layout.cost < CROSSING:
                break
        return min(layouts, key=lambda pair: pair[0])[1]

    def _contest(self) -> list[_Run]:
        """Short runs find many untangled forms. The better half go on, again and again, at less and less heat."""
        runs = []
        for start in self._starts():
            if start.heat > _COLD and ROUGH:
                start = self._annealed(start, 5.0, ROUGH, is_rough=True)
            runs.append(self._annealed(start, start.heat, 1))
        for heat in _REHEATS:
            runs = sorted(runs, key=_COST)[: max(len(runs) // 2, 2)]
            runs = [min(run, self._annealed(run, heat * run.heat / _HOT, 1), key=_COST) for run in map(self._turned, runs)]
        return sorted(runs, key=_COST)

    def _starts(self) -> Iterator[_Run]:
        count, traits = len(self._names), self._traits

        def start(cells: Points, traits: Integers, heat: float, bonus: float = 0) -> _Run:
            return _Run(math.inf, self._in_points(cells), self._links, traits, heat, bonus)

        if self._pins:
            cells, traits = self._homes.copy(), traits.copy()
            pinned = np.array([name in self._pins for name in self._names])
            traits[pinned, LEADER] = PINNED
            for state in np.flatnonzero(~pinned):
                apart = cells[pinned] - cells[state]
                if ((abs(apart.real) < 1) & (abs(apart.imag) < 1)).any():
                    cells[state] = complex(cells[state].real, math.ceil(cells.imag.max()) + 1)
            yield start(cells, traits, _COLD)
            yield from [start(cells, traits, _HOT)] * _RUNS
            return
        columns = max(1, int(self._frame.real / self._cell.real))
        cells = np.zeros(count, complex)
        cells[self._along_paths] = _snake(count, math.ceil(count / math.ceil(count / columns)))
        yield start(cells, traits, _COLD)
        yield from [start(cells, traits, _HOT)] * _RUNS
        if image := mirror_of(self._graph):
            cells, tied = np.zeros(count, complex), traits.copy()
            leaders = [state for state in self._by_depth if image[state] >= state]
            for row, state in enumerate(leaders):
                side = int(image[state] != state)
                cells[[state, image[state]]] = complex(side, row), complex(-side, row)
                tied[image[state], [LEADER, SIDE]] = state, -side
            yield from [start(cells, tied, 2 * _HOT, _MIRROR * count)] * (_RUNS // 2)
        if blocks := blocks_of(self._graph, self._by_depth):
            size = len(blocks[0])
            for rows in [math.ceil(size / columns) + more for more in (0, 1)] * (_RUNS // 2):
                cells, tied = np.zeros(count, complex), traits.copy()
                for k, block in enumerate(blocks):
                    cells[block] = _snake(size, math.ceil(size / rows)) + 1j * rows * k
                    tied[block, LEADER] = blocks[0]
                yield start(cells, tied, len(blocks) * _HOT, _BLOCKS * count)

    def _annealed(self, run: _Run, heat: float, effort: float, is_rough: bool = False) -> _Run:
        at, links = run.at.copy(), run.links.copy()
        scratch = np.zeros((3, max(len(at), len(links))), np.int64)
        grid = np.array([self._cell, self._frame])
        free = len(set(run.traits[:, LEADER].tolist()))
        rounds = int(effort * _ROUNDS * free * min(free, 16))
        tables = at, self._in_points(self._homes), self._halves, run.traits, links, grid, scratch
        cost = anneal(*tables, next(self._seeds), rounds, heat, is_rough)
        return run._replace(cost=cost - run.bonus, at=at, links=links)

    def _turned(self, run: _Run) -> _Run:
        """The best of its reflections, which no small steps would reach."""
        if self._pins:
            return run
        mirrored = run.links * [1, 1, 1, 1, -1]
        turns = (-run.at.conj(), mirrored), (run.at.conj(), mirrored), (-run.at, run.links)
        return min(run, *(self._annealed(run._replace(at=at, links=links), 0, 0) for at, links in turns), key=_COST)

    def _in_points(self, cells: Points) -> Points:
        return np.round(cells.real * self._cell.real) + 1j * np.round(cells.imag * self._cell.imag)

    def _cells(self, run: _Run) -> dict[str, complex]:
        at = run.at if self._pins else run.at + self._cell - complex(run.at.real.min(), run.at.imag.min())
        cells = at.real / self._cell.real + 1j * (at.imag / self._cell.imag)
        return dict(zip(self._names, cells.tolist(), strict=True)) | self._pins


def _snake(count: int, columns: int) -> Points:
    """Cells row by row, to and fro, so that each is beside the one before."""
    rows, along = np.divmod(np.arange(count), columns)
    return np.where(rows % 2, columns - 1 - along, along) + 1j * rows
