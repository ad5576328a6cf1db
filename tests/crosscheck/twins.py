"""Cases written with the forms that are short for something else. The reference sees only the plain edges."""

import random
from dataclasses import fields, replace

from crosscheck.models import Case, random_case


class ByName(Case):
    """The state is a named value. A second variable, with the names in another order, holds the state before."""

    def _variables(self):
        names = [f"s{state}" for state in range(self.size)]
        yield f"var now: {', '.join(names)}"
        yield f"var before: {', '.join(random.Random(self.order).sample(names, self.size))} = s0"
        yield from [f"label detour = {self._among([self.detour])}", f"label failed = {self._among(self.failed)}"]
        yield "label up = not failed"
        yield from (f"hold g{clock} when s{state} == now" for state, clock in sorted(self.holds))

    def _among(self, states):
        return " or ".join(f"now == s{state} and before == now" for state in sorted(states))

    def _move(self, edge):
        target = f"if(now != before, before, s{edge.target})"
        return f"when now == s{edge.source} -> now = {target}, before = if(now == before, s{edge.target}, now)"


def _recast(kind, case, **changes):
    return replace(kind(**{field.name: getattr(case, field.name) for field in fields(Case)}), **changes)


TWINS = {
    "names": lambda seed: _recast(ByName, random_case(seed), form="rules"),
}
