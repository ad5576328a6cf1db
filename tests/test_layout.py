"""Where a diagram's states, arrows and labels go when the model does not say."""

import re

import pytest
from diagram_faults import faults, type_size
from diagram_models import paper_like

import relc


def without_places(path):
    return relc.loads(re.sub(r"\bat [\d.]+, [\d.]+", "", path.read_text("utf-8")))


def grid(size):
    cells = [(x, y) for x in range(size) for y in range(size)]
    arrows = [(a, b) for a in cells for b in cells if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1]
    lines = [f"state s{x}{y}: up" for x, y in cells] + ["s{}{} -> s{}{} rate 1".format(*a, *b) for a, b in arrows]
    return "\n".join(lines)


def test_the_count_sees_each_fault():
    svg = """<svg xmlns="http://www.w3.org/2000/svg">
    <g class="node"><title>c</title><ellipse cx="150" cy="22" rx="20" ry="20"/></g>
    <g class="edge"><title>a->b</title><path d="M0,0C0,0 200,0 200,0"/><text x="130" y="22">struck</text></g>
    <g class="edge"><title>a->c</title><path d="M0,2C0,2 50,2 50,2"/><text x="20" y="-4">doubtful</text></g>
    <g class="edge"><title>d->e</title><path d="M80,-90C80,-90 80,50 80,50"/><text x="90" y="-70">λ</text></g>
    </svg>"""
    assert faults(svg) == dict.fromkeys(("crossings", "merged", "grazed", "struck", "doubtful"), 1)


@pytest.mark.parametrize("name", ["boilers_1", "boilers_2", "id_fans", "power_factor", "plant_fans"])
def test_a_paper_s_diagram_is_clean(spec, name):
    svg = relc.load(spec(name)).diagram().render("svg")
    found = faults(svg)
    assert found.pop("crossings", 0) <= (4 if name == "plant_fans" else 0)  # that one is not planar
    assert (found, type_size(svg) >= 8) == ({}, True)


def test_a_model_of_their_kind_is_clean():
    assert faults(relc.loads(paper_like(12, seed=1)).diagram().render("svg")) == {}


def test_the_turbines_need_no_hand_and_their_blocks_are_alike(spec):
    diagram = without_places(spec("gas_turbines")).diagram()
    svg, at = diagram.render("svg"), {int(name): complex(*place) for name, place in diagram._places.items()}
    found = faults(svg)
    assert found.pop("crossings", 0) < 9  # as placed by hand
    assert (found, type_size(svg) >= 6) == ({}, True)
    assert [at[k + 13] - at[k] for k in range(26)] == pytest.approx([at[13] - at[0]] * 26)
    assert at[0].real == min(place.real for place in at.values())


def test_a_lattice_is_drawn_as_one_from_the_top_left():
    places = relc.loads(grid(3)).diagram()._places
    assert places["s00"] == (1, 1)
    assert sorted(places.values()) == [(x, y) for x in (1, 2, 3) for y in (1, 2, 3)]


def test_the_two_boilers_are_mirror_images(spec):
    at = relc.load(spec("boilers_1")).diagram()._places
    for left, right in ("23", "45"):
        assert (at[left][0] + at[right][0], at[left][1]) == (2 * at["0"][0], at[right][1])


def test_its_own_places_give_the_same_picture_and_tikz_has_them_too():
    text = paper_like(7, seed=2)
    free = relc.loads(text).diagram()
    places = free._places
    pinned = re.sub(r'state (\d+) "[^"]*"', lambda state: "{} at {}, {}".format(state[0], *places[state[1]]), text)
    assert relc.loads(pinned).diagram().dot == free.dot
    in_tikz = re.findall(r"\(s(\d+)\) at \((.*?), (.*?)\)", free.render("tex").decode())
    assert {name: (float(x), float(y)) for name, x, y in in_tikz} == places


def test_a_pin_where_the_state_already_is_moves_nothing():
    text = paper_like(7, seed=2)
    places = relc.loads(text).diagram()._places
    pinned = re.sub(r'state 3 "[^"]*"', lambda state: "{} at {}, {}".format(state[0], *places["3"]), text)
    assert relc.loads(pinned).diagram()._places == places
