"""A flow within one cell of time: the coefficients of a polynomial, and last a point mass at the cell's start.

Places run from 0 to 1 across the cell. The polynomials are orthonormal there, so the first coefficient is a mass too.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legint, legvander

from relc.runtime.arrays import Array


class TimeGrid(NamedTuple):
    width: Fraction  # of a cell
    terms: int  # of a polynomial
    negligible: float  # a chance that each period may lose
    horizon: int  # the most cells for which a period is followed


def mass(flows: Array) -> Array:
    return flows[..., 0] + flows[..., -1]


def densities_at(terms: int, places: Array) -> Array:
    """`[place, coefficient]`, without the point mass. Outside the cell they are 0."""
    inside = (places >= 0) & (places < 1)
    return legvander(2 * np.where(inside, places, 0) - 1, terms - 1) * _norms(terms) * inside[..., None]


def masses_until(terms: int, places: Array) -> Array:
    """`[place, coefficient]`."""
    integrals = legvander(2 * np.clip(places, 0, 1) - 1, terms) @ legint(np.diag(_norms(terms)), lbnd=-1, scl=0.5)
    integrals[places <= 0], integrals[places >= 1] = 0, np.eye(terms)[0]
    return np.column_stack([integrals, places >= 0])


def delayed(terms: int, delays: Array) -> Array:
    """`[delay, from, to]`: the part of a flow that lies in the cell once delayed by between -1 and 1 cells.

    It is projected on the polynomials, which keeps all its moments up to their degree.
    """
    nodes, weights = leggauss(terms)
    overlap = np.maximum(1 - np.abs(delays), 0)[:, None]
    places = overlap * (1 + nodes) / 2
    before, after = (densities_at(terms, places + np.maximum(sign * delays, 0)[:, None]) for sign in (-1, 1))
    moved = np.zeros((len(delays), terms + 1, terms + 1))
    moved[:, :-1, :-1] = (before * (overlap * weights / 2)[..., None]).swapaxes(1, 2) @ after
    moved[:, -1, :-1] = densities_at(terms, delays)
    moved[delays == 0] = np.eye(terms + 1)
    return moved


def _norms(terms: int) -> Array:
    return np.sqrt(2 * np.arange(terms) + 1.0)
