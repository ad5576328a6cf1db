"""One age as a finite vector, by the upwind discontinuous Galerkin method (Lesaint and Raviart, 1974).

In each cell, the density of the age is the survival function times a polynomial. The vector holds that polynomial's
coefficients, and moves like the chances of a chain of stages, though some of its rates are negative. Chance is
conserved and every mean is exact, whatever the mesh.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import schur

from relc.runtime.ages.spans import END, Piece
from relc.runtime.arrays import Array, Indices

_STEP = 1 / 16
_SINH, _COSH = (np.pi / 2 * f(np.arange(-4, 3.2, _STEP)) for f in (np.sinh, np.cosh))
_NODES = 1 / (1 + np.exp(-2 * _SINH))  # the tanh-sinh rule on (0, 1)
_WEIGHTS = _STEP * _COSH / np.cosh(_SINH) ** 2 / 2
_STEEPEST = 40.0  # a cell across which the survival's logarithm falls further holds only a constant


class MatrixEntries(NamedTuple):
    """A sparse matrix."""

    rows: Indices
    columns: Indices
    values: Array


class _Cell(NamedTuple):
    basis: Array  # `[node, polynomial]`, orthonormal under `weights`
    first: Array  # the polynomials at the cell's start
    weights: Array  # the chance at each node
    ends: dict[int, Array]  # the rate at which each clock ends there
    out: Array  # each polynomial's flow into the next cell
    drift: Array


class AgeAxis:
    """An age, while some pieces can end."""

    def __init__(self, cuts: Array, pieces: tuple[Piece, ...], order: int) -> None:
        with np.errstate(all="ignore"):
            self._cells = [_cell(start, end, pieces, order) for start, end in pairwise(cuts)]
        self._offsets = np.cumsum([0, *(len(cell.first) for cell in self._cells)]).tolist()
        self.size: int = self._offsets[-1]
        self.entry = _entries([(0, 0, self._cells[0].first[None])])
        blocks = [(k, k, cell.drift) for k, cell in zip(self._offsets, self._cells, strict=False)]
        for k, (cell, following) in enumerate(pairwise(self._cells)):
            blocks.append((self._offsets[k], self._offsets[k + 1], np.outer(cell.out, following.first)))
        self.drift = _entries(blocks)

    def amounts(self, trigger: int | None) -> Array:
        """What each coefficient adds to the rate of a trigger, or with None to the chance."""
        if trigger == END:
            return np.append(np.zeros(self._offsets[-2]), self._cells[-1].out)
        return np.concatenate([_rates(cell, trigger) @ cell.basis for cell in self._cells])

    def into(self, other: "AgeAxis | None", trigger: int | None) -> MatrixEntries:
        """The passage to the same age with fewer clocks, or to none."""
        if other is None:
            return _entries([(0, 0, self.amounts(trigger)[:, None])])
        if other is self and trigger is None:
            return identity(self.size)
        pairs = zip(self._offsets, other._offsets, self._cells, other._cells, strict=False)
        return _entries([(i, j, a.basis.T * _rates(a, trigger) @ b.basis) for i, j, a, b in pairs])


class Instant(AgeAxis):
    """An age that needs no variable."""

    def __init__(self) -> None:
        one = np.ones(1)
        self._cells, self._offsets, self.size = [_Cell(one[None], one, one, {}, one, 0 * one[None])], [0, 1], 1
        self.entry, self.drift = identity(1), _entries([(0, 0, np.zeros((1, 1)))])


def identity(size: int) -> MatrixEntries:
    return MatrixEntries(np.arange(size), np.arange(size), np.ones(size))


def _rates(cell: _Cell, trigger: int | None) -> Array:
    return cell.weights if trigger is None else cell.ends[trigger]


def _entries(blocks: list[tuple[int, int, Array]]) -> MatrixEntries:
    found = [(row + i, column + j, block[i, j]) for row, column, block in blocks for i, j in [np.nonzero(block)]]
    return MatrixEntries(*map(np.concatenate, zip(*found, strict=True)))


def _cell(start: float, end: float, pieces: tuple[Piece, ...], order: int) -> _Cell:
    if end < math.inf:
        ages, widths = start + (end - start) * _NODES, (end - start) * _WEIGHTS
    else:  # the exp-sinh rule, in the logarithm of the age
        logs = np.minimum(np.exp(_SINH), 500 if pieces[0].law.tail_index > 1 else 100)
        ages = start * np.exp(logs)
        widths = ages * logs * _STEP * _COSH * (logs < logs[-1])
    # Each clock's survival at the nodes, three quarters across and at the end, and its density, given that it got here.
    places = np.append(ages, [(start + 3 * end) / 4, end])
    survivals, masses = np.ones((len(pieces), len(places))), np.zeros((len(pieces), len(ages)))
    for k, (_, law, age) in enumerate(pieces):
        before = law.log_survival(start, float(age))
        survivals[k] = np.nan_to_num(np.exp(law.log_survival(places, float(age)) - before))
        masses[k] = np.nan_to_num(np.exp(law.log_density(ages, float(age)) - before + np.log(widths)))
        if not start:  # a density without bound has mass below the first node
            whole = float(law.mass_after(float(age), end) / np.exp(before))
            masses[k, 0] += missing if (missing := whole - masses[k].sum()) > 1e-13 * whole else 0
    survival = survivals.prod(axis=0)
    time = widths @ survival[:-2]
    weights = widths * survival[:-2] / time
    ends = {p.clock: masses[k] * np.delete(survivals, k, axis=0).prod(axis=0)[:-2] / time for k, p in enumerate(pieces)}

    order = order if survival[-2] > math.exp(-_STEEPEST) and end < math.inf else 1
    values = legendre.legvander(np.append(2 * _NODES - 1, [-1, 1]), order - 1)
    slopes = values[:-2, : max(order - 1, 1)] @ legendre.legder(np.eye(order)) * (2 / (end - start))
    change = np.linalg.inv(np.linalg.qr(np.sqrt(weights)[:, None] * values[:-2], mode="r"))
    values, slopes = values @ change, slopes @ change
    basis, first, last = values[:-2], values[-2], values[-1]
    out = survival[-1] / time * last
    drift = basis.T * weights @ slopes - basis.T * sum(ends.values(), 0 * weights) @ basis - np.outer(out, last)
    # In the basis of its Schur form, the equations of several ages are nearly triangular.
    drift, turn = schur(drift)
    return _Cell(basis @ turn, first @ turn, weights, ends, out @ turn, drift)
