"""Reachability and classes of states, for graphs given as arrays of edges."""

from typing import TYPE_CHECKING, Any

import numpy as np

from relc.runtime.process import Indices, Mask

if TYPE_CHECKING:
    import networkx as nx

# Below this many edges, networkx has finished before scipy is imported.
_SCIPY_EDGES = 20_000
_NUMBA_EDGES = 200_000


def reachable(source: Indices, target: Indices, starts: Mask) -> Mask:
    if len(source) >= _NUMBA_EDGES:
        from relc.runtime.large.sweeps import spread

        # Where the edges come in order, as they do from rules, a few passes over them beat sorting them.
        reached = starts.copy()
        if spread(source.astype(np.int32, copy=False), target.astype(np.int32, copy=False), reached, 24):
            return reached
    size = len(starts)
    roots = np.flatnonzero(starts)
    source = np.concatenate([source, np.full(len(roots), size, dtype=source.dtype)])
    target = np.concatenate([target, roots.astype(target.dtype)])
    reached = np.zeros(size + 1, dtype=bool)
    if len(source) < _SCIPY_EDGES:
        import networkx as nx

        reached[list(nx.descendants(_graph(size + 1, source, target), size))] = True
    else:
        from scipy.sparse.csgraph import breadth_first_order

        reached[breadth_first_order(_matrix(size + 1, source, target), size, return_predecessors=False)] = True
    return reached[:size]


def communicating_classes(size: int, source: Indices, target: Indices) -> Indices:
    """For each state, the number of its strongly connected component."""
    if len(source) < _SCIPY_EDGES:
        import networkx as nx

        classes = np.empty(size, dtype=np.int32)
        for number, members in enumerate(nx.strongly_connected_components(_graph(size, source, target))):
            classes[list(members)] = number
        return classes
    first = np.arange(size) == 0
    if (
        len(source) >= _NUMBA_EDGES
        and reachable(source, target, first).all()
        and reachable(target, source, first).all()
    ):
        return np.zeros(size, dtype=np.int32)
    from scipy.sparse.csgraph import connected_components

    return connected_components(_matrix(size, source, target), connection="strong")[1]


def connected_parts(size: int, source: Indices, target: Indices) -> Indices:
    """For each state, the number of its component when edges run both ways."""
    return communicating_classes(size, np.concatenate([source, target]), np.concatenate([target, source]))


def grouped(labels: Indices) -> dict[int, Indices]:
    """The positions of each label."""
    order = np.argsort(labels, kind="stable")
    values, firsts = np.unique(labels[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, firsts[1:]), strict=False))


def _graph(size: int, source: Indices, target: Indices) -> "nx.DiGraph":
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(range(size))
    graph.add_edges_from(zip(source.tolist(), target.tolist(), strict=True))
    return graph


def _matrix(size: int, source: Indices, target: Indices) -> Any:
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(source), dtype=bool), (source, target)), shape=(size, size))
