"""Sparse elimination of the ages' equations, in the order in which ages grow."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_array, csc_array, csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from relc.runtime.ages.equations import ForwardEquations
from relc.runtime.arrays import Indices, Mask
from relc.runtime.errors import NumericError


class Factors:
    """Solves x matrix = b, eliminating in a given order. Without pivoting, tiny amounts keep their digits."""

    def __init__(self, matrix: Any, order: Indices) -> None:
        self._order = order
        ordered = csc_array(csr_array(matrix)[order][:, order])
        try:
            self._lu = splu(ordered, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True, "Equil": False})
        except RuntimeError:
            raise NumericError("the rates are too far apart for clocks of different ages") from None

    def solve(self, known: NDArray[Any]) -> NDArray[Any]:
        """If b is too short, the rest of it is 0, and the rest of x is left out."""
        found = np.zeros((len(self._order), *known.shape[1:]), dtype=known.dtype)
        found[: len(known)] = known
        found[self._order] = self._lu.solve(found[self._order], "T")
        return found[: len(known)]


def inner_factors(equations: ForwardEquations) -> Factors:
    """Of the equations up to the next port that is not local. There is hardly any fill."""
    matrix = _with_ports(equations, equations.is_local, 0.0, 0.0)
    return Factors(matrix, _growing(equations, matrix))


def whole_factors(equations: ForwardEquations, shift: complex, leak: float = 0.0) -> Factors:
    """Of a shift less the whole generator, where each passage through a port that is not local loses a share."""
    ports = np.argsort(~equations.is_local, kind="stable")
    matrix = _with_ports(equations, ports, shift, leak)
    near = equations.size + int(equations.is_local.sum())
    return Factors(matrix, np.append(_growing(equations, matrix[:near, :near]), np.arange(near, matrix.shape[0])))


def _with_ports(equations: ForwardEquations, ports: Indices | Mask, shift: complex, leak: float) -> Any:
    inside = [shift * eye_array(equations.size) - equations.inner, -equations.leaving[:, ports]]
    through = diags_array(1.0 + leak * ~equations.is_local[ports])
    return block_array([inside, [-equations.entering[ports], through]], format="csr")


def _growing(equations: ForwardEquations, matrix: Any) -> Indices:
    """scipy numbers strong components in reverse topological order. Any other order would only cost time."""
    within = np.full(matrix.shape[0], -1)
    within[: equations.size] = connected_components(equations.inner, connection="strong")[1]
    return np.lexsort((-within, -connected_components(abs(matrix), connection="strong")[1]))
