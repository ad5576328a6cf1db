"""The long run of independent groups: the product of theirs, unless fixed times keep them in step."""

import numpy as np

from relc.compiler.numeric.engine import Engine
from relc.compiler.plants.engine import PlantEngine
from relc.compiler.plants.groups import Groups
from relc.compiler.plants.means import NUMPY, as_value, mean_of, structure_function, with_errors
from relc.compiler.point.values import Values
from relc.dsl.syntax import Expr, is_condition
from relc.runtime.arrays import Array, Indices
from relc.runtime.chains.graphs import closed_classes, communicating_classes
from relc.runtime.problems import TimeValue
from relc.runtime.process.process import Process, doubt


def long_run_mean(plant: PlantEngine, values: Values, expression: Expr, counts_entries: bool) -> TimeValue:
    """The share of time in a condition or the rate of entries into it, or the average of a number."""
    found = structure_function(plant, values, [expression], _in_step(plant, plant.splitting.read_by(expression)))
    engines, (root,) = [plant.within(groups) for groups in found.levels], found.roots
    chances = [class_shares(engine, classes) for engine, classes in zip(engines, found.classes, strict=True)]
    if not counts_entries:
        return as_value(mean_of(found, root, chances, is_condition(expression)), is_condition(expression))
    flows = []
    for level, engine in enumerate(engines):
        moves = found.moves(level, engine.space.process.source, engine.space.process.target)
        flows.append({move: _amount(engine, edges, is_by_edge=True).cumsum()[:, None] for move, edges in moves.items()})
    rate = found.diagram.entry_rate(root, chances, flows, float, NUMPY) + np.zeros((2, 1))
    return as_value(np.array([rate, 0 * rate]), is_share=False)


def class_shares(engine: Engine, classes: Indices) -> Array:
    shares = [_amount(engine, np.flatnonzero(classes == k), is_by_edge=False) for k in range(classes.max() + 1)]
    return with_errors(*np.transpose(shares)[..., None])


def _amount(engine: Engine, places: Indices, is_by_edge: bool) -> Array:
    """A share of time or a flow, and its error."""

    def measure(time: Array, flow: Array) -> float:
        return float((flow if is_by_edge else time)[places].sum() / time.sum())

    found = engine.balance
    with engine.naming_clocks():
        value = measure(found.time, found.flow)
        return np.array([value, value * found.error + doubt(found.alternatives, value, measure)])


def _in_step(plant: PlantEngine, groups: Groups) -> Groups:
    """Those that must be solved together. One periodic group alone does no harm."""
    periodic = frozenset(k for k in groups if _may_be_periodic(plant.within(frozenset([k])).space.process))
    return periodic if len(periodic) > 1 else frozenset()


def _may_be_periodic(process: Process) -> bool:
    """False if each closed class has a move at a random time, after which no clock with an atom keeps its age."""
    atomic = {clock for clock, law in enumerate(process.laws) if law.atoms.keys() - {0.0}}
    if not atomic:
        return False
    # A clock that cannot end early may always lose its race.
    is_free = np.array([*(not law.atoms and law.support[0] == 0 for law in process.laws), True])
    is_alone = np.array([*(sum(law.atoms.values()) < 1 - 1e-9 for law in process.laws), True])
    alone = process.clocks_in(process.running[process.source]) == 1
    is_random = is_free[process.clock] | (is_alone[process.clock] & alone)
    forgets = np.array([clocks.isdisjoint(atomic) for clocks in process.clock_sets])[process.kept]
    classes = communicating_classes(process.size, process.source, process.target)
    mixes = np.bincount(classes[process.source[is_random & forgets]], minlength=classes.max() + 1) > 0
    return bool((closed_classes(classes, process.source, process.target) & ~mixes & (np.bincount(classes) > 1)).any())
