"""relc against Storm on plants of 1e3 to 1e6 states: whole processes, with time, peak memory and error."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from plant_family import model_text, reference
from processes import ENVIRONMENT, RELC

import relc

STORM_PATIENCE_SECONDS = 120
STORM = """
import json, sys, stormpy
program = stormpy.parse_prism_program(sys.argv[1], prism_compatibility=True)
properties = stormpy.parse_properties(open(sys.argv[2]).read(), program)
chain = stormpy.build_model[float](program, properties)
results = {p.get_name(): stormpy.model_checking(chain, p, environment=stormpy.Environment()) for p in properties}
print("\\n" + json.dumps({"measures": {name: r.get_value(chain.initial_states[0]) for name, r in results.items()}}))
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    measures: dict[str, float]  # empty if it was stopped


def run(command: list[str], rounds: int) -> Run:
    """The quickest of some runs."""
    runs = []
    for _ in range(rounds):
        start = time.perf_counter()
        process = subprocess.Popen(
            ["timeout", str(STORM_PATIENCE_SECONDS), *command], stdout=subprocess.PIPE, env=ENVIRONMENT
        )
        assert process.stdout
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
        measures = (
            {} if status else json.loads(output[output.index("{\n" if command[0] == RELC else '{"') :])["measures"]
        )
        runs.append(Run(time.perf_counter() - start, usage.ru_maxrss / 1024, measures))
    return min(runs, key=lambda found: found.seconds)


def storm(model: Path, names: list[str], rounds: int) -> Run:
    prism, properties = model.with_suffix(".prism"), model.with_suffix(".props")
    subprocess.run([RELC, "export", str(model), "--to", "prism", "-o", str(prism)], check=True)
    lines = [line for line in properties.read_text().splitlines() if line.startswith('"')]
    wanted = (
        f'"{name}": {line.split(":", 1)[1]}' for name, line in zip(("U", "MTSF"), lines, strict=True) if name in names
    )
    properties.write_text("\n".join(wanted))
    return run([sys.executable, "-c", STORM, str(prism), str(properties)], rounds)


def cells(found: Run, exact: dict[str, float]) -> str:
    errors = ", ".join(f"{abs(value / exact[name] - 1):.0e}" for name, value in found.measures.items())
    return f"{found.seconds:.1f} s | {found.megabytes:.0f} MB | {errors or 'stopped'}"


def solving_seconds(text: str) -> float:
    """Within one process, so without the time to start."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        relc.loads(text).solve()
        times.append(time.perf_counter() - start)
    return min(times)


def main(folder: Path) -> bool:
    model, ours, theirs = folder / "plant.rel", {}, {}
    print("| States | Measures | relc | Memory | Error | Storm | Memory | Error |\n" + "|---" * 8 + "|")
    for classes in range(3, 7):
        with ProcessPoolExecutor(1) as apart:  # a child's peak memory starts from its parent's size
            exact = apart.submit(reference, classes).result()
        for names in (["U"], ["U", "MTSF"]):
            model.write_text(model_text(classes))
            theirs[classes, len(names)] = storm(model, names, rounds=2)
            if names == ["U"]:
                model.write_text(model_text(classes).rpartition("measure MTSF")[0])
            found = ours[classes, len(names)] = run([RELC, "solve", str(model), "--json"], rounds=3)
            both = (cells(side, exact) for side in (found, theirs[classes, len(names)]))
            print(f"| 1e{classes} | {', '.join(names)} | {' | '.join(both)} |", flush=True)

    model.write_text(model_text(5, is_repair_fixed=True))
    fixed = run([RELC, "solve", str(model), "--json"], rounds=3)
    small, large = solving_seconds(model_text(5)), solving_seconds(model_text(6))
    figures = {
        "time at 1e6 states, over Storm's": (max(ours[6, n].seconds / theirs[6, n].seconds for n in (1, 2)), 0.5),
        "error at 1e6 states": (max(abs(ours[6, 2].measures[name] / exact[name] - 1) for name in exact), 1e-8),
        "megabytes at 1e6 states": (ours[6, 2].megabytes, 1500),
        "time at 1e6 states, over 1e5": (ours[6, 2].seconds / ours[5, 2].seconds, 15),
        "fixed repair at 1e5 states, over exponential": (fixed.seconds / ours[5, 2].seconds, 10),
    }
    for what, (value, target) in figures.items():
        print(f"{what}: {value:.3g} (target: at most {target:g})")
    slower = solving_seconds(model_text(5, is_repair_fixed=True)) / small
    print(f"without start-up, the last two ratios are {large / small:.3g} and {slower:.3g}")
    return all(value <= target for value, target in figures.values())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch)))
