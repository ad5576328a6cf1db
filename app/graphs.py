"""A networkx graph of states as .rel text, so that it is checked just as a file is."""

import numbers
from collections.abc import Hashable, Iterable, Mapping
from fractions import Fraction
from typing import Any

import networkx as nx

from relc.dsl.diagnostics import RelcError, error
from relc.dsl.parser import parse_fragment
from relc.dsl.printer import quoted, show
from relc.dsl.syntax import Name
from relc.dsl.writer import label_name

# Other attributes are the user's own business, but ignoring one of these would silently give another model.
_MISSPELLINGS = {"restart": "restarts", "hold": "holds", "event": "events", "count": "events", "probability": "prob"}


def graph_text(graph: "nx.DiGraph", declarations: str) -> str:
    if not isinstance(graph, nx.DiGraph):
        raise error(f"a model needs a directed graph, not a {type(graph).__name__}", help="use `networkx.MultiDiGraph`")
    keeps_names = len(set(map(str, graph))) == len(graph) and all(_is_state_id(str(node)) for node in graph)
    ids = {node: str(node if keeps_names else k) for k, node in enumerate(graph)}
    initial = graph.graph.get("initial")
    if initial is not None and initial not in graph:
        raise error(f"the initial state {initial!r} is not in the graph", help='set `graph.graph["initial"]` to a node')
    states = [
        _state(node, ids[node], {"description": "" if keeps_names else node, **data}, node == initial)
        for node, data in graph.nodes(data=True)
    ]
    transitions = [f"{ids[i]} -> {ids[j]} {_firing(f'edge {(i, j)!r}', data)}" for i, j, data in graph.edges(data=True)]
    title = f"model {quoted(str(graph.name))}" if graph.name else ""
    blocks = [title, graph.graph.get("declarations", ""), declarations, "\n".join(states), "\n".join(transitions)]
    return "\n\n".join(block.strip() for block in blocks if block.strip()) + "\n"


def _state(node: Hashable, identifier: str, data: Mapping[str, Any], is_initial: bool) -> str:
    owner = f"node {node!r}"
    _refuse_misspellings(owner, data)
    description = str(data["description"])
    words = ["state", identifier, description and quoted(description), "initial" * is_initial]
    if (at := data.get("at")) is not None:
        if isinstance(at, str) or not isinstance(at, Iterable) or len(at := tuple(at)) != 2:
            raise error(f"`at` on {owner} is not a column and a row", help="give it two numbers, as in `at=(2, 1)`")
        words.append(f"at {_formula(owner, at[0])}, {_formula(owner, at[1])}")
    labels = _names(owner, map(label_name, _several(data.get("labels"))))
    return " ".join(filter(None, [*words, _clause("hold", owner, data.get("holds"))])) + (labels and f": {labels}")


def _firing(owner: str, data: Mapping[str, Any]) -> str:
    _refuse_misspellings(owner, data)
    rate, clock, prob = (data.get(key) for key in ("rate", "clock", "prob"))
    if [rate is not None, clock is not None, bool(data.get("now"))].count(True) != 1 or None not in (rate, prob):
        fix = 'give it `rate=0.01`, or else `clock="g"` or `now=True` and perhaps `prob=0.9`'
        raise error(f"{owner} needs either a `rate` or a `clock`, and a `prob` goes with a clock", help=fix)
    if rate is not None:
        words = [f"rate {_formula(owner, rate)}"]
    else:
        chance = "1" if prob is None else _formula(owner, prob)
        words = ["now" if clock is None else f"on {_names(owner, [str(clock)])}", f"prob {chance}" * (chance != "1")]
    words += [_clause("restart", owner, data.get("restarts")), _clause("count", owner, data.get("events"))]
    return " ".join(filter(None, words))


def _formula(owner: str, value: Any) -> str:
    is_decimal = isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral | Fraction)
    text = repr(float(value)) if is_decimal else str(value)
    parse_fragment(owner, text, "expression")  # so that it cannot run on into the rest of the line
    return " ".join(line.partition("#")[0].strip() for line in text.splitlines())


def _clause(keyword: str, owner: str, names: Any) -> str:
    listed = _names(owner, _several(names))
    return listed and f"{keyword} {listed}"


def _several(names: Any) -> list[str]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [str(names)] if names else []
    return sorted(map(str, names)) if isinstance(names, set | frozenset) else list(map(str, names))


def _names(owner: str, names: Iterable[str]) -> str:
    names = list(names)
    for name in names:
        if not _is_name(name):
            raise error(
                f"{name!r} on {owner} is not a name", help="use letters, digits and `_`; give several as a list"
            )
    return ", ".join(names)


def _is_state_id(text: str) -> bool:
    return (text.isascii() and text.isdigit()) or _is_name(text)


def _is_name(text: str) -> bool:
    try:
        parsed = parse_fragment("", text, "expression")
    except RelcError:
        return False
    return isinstance(parsed, Name) and show(parsed) == text


def _refuse_misspellings(owner: str, data: Mapping[str, Any]) -> None:
    for key in _MISSPELLINGS.keys() & data.keys():
        raise error(f"{owner} has the attribute `{key}`", help=f"call it `{_MISSPELLINGS[key]}`")
