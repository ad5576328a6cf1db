"""The stationary vector of a large Markov chain, by whichever method should cost least."""

from contextlib import suppress

import numpy as np

from relc.runtime.arrays import ROUNDING, Array, Indices, Stationary
from relc.runtime.chains.aggregation import FLOOR, SweptChain
from relc.runtime.chains.compiled_loops import SPLIT, inflows
from relc.runtime.chains.gauss_seidel import iterate
from relc.runtime.chains.orders import by_dissection, by_minimum_degree
from relc.runtime.chains.searches import hubs, levels
from relc.runtime.chains.sparse_elimination import EliminationPlan
from relc.runtime.errors import NotConverged, NumericError, TooMuchFill

FULL_BUDGET = 6e10  # edges visited: about a minute
_USUAL_SWEEPS = 400  # elimination is the first choice if it costs less than these
_IMPORT = 5e8  # what loading scipy costs
_WIDE = 8000  # states at one distance from the start; beyond this, elimination is out of the question


def stationary_large(size: int, source: Indices, target: Indices, weight: Array, root: int) -> Stationary:
    """Elimination is exact however stiff the chain, but fills in where it is wide. There, iteration does well.

    The iteration may spend what elimination would, so a wrong choice at most doubles the time.
    """
    chain = SweptChain(inflows(size, source, target, weight, SPLIT))
    chain.time[root] = 1.0
    chain.smooth(1, pinned=root)
    width, usual = _width(chain, root), _USUAL_SWEEPS * chain.cost
    has_few_edges, guess = len(source) <= 2.5 * size, width**3 / 4 if width else 2 * usual
    if guess > usual and not has_few_edges:
        with suppress(NotConverged):
            return _iterated(chain, min(guess, FULL_BUDGET / 4))
    plan = None
    if may_eliminate := width <= _WIDE or has_few_edges:
        chain.smooth(4)
        plan = _plan(source, target, by_dissection(size, source, target, int(chain.time.argmax())))
    # The other order can take very long to find where there are many edges, so there it is the last resort.
    if has_few_edges and (not plan or plan.cost > _IMPORT + 4 * usual):
        plans = filter(None, (plan, _plan(source, target, by_minimum_degree(size, source, target))))
        plan = min(plans, key=lambda plan: plan.cost, default=None)
    # Sweeps cross a plane grid, with its four edges a state, more slowly than a chain of more dimensions.
    if not plan or plan.cost > (4 if len(source) < 4.5 * size else 1) * usual:
        try:
            return _iterated(chain, min(plan.cost, FULL_BUDGET) if plan else FULL_BUDGET)
        except NotConverged as failure:
            if not plan and may_eliminate and not has_few_edges:
                plan = _plan(source, target, by_minimum_degree(size, source, target))
            if not plan:
                advice = "and the chain is too wide to eliminate; `relc simulate` may serve"
                raise NumericError(f"{failure}, {advice}") from None
    del chain
    try:
        weights = plan.stationary(weight)
    except NumericError:  # which rates underflow depends on the order
        if not (plan := _plan(source, target, by_minimum_degree(size, source, target))):
            raise
        weights = plan.stationary(weight)
    return Stationary(weights, ROUNDING * np.sqrt(size) / 10, "sparse elimination")


def _width(chain: SweptChain, root: int) -> int:
    """The most states at one distance from a root: about the size of an elimination's largest front. 0 if unknown."""
    first, source, _ = chain.edges
    is_hub = hubs(first, len(chain.time))
    found, width = levels(first, source, is_hub, np.array([is_hub.argmin() if is_hub[root] else root]), _WIDE)
    return width if width > _WIDE or len(found) > len(chain.time) / 2 else 0


def _iterated(chain: SweptChain, budget: float) -> Stationary:
    error = iterate(chain, budget)
    time = np.where(chain.time > 1e20 * FLOOR, chain.time, 0)
    return Stationary(time, error, "Gauss-Seidel iteration")


def _plan(source: Indices, target: Indices, order: Indices) -> EliminationPlan | None:
    with suppress(TooMuchFill):
        return EliminationPlan(source, target, order)
    return None
