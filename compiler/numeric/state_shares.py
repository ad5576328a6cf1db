"""Each state's share of time in the long run."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.engine import Engine, refusing
from relc.compiler.point.values import Values
from relc.compiler.rules.listing import listed
from relc.dsl.arithmetic import Real
from relc.dsl.diagnostics import RelcError
from relc.runtime.choice import Choice
from relc.runtime.process.process import doubt

_MOST_NUMBERED_ALIKE = 2000  # more than any diagram or derivation takes


class StateShare(NamedTuple):
    name: str
    description: str
    share: float
    error: float


def state_shares(structure: Structure, given: Mapping[str, Real], choice: Choice) -> list[StateShare]:
    with suppress(RelcError):  # so that a state has the number that diagrams give it, even if a rate is 0
        structure = listed(structure, _MOST_NUMBERED_ALIKE, "", given)
    engine = Engine(structure, Values(structure.model, given), choice)
    with refusing(None, choice), engine.naming_clocks():
        found = engine.balance
        shares = found.time / (whole := found.time.sum())
        errors = 2 * found.error * shares
        for state in range(len(shares)) if found.alternatives else ():
            errors[state] += doubt(found.alternatives, shares[state], lambda time, _, k=state: time[k] / whole)  # type: ignore[misc]
    if states := structure.model.states:
        names = [(name, state.description) for name, state in states.items()]
    else:
        names = [(str(state), engine.space.state_name(state)) for state in range(len(shares))]
    return [StateShare(*name, *numbers) for name, numbers in zip(names, np.c_[shares, errors].tolist(), strict=True)]
