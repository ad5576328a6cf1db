"""Finding columns and rows for the states that have no `at`: several annealings compete, and the clearest is drawn."""

import math
from collections.abc import Iterator
from functools import lru_cache
from statistics import fmean
from typing import NamedTuple

import numpy as np

from relc.render.diagrams.annealing import BEND, CROSSING, LEADER, PINNED, SIDE, Integers, Points, anneal
from relc.render.diagrams.figure import Figure
from relc.render.diagrams.grid import LABEL_MARGIN, TIGHT_GAPS, Layout, layout_at, most_shrink
from relc.render.diagrams.shapes import label_size, shapes_of
from relc.render.diagrams.symmetry import blocks_of, mirror_of

_FRAME = 690 + 800j
_CELLS_FOR_A_STATE = 1.6
_HOT, _COLD = 14.0, 0.3
_ROUNDS = 60
_RUNS = 8
_SYMMETRY = 0.8


class _Start(NamedTuple):
    cells: Points
    traits: Integers
    heat: float
    discount: float = 1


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
        self._homes = np.zeros(0, complex)
        if pins:
            free = lay_out(figure._replace(nodes=tuple(node._replace(position=None) for node in figure.nodes)))
            self._homes = np.array([pins.get(name, free.cells[name]) for name in self._names])

    def best(self) -> Layout:
        runs = sorted(
            (self._annealed(start, seed) for seed, start in enumerate(self._starts(), 1)), key=lambda run: run[0]
        )
        self.runs = runs
        layouts = []
        for cost, cells in runs[:4]:
            layout = layout_at(self._figure, cells)
            layouts.append((layout.cost + cost, layout))
            if layout.is_clean:
                break
        return min(layouts, key=lambda pair: pair[0])[1]

    def _starts(self) -> Iterator[_Start]:
        count, traits = len(self._names), self._traits
        if self._pins:
            cells, traits = self._homes.copy(), traits.copy()
            pinned = np.array([name in self._pins for name in self._names])
            traits[pinned, LEADER] = PINNED
            for state in np.flatnonzero(~pinned):
                apart = cells[pinned] - cells[state]
                if ((abs(apart.real) < 1) & (abs(apart.imag) < 1)).any():
                    cells[state] = complex(cells[state].real, math.ceil(cells.imag.max()) + 1)
            yield _Start(cells, traits, _COLD)
            yield from [_Start(cells, traits, _HOT)] * _RUNS
            return
        columns = max(1, int(self._frame.real / self._cell.real))
        cells = np.zeros(count, complex)
        cells[self._along_paths] = _snake(count, math.ceil(count / math.ceil(count / columns)))
        yield _Start(cells, traits, _COLD)
        yield from [_Start(cells, traits, _HOT)] * _RUNS
        if image := mirror_of(self._graph):
            cells, tied = np.zeros(count, complex), traits.copy()
            leaders = [state for state in self._by_depth if image[state] >= state]
            for row, state in enumerate(leaders):
                side = int(image[state] != state)
                cells[[state, image[state]]] = complex(side, row), complex(-side, row)
                tied[image[state], [LEADER, SIDE]] = state, -side
            yield from [_Start(cells, tied, 2 * _HOT, _SYMMETRY)] * (_RUNS // 2)
        if blocks := blocks_of(self._graph, self._by_depth):
            size = len(blocks[0])
            for rows in [math.ceil(size / columns) + more for more in (0, 1, 1, 2)] * 2:
                cells, tied = np.zeros(count, complex), traits.copy()
                for k, block in enumerate(blocks):
                    cells[block] = _snake(size, math.ceil(size / rows)) + 1j * rows * k
                    tied[block, LEADER] = blocks[0]
                yield _Start(cells, tied, len(blocks) * _HOT, _SYMMETRY)

    def _annealed(self, start: _Start, seed: int) -> tuple[float, dict[str, complex]]:
        cell, links = self._cell, self._links.copy()
        at, homes = (
            np.round(cells.real * cell.real) + 1j * np.round(cells.imag * cell.imag)
            for cells in (start.cells, self._homes)
        )
        scratch = np.zeros((2, max(len(at), len(links))), np.int64)
        tables = at, homes, self._halves, start.traits, links, np.array([cell, self._frame]), scratch
        free = len(set(start.traits[:, LEADER].tolist()))
        rounds = _ROUNDS * free * min(free, 16)
        if start.heat > _COLD:
            anneal(*tables, 7919 * seed, rounds // 2, 5.0, True)
        cost = anneal(*tables, 104729 * seed, rounds, start.heat, False)
        if not self._pins:
            at += cell - complex(at.real.min(), at.imag.min())
        cells = {
            name: self._pins.get(name, complex(z.real / cell.real, z.imag / cell.imag))
            for name, z in zip(self._names, at.tolist(), strict=True)
        }
        return cost * start.discount, cells


def _snake(count: int, columns: int) -> Points:
    """Cells row by row, to and fro, so that each is beside the one before."""
    rows, along = np.divmod(np.arange(count), columns)
    return np.where(rows % 2, columns - 1 - along, along) + 1j * rows
