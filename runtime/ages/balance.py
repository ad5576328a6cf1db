"""The balance of an unrolled process at one level of refinement.

GMRES (Saad and Schultz, 1986) solves for the flows through the ports that are not local, which are the chain embedded
at the starts of ages. Between its runs, aggregation (Koury, McAllister and Stewart, 1984) finds the weight of each
state without subtraction, so that rare states keep their digits.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from relc.runtime.ages.equations import Axes, ForwardEquations
from relc.runtime.ages.factors import inner_factors, whole_factors
from relc.runtime.ages.spans import AgedProcess
from relc.runtime.arrays import Array
from relc.runtime.choice import Choice
from relc.runtime.errors import NotConverged
from relc.runtime.longrun.embedded_chain import markov_chain
from relc.runtime.process.process import Balance, Process

_TINY = 1e-290
_ROUNDS, _FEW_STEPS, _MOST_STEPS = 4, 50, 200
_FEW_PORTS = 2500
_RESIDUAL, _LEAK = 3e-14, 1e-9


def aged_balance(process: Process, axes: Axes, choice: Choice) -> Balance:
    """For a process whose states all communicate."""
    assert isinstance(process, AgedProcess)
    equations = ForwardEquations(process, axes)
    if not len(equations.port):  # no age ever starts, so none runs
        time = _shares(process, np.ones(process.size), process.weight, choice)
        return Balance(time, time[process.source] * process.weight)
    inner = inner_factors(equations)
    is_far = ~equations.is_local
    entering, leaving = equations.entering.T.tocsr()[:, is_far], equations.leaving.T.tocsr()[is_far]
    port = equations.port[is_far]
    # A state whose inflow underflows must still show how fast it is left, or it would hold what trickles in.
    trickle = np.full(process.size, 1e10 * _TINY) @ equations.fresh

    def aggregated(flows: Array) -> tuple[Balance, Array]:
        amounts = inner.solve(entering @ flows + trickle)
        # What is truly 0 comes out as a small amount of either sign.
        time, flow = np.maximum(abs(amounts @ equations.time), _TINY), amounts @ equations.flow
        factors = _shares(process, time, flow, choice) / time
        found = Balance(time * factors, abs(flow) * factors[process.source])
        return found, leaving @ (amounts * factors[equations.state])

    def passed(flows: Array) -> Array:
        return leaving @ inner.solve(entering @ flows)

    _, flows = aggregated(entering.T @ equations.time.sum(axis=1))
    is_few = len(flows) <= _FEW_PORTS
    for attempt in range(_ROUNDS):
        scale = np.full(port[-1] + 1, _TINY)
        np.maximum.at(scale, port, abs(flows))
        improved, steps = _fixed_point(passed, flows, scale[port], _FEW_STEPS if is_few else _MOST_STEPS)
        if not steps:
            break
        if steps == _FEW_STEPS and is_few and not attempt:
            # One age that sees many renewals of another slows GMRES down, but not inverse iteration.
            whole = whole_factors(equations, 0.0, _LEAK)
            for _ in range(3):
                improved = leaving @ whole.solve(entering @ improved) * _LEAK
        _, flows = aggregated(improved)
    if not abs(passed(flows) - flows).sum() <= _LEAK * abs(flows).sum():
        raise NotConverged("the balance of the clocks' ages did not converge; `relc simulate` can estimate it")
    return aggregated(flows)[0]


def _fixed_point(passed: Callable[[Array], Array], guess: Array, scale: Array, most: int) -> tuple[Array, int]:
    """The flows that one more passage through the ports leaves as they are, and the steps taken to find them."""
    guess = guess / scale
    tolerance = _RESIDUAL * float(np.linalg.norm(guess))
    steps: list[float] = []

    def loss(flows: Array) -> Array:
        return flows - passed(flows * scale) / scale

    if np.linalg.norm(residual := -loss(guess)) > 10 * tolerance:
        # The second term rules out a change in the flows' common factor.
        anchor = guess / (guess @ guess)
        operator = LinearOperator((len(guess),) * 2, lambda v: loss(v) + guess * (anchor @ v), dtype=float)
        limits = {"rtol": 0, "atol": tolerance, "restart": most, "maxiter": 1}
        guess = guess + gmres(operator, residual, callback=steps.append, callback_type="pr_norm", **limits)[0]
    return guess * scale, len(steps)


def _shares(process: Process, time: Array, flow: Array, choice: Choice) -> Array:
    """Of time, in the Markov chain with the rates that some amounts imply.

    A negative flow runs once forward and twice back. If it only ran back, its source could be left with no way out.
    """
    back = flow < 0
    source, target = np.append(process.source, process.target[back]), np.append(process.target, process.source[back])
    rates = np.maximum(np.append(abs(flow), -2 * flow[back]) / time[source], _TINY)
    weights = choice.solve(markov_chain(process.start, source, target, rates)).time
    return weights / weights.sum()
