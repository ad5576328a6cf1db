"""What a reader would stumble on in a diagram, measured on its SVG with no code of the layout. Lengths are in pt."""

import re
from collections import Counter
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from scipy.spatial import KDTree


def type_size(svg):
    """Of the text, once the drawing is shrunk to 6.5 by 8.5 inches."""
    width, height = (float(ElementTree.fromstring(svg).get(side)[:-2]) for side in ("width", "height"))
    return 12 * min(1, 6.5 * 72 / width, 8.5 * 72 / height)


def faults(svg):
    """The counts that are not 0. The legend and the initial arrow have spaces in their names, and are left out."""
    states, arrows, labels = {}, {}, {}
    for group in ElementTree.fromstring(svg).iterfind(".//{*}g[@class]"):
        name = group.findtext("{*}title")
        if group.get("class") == "node" and " " not in name:
            states[name] = _outline(group[1])
        elif group.get("class") == "edge" and " " not in name:
            arrows[name] = _outline(group[1])
            labels[name] = np.vstack([_text_box(text) for text in group.iterfind("{*}text")])
    found = Counter()
    for first, second in combinations(arrows.values(), 2):
        found["crossings"] += (_straddles(first[::3], second[::3]) & _straddles(second[::3], first[::3]).T).sum()
        found["merged"] += (_gaps(first, second) < 3).sum() > 20
    for name, arrow in arrows.items():
        label, others = labels[name], [other for other in arrows if other != name]
        strangers = [states[state] for state in states if state not in name.split("->")]
        found["grazed"] += any(_gaps(arrow, state).min() < 5 for state in strangers)
        found["struck"] += _gaps(label, np.vstack([*states.values(), *map(labels.get, others)])).min() < 1
        nearest = _gaps(label, np.vstack([arrows[other] for other in others])).min()
        found["doubtful"] += nearest < _gaps(label, arrow).min() + 2
    return {fault: int(count) for fault, count in found.items() if count}


def _straddles(line, other):
    """For each piece of the line, which pieces of the other have an end on each side of it."""
    along, apart = np.diff(line, axis=0)[:, None], other - line[:-1, None]
    return np.diff(along[..., 0] * apart[..., 1] > along[..., 1] * apart[..., 0], axis=1)


def _gaps(points, line):
    return KDTree(line).query(points)[0]


def _outline(element):
    if element.tag.endswith("ellipse"):
        x, y, across, down = (float(element.get(key)) for key in ("cx", "cy", "rx", "ry"))
        turn = np.linspace(0, 2 * np.pi, 60)
        return _dotted(np.c_[x + across * np.cos(turn), y + down * np.sin(turn)])
    corners = np.array(re.findall(r"-?[\d.]+", element.get("points") or element.get("d")), float).reshape(-1, 2)
    if element.tag.endswith("path"):
        curves = Path(corners, [Path.MOVETO] + [Path.CURVE4] * (len(corners) - 1)).iter_bezier()
        corners = np.vstack([curve(np.linspace(0, 1, 20)) for curve, _ in curves])
    return _dotted(corners)


def _text_box(text):
    half = TextPath((0, 0), text.text, size=12).get_extents().width / 2
    corners = np.array([(-half, 0), (half, 0), (half, -9), (-half, -9), (-half, 0)])
    return _dotted(corners + np.array([text.get("x"), text.get("y")], float))


def _dotted(corners):
    """A point for each unit of length."""
    along = np.r_[0, np.hypot(*np.diff(corners, axis=0).T).cumsum()]
    return np.column_stack([np.interp(np.arange(0, along[-1]), along, axis) for axis in corners.T])
