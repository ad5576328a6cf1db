"""The compiled turbine solver at a million points, against batched numpy.linalg.solve and Storm on the same points."""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from processes import SPECS

import relc

POINTS, DENSE_POINTS, STORM_POINTS = 1_000_000, 10_000, 50
TARGET_RATIO, TARGET_MEGABYTES = 50, 500
VARIED = {"λ": (1e-6, 1e-3), "α": (1e-6, 1e-3), "δ1": (0.01, 0.1), "p": (0.05, 0.95)}
FIXED = {"β1": 0.0000625, "δ2": 0.04, "γ1": 0.0042, "γ2": 0.0019, "γ3": 0.0014}


def best_of(rounds: int, job: Callable[[], Any]) -> tuple[float, Any]:
    times = []
    for _ in range(rounds):
        result = None  # so that two results are never held at once
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def rates_of(model: relc.Model, points: dict[str, Any]) -> list[tuple[int, int, Any]]:
    names = FIXED | points | {"q": 1 - points["p"]}
    names |= {"g1": names["δ1"], "g2": names["δ2"]}
    edges = model.graph.edges(data=True)
    return [(int(i), int(j), eval(edge.get("rate") or edge["clock"], {}, names)) for i, j, edge in edges]


def labelled(model: relc.Model, label: str) -> list[int]:
    return [int(state) for state, labels in model.graph.nodes(data="labels") if label in labels]


def dense(model: relc.Model, points: dict[str, Any]) -> tuple[float, Any]:
    """Only the one stationary solve is timed: neither building the generators nor the MTSF."""
    transposed = np.zeros((DENSE_POINTS, 39, 39))
    for i, j, rate in rates_of(model, points):
        transposed[:, j, i] += rate
        transposed[:, i, i] -= rate
    transposed[:, 0, :] = 1
    seconds, shares = best_of(3, lambda: np.linalg.solve(transposed, np.eye(39)[:, :1])[..., 0])
    return seconds / DENSE_POINTS, shares[:, labelled(model, "full")].sum(axis=1)


def storm(model: relc.Model, points: dict[str, Any]) -> tuple[float, Any]:
    """Builds the chain and checks one availability at each point, in Storm's fast mode."""
    import stormpy

    edges = rates_of(model, points)
    lines = [f"const double r{k};" for k in range(len(edges))] + ["module plant", "s: [0..38] init 0;"]
    lines += [f"<> s={i} -> r{k}: (s'={j});" for k, (i, j, _) in enumerate(edges)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plant.sm").write_text("\n".join(["ctmc", *lines, "endmodule"]))
        program = stormpy.parse_prism_program(f"{folder}/plant.sm")
    question = f"S=? [{' | '.join(f's={state}' for state in labelled(model, 'full'))}]"

    def availability(point: int) -> float:
        constants = {f"r{k}": float(np.broadcast_to(edge[2], STORM_POINTS)[point]) for k, edge in enumerate(edges)}
        instance, _ = stormpy.instantiate_constants(program, constants)
        properties = stormpy.parse_properties(question, instance)
        chain = stormpy.build_model[float](instance, properties)
        return stormpy.model_checking(chain, properties[0], environment=stormpy.Environment()).get_value(0)

    seconds, values = best_of(1, lambda: [availability(point) for point in range(STORM_POINTS)])
    return seconds / STORM_POINTS, np.array(values)


def main() -> bool:
    random = np.random.default_rng(1)
    points = {name: np.exp(random.uniform(*np.log(ends), POINTS)) for name, ends in VARIED.items()}
    model = relc.load(SPECS / "gas_turbines.rel")
    solver = model.compile()
    seconds, results = best_of(5, lambda: solver.solve(**points))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    ours = seconds / POINTS
    print(f"turbines, {len(results)} measures: {ours * 1e6:.3f} µs a point, peak {megabytes:.0f} MB")

    ratios = {}
    for name, rival, count in (("numpy.linalg.solve", dense, DENSE_POINTS), ("Storm", storm, STORM_POINTS)):
        theirs, availability = rival(model, {key: values[:count] for key, values in points.items()})
        ratios[name] = theirs / ours
        gap = np.max(np.abs(availability / results["A"][:count] - 1))
        print(f"  {name}: {theirs * 1e6:.1f} µs a point, {ratios[name]:.0f} times as long; A differs by {gap:.0e}")

    fans = relc.load(SPECS / "id_fans.rel", clocks=["g ~ weibull(shape=2, mean=1/α)"]).compile()
    seconds, _ = best_of(2, lambda: fans.solve(λ=points["λ"], α=points["δ1"], p=points["p"]))
    print(f"id_fans with Weibull repair: {seconds / POINTS * 1e6:.3f} µs a point")
    print(f"targets: at least {TARGET_RATIO} times faster than numpy.linalg.solve, under {TARGET_MEGABYTES} MB")
    return ratios["numpy.linalg.solve"] >= TARGET_RATIO and megabytes < TARGET_MEGABYTES


if __name__ == "__main__":
    sys.exit(not main())
