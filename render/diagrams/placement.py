"""Finding columns and rows for the states that have no `at`: several annealings compete, and the clearest is drawn."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from operator import attrgetter
from statistics import fmean
from typing import NamedTuple

import numpy as np

from relc.render.diagrams.annealing import BEND, LEADER, PINNED, SIDE, Integers, Points, anneal
from relc.render.diagrams.figure import Figure
from relc.render.diagrams.grid import FEW_STATES, LABEL_MARGIN, TIGHT_GAPS, Layout, layout_at
from relc.render.diagrams.shapes import label_size, shapes_of
from relc.render.diagrams.symmetry import blocks_of, mirror_of
from relc.runtime.progress import Report, task

_FRAME = 690 + 800j  # points that a page holds at 8 pt, less a legend
_CELLS_FOR_A_STATE = 1.3  # with fewer, states jam
_MOST_ON_A_PAGE = 50  # more states are read on a screen, and are given more room
# Heats are in units of cost. The first undoes a crossing now and then, and the last only tidies.
_HOT, _ROUGH, _COLD = 9.0, 2.0, 0.3
_REHEATS = (0.6, 0.35, 0.2, 0.1)  # shares of a run's first heat
_ROUNDS, _MOST_ROUNDS = 16, 16_000  # for each state, times the states near it; and in one run
_MOST_RUNS, _STATES_IN_ALL_RUNS = 10, 240  # of one kind of start; with the rounds, these set the time taken
_MIRROR, _BLOCKS = 0.6, 5.0  # what a symmetry is worth, for each state
_MOST_CONTESTS = 4  # for a drawing that has few states and is not yet clean
_COST = attrgetter("cost")


class _Run(NamedTuple):
    cost: float
    at: Points
    links: Integers
    traits: Integers
    heat: float
    bonus: float = 0


@lru_cache(8)
def lay_out(figure: Figure) -> Layout:
    pins = {node.name: complex(*node.position) for node in figure.nodes if node.position}
    if len(pins) == len(figure.nodes):
        return layout_at(figure, pins)
    with task("Placing the states") as report:
        return _Search(figure, pins).best(report)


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
        degrees, self._is_planar = graph.to_undirected().degree, nx.is_planar(graph)
        traits = [
            (k, 1, depths.get(k, len(graph)), degrees[k], c == "failed") for k, c in graph.nodes(data="condition")
        ]
        self._traits = np.array(traits, np.int64)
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
        crowding *= max(1, len(graph) / _MOST_ON_A_PAGE)
        self._frame = _FRAME * max(1 if len(graph) <= FEW_STATES else 1.15, math.sqrt(crowding))
        self._severity = 2.0 if len(graph) <= FEW_STATES else 1.0  # a small drawing has room to avoid a crossing
        self._seeds = itertools.count(1_000_003, 1_000_003)
        self._homes = np.zeros(0, complex)
        if pins:
            free = lay_out(figure._replace(nodes=tuple(node._replace(position=None) for node in figure.nodes)))
            self._homes = np.array([pins.get(name, free.cells[name]) for name in self._names])

    def best(self, report: Report) -> Layout:
        count, layouts = len(self._names), []
        is_few = count <= FEW_STATES
        # A pin may force a crossing. Otherwise a small planar graph needs none.
        crossings = 0 if is_few and self._is_planar and not self._pins else count // 4
        for _ in range(_MOST_CONTESTS if is_few and not self._pins else 1):
            for run in self._contest(report):
                layout = layout_at(self._figure, self._cells(run))
                is_hopeless = layout.drawing.crossings > count
                if is_hopeless or (layout.is_clean and layout.drawing.crossings <= crossings):
                    return layout
                layouts.append(layout)
            self._severity *= 2
        return min(layouts, key=_COST)

    def _contest(self, report: Report) -> list[_Run]:
        """Short runs find many untangled forms. The better half go on, again and again, at less and less heat."""
        runs = list(self._starts())
        finalists = 2 if len(self._names) <= _MOST_ON_A_PAGE else 1
        fields = [max(len(runs) >> stage, finalists) for stage in range(1 + len(_REHEATS))]
        done = itertools.count()
        for field, share in zip(fields, (1, *_REHEATS), strict=True):
            runs = sorted(runs, key=_COST)[:field]
            for k, run in enumerate(runs):
                report(next(done) / sum(fields))
                heat = share * run.heat
                if share < 1:
                    run = self._turned(run)
                elif run.heat > _COLD:
                    heat *= self._severity
                    run = self._annealed(run, _ROUGH, 0.3, is_rough=True)._replace(cost=math.inf)
                runs[k] = min(run, self._annealed(run, heat, 1), key=_COST)
        return sorted(runs, key=_COST)

    def _starts(self) -> Iterator[_Run]:
        count = len(self._names)
        runs = max(min(_STATES_IN_ALL_RUNS // count, _MOST_RUNS), 1)
        columns = max(1, int(self._frame.real / self._cell.real))
        if self._pins:
            start = self._pinned_start()
            yield from [start._replace(heat=_COLD), *[start] * runs]
            return
        if blocks := blocks_of(self._graph, self._by_depth):
            size = len(blocks[0])
            fewest = max(math.ceil(size / columns), round(math.sqrt(size / 1.5)))  # rows, in a block that is not thin
            yield from (self._block_start(blocks, fewest + k % 2) for k in range(2 * runs))
        if image := mirror_of(self._graph):
            yield from [self._mirror_start(image)] * (runs // 2)
        cells = np.zeros(count, complex)
        cells[self._along_paths] = _snake(count, math.ceil(count / math.ceil(count / columns)))
        start = self._start(cells, self._traits, _HOT)
        yield from [start._replace(heat=_COLD), *[start] * (runs // 3 if blocks else runs)]

    def _start(self, cells: Points, traits: Integers, heat: float, worth: float = 0) -> _Run:
        return _Run(math.inf, self._in_points(cells), self._links, traits, heat, worth * len(cells))

    def _pinned_start(self) -> _Run:
        """Each state is where it would be without the pins, or below the rest if a pin has taken its place."""
        cells, traits = self._homes.copy(), self._traits.copy()
        pinned = np.array([name in self._pins for name in self._names])
        traits[pinned, LEADER] = PINNED
        for state in np.flatnonzero(~pinned):
            apart = cells[pinned] - cells[state]
            if ((abs(apart.real) < 1) & (abs(apart.imag) < 1)).any():
                cells[state] = complex(cells[state].real, math.ceil(cells.imag.max()) + 1)
        return self._start(cells, traits, _HOT)

    def _mirror_start(self, image: list[int]) -> _Run:
        cells, tied = np.zeros(len(image), complex), self._traits.copy()
        leaders = [state for state in self._by_depth if image[state] >= state]
        for row, state in enumerate(leaders):
            side = int(image[state] != state)
            cells[[state, image[state]]] = complex(side, row), complex(-side, row)
            tied[image[state], [LEADER, SIDE]] = state, -side
        return self._start(cells, tied, 2 * _HOT, _MIRROR)

    def _block_start(self, blocks: list[list[int]], rows: int) -> _Run:
        cells, tied = np.zeros(len(self._names), complex), self._traits.copy()
        for k, block in enumerate(blocks):
            cells[block] = _snake(len(block), math.ceil(len(block) / rows)) + 1j * rows * k
            tied[block, LEADER] = blocks[0]
        return self._start(cells, tied, len(blocks) * _HOT, _BLOCKS)

    def _annealed(self, run: _Run, heat: float, effort: float, is_rough: bool = False) -> _Run:
        at, links = run.at.copy(), run.links.copy()
        scratch = np.zeros((3, max(len(at), len(links))), np.int64)
        grid = np.array([self._cell, self._frame])
        free = len(set(run.traits[:, LEADER].tolist()))
        effort /= max(len(links) / len(at) / 2, 1) ** 2  # a dense graph's rounds are slow, and of little use
        rounds = int(effort * min(_ROUNDS * free * min(free, 16), _MOST_ROUNDS))
        tables = at, self._in_points(self._homes), self._halves, run.traits, links, grid, scratch
        cost = anneal(*tables, next(self._seeds), rounds, float(heat), self._severity * (not is_rough))
        return run._replace(cost=cost - run.bonus, at=at, links=links)

    def _turned(self, run: _Run) -> _Run:
        """The best of its reflections, which no small steps would reach."""
        if self._pins:
            return run
        mirrored = run.links.copy()
        mirrored[:, BEND] *= -1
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
