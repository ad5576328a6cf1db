"""Each part has its own copy of a clock. Copies that never meet can be one clock again, as a paper has one g(t)."""

from collections import Counter
from dataclasses import replace

from relc.compiler.graphs.regeneration import Structure
from relc.dsl.model import Model, Transition


def with_shared_clocks(structure: Structure) -> Model:
    model = structure.model
    originals = {name: clock.original or name for name, clock in model.clocks.items()}
    alive = {state: (*structure.running[state], *structure.paused[state]) for state in model.states}
    meeting = {name for clocks in alive.values() for name, n in Counter(map(originals.get, clocks)).items() if n > 1}
    shared = {name: name if original in meeting else original for name, original in originals.items()}

    def renamed(move: Transition) -> Transition:
        before = {shared[clock] for clock in alive[move.source] if clock != move.clock}
        fresh = (shared[clock] for clock in alive[move.target] if clock not in structure.kept[move])
        restarts = tuple(clock for clock in fresh if clock in before)
        return replace(move, clock=move.clock and shared[move.clock], restarts=restarts)

    states = {
        name: state._replace(holds=tuple(shared[clock] for clock in structure.paused[name]))
        for name, state in model.states.items()
    }
    return replace(model, states=states, transitions=tuple(map(renamed, model.transitions)))
