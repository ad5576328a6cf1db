"""The engine that a model needs at a point."""

from functools import lru_cache

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.engine import Engine, choice_of
from relc.compiler.numeric.measures import Measures
from relc.compiler.plants.groups import splitting_of
from relc.compiler.point.conditions import process_parameters
from relc.compiler.point.values import Values
from relc.dsl.dependencies import needed_by
from relc.dsl.model import Model, Rule, Transition
from relc.runtime.arrays import ROUNDING
from relc.runtime.choice import Choice
from relc.runtime.process.process import Process


class Engines:
    """Keeps the last engine for points that differ only in what leaves the process alone: times and prices."""

    def __init__(self, structure: Structure, choice: Choice | None = None) -> None:
        self.structure, self.choice = structure, choice or choice_of(None)
        self.parameters = process_parameters(structure.model)
        self._splitting = splitting_of(structure.model)
        self._last: tuple[object, Engine] | None = None
        self._twin: Engine | None = None

    def at(self, values: Values) -> Engine:
        key = [values.failure(name) or values[name] for name in self.parameters]
        if self._last is None or self._last[0] != key:
            self._last = self._twin = None  # two large models need not be held at once
            self._last = key, self._new(values)
        return self._last[1]

    def beside(self, engine: Engine, shifted: Values) -> Engine:
        """For the last point with shifted values: a second engine only if a rate or law cancels, and so moves."""
        if not self._twin:
            may_move = _uses_laws_in_formulas(shifted.model)
            other = self._new(shifted) if may_move else engine
            is_same = other is engine or (not self._splitting and _is_close(engine.space.process, other.space.process))
            self._twin = engine if is_same else other
        return self._twin

    def measures(self, engine: Engine, values: Values) -> Measures:
        if not self._splitting:
            return Measures(engine, values)
        from relc.compiler.plants.measures import PlantMeasures

        return PlantMeasures(engine, values)

    def _new(self, values: Values) -> Engine:
        if self._splitting:
            from relc.compiler.plants.engine import PlantEngine

            engine: Engine = PlantEngine(self.structure, values, self.choice.afresh(), self._splitting)
        else:
            engine = Engine(self.structure, values, self.choice.afresh())
        engine.validate()
        return engine


@lru_cache(maxsize=8)
def _uses_laws_in_formulas(model: Model) -> bool:
    """Whether a rate, a prob or a running clock's law needs a `mean` or `laplace`."""
    edges: list[Transition | Rule] = [*model.transitions, *model.rules]
    laws = (model.clocks[clock].law for clock in {edge.clock for edge in edges if edge.clock})
    used = [*{edge.weight for edge in edges}, *(value for law in laws if law for value in law.expressions())]
    return not model.clocks.keys().isdisjoint(needed_by(model, used))


def _is_close(process: Process, other: Process) -> bool:
    is_alike = process.weight.shape == other.weight.shape and process.laws == other.laws
    return is_alike and np.allclose(process.weight, other.weight, rtol=4 * ROUNDING, atol=0)
