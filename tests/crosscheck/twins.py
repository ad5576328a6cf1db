"""Cases written with the forms that are short for something else. The reference sees only the plain edges."""

import random
import re
import tempfile
from dataclasses import fields, replace
from functools import cache
from pathlib import Path

from crosscheck.models import Case, random_case
from crosscheck.plants import random_plant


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


class ThroughInstants(Case):
    """Every move passes two states that are left at once, and may loop between them. The first of them is `failed`.

    Some cases start at random in state 0 or in a copy of it.
    """

    @property
    def starts_at_random(self):
        return self.order % 4 == 3

    @property
    def counts_in_loops(self):
        return "now prob 7 count visit" in self.text({})

    def text(self, measures):
        rng, plain = (
            random.Random(self.order),
            _recast(Case, self, edges=(), form="states", restarts_all=False, order=0),
        )
        lines = [line for line in plain.text({}).splitlines() if not line.startswith("state")]
        states = [(s, self.held(s), s in self.failed, s == self.detour) for s in range(self.size)]
        states += [(self.size, *states[0][1:]), (self.size + 1, (), True, True)]  # the copy, and the start
        moves = [(self.size + 1, 0, "now prob 2"), (self.size + 1, self.size if self.starts_at_random else 0, "now")]
        for edge in self.edges:
            first, second = len(states), len(states) + 1
            states += [(first, (), True, False), (second, (), False, True)]
            weight = edge.form.format(edge.parameter)
            trigger = f"rate {weight}" if edge.clock is None else f"on g{edge.clock} prob {weight}"
            moves += [(source, first, trigger) for source in [edge.source] + [self.size] * (edge.source == 0)]
            restarts = f" restart {', '.join(f'g{c}' for c in edge.restarts)}" * bool(edge.restarts)
            count = " count visit" * edge.counted
            forth, back, out = rng.choice(
                [
                    (f"now{restarts}", None, f"now prob horizon{count}"),
                    (f"now{restarts}", f"now prob 7{count}", "now prob 7"),  # once round, in the mean
                    ("now prob 5", f"now prob 3{restarts}", f"now{restarts}{count}"),
                ]
            )
            moves += [(first, second, forth), (second, edge.target, out)] + [(second, first, back)] * bool(back)
        lines += (self._explicit if self.form == "states" else self._by_rules)(states, moves)
        return "\n".join([*lines, "label up = not failed", *(f"measure {k} = {x}" for k, x in measures.items())])

    def _explicit(self, states, moves):
        for state, held, failed, detour in states:
            traits = " initial" * (state == self.size + 1) + "".join(f" hold g{clock}" for clock in sorted(held))
            yield f"state {state}{traits}: some{', failed' * failed}{', detour' * detour}"
        yield from (f"{source} -> {target} {firing}" for source, target, firing in moves)

    def _by_rules(self, states, moves):
        yield f"var x: 0..{len(states)} = {self.size + 1}"
        for name, k in (("failed", 2), ("detour", 3)):
            yield f"label {name} = {' or '.join(f'x == {state[0]}' for state in states if state[k])}"
        yield from (f"hold g{clock} when x == {state}" for state, held, *_ in states for clock in sorted(held))
        yield from (f"when x == {source} -> x = {target} {firing}" for source, target, firing in moves)
        yield f"when x > {self.size} -> x = 0 rate 1"  # which never fires


def _through_instants(seed):
    return _recast(ThroughInstants, random_case(seed), form=["states", "rules"][seed // 4 % 2])


class Included(Case):
    """The case is a file with wrong values and laws. A second model includes it, and gives the right ones."""

    def text(self, measures):
        right = _recast(Case, self).text({})
        wrong = re.sub(r"(?m)^(clock g0) ~ .*", r"\1", re.sub(r"(?m)^(param (?!size)\w+) = .*", r"\1 = 0.5", right))
        path = Path(_folder().name) / f"{abs(hash(wrong))}.rel"
        path.write_text(wrong, encoding="utf-8")
        lines = [f"param {name} = {value}" for name, value in self.values.items()]
        given = ", ".join(f"{name}={name}" for name in self.values)
        lines += [f"clock g ~ {self.laws[0].text.format(a='a0')}", f'part it = model("{path}", {given}, g0=g)']
        lines += ["label up = it", "label detour = it.detour"]
        return "\n".join(lines + [f"measure {k} = {x.replace('visit', 'it.visit')}" for k, x in measures.items()])


@cache
def _folder():
    return tempfile.TemporaryDirectory()


def _recast(kind, case, **changes):
    return replace(kind(**{field.name: getattr(case, field.name) for field in fields(Case)}), **changes)


TWINS = {
    "names": lambda seed: _recast(ByName, random_case(seed), form="rules"),
    "included": lambda seed: _recast(Included, random_case(seed)),
    "units": random_plant,
    "instants": _through_instants,
}
