"""The free layout of the papers' models and of seeded ones like them: its CPU time, and the faults in its pictures."""

import re
import sys
import time
from pathlib import Path

import networkx as nx
from processes import SPECS

import relc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from diagram_faults import faults, type_size
from diagram_models import paper_like

PAPERS = ("boilers_1", "boilers_2", "id_fans", "power_factor", "plant_fans", "gas_turbines")
SEEDS = {12: range(100, 110), 20: range(100, 106), 40: range(100, 105)}  # by the number of states


def measure(name: str, text: str) -> bool:
    """Whether it is clean and in time."""
    diagram = relc.loads(text).diagram()
    graph = nx.Graph(re.findall(r"(?m)^(\w+) -> (\w+)", text))
    started = time.process_time()
    _ = diagram.dot
    seconds, svg = time.process_time() - started, diagram.render("svg")
    found, size, is_few = faults(svg), type_size(svg), len(graph) <= 20
    crossings = found.pop("crossings", 0)
    allowed = 0 if is_few and nx.is_planar(graph) else len(graph) // 4
    is_clean = not found and crossings <= allowed and size >= (8 if is_few else 6)
    ratio = seconds / (2 if len(graph) <= 12 else 10)
    verdict = "clean" if is_clean else f"not clean {found or ''}"
    print(f"{name:14}{len(graph):3} states {crossings:2} crossings {size:4.1f} pt {seconds:4.1f} s", end=" ")
    print(f"({ratio:.2f} of the target) {verdict}", flush=True)
    return is_clean and ratio < 1


if __name__ == "__main__":
    _ = relc.loads(paper_like(4, 0)).diagram().dot  # loads the loops, or compiles them
    texts = {name: re.sub(r"\bat [\d.]+, [\d.]+", "", (SPECS / f"{name}.rel").read_text("utf-8")) for name in PAPERS}
    texts |= {f"like_{states}_{seed}": paper_like(states, seed) for states, seeds in SEEDS.items() for seed in seeds}
    passed = sum(measure(name, text) for name, text in texts.items())
    print(f"{passed} of {len(texts)} are clean and in time")
    sys.exit(passed < len(texts))
