"""Imports run one way between the folders, as docs/architecture.md says."""

import ast
import tomllib
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "grammars": set(),
    "specs": set(),
    "dsl": {"grammars", "runtime.laws", "runtime.fitting", "runtime.elementary", "runtime.errors", "runtime.arrays"},
    "runtime": set(),
    "compiler": {"dsl", "runtime"},
    "render": {"dsl", "compiler", "runtime.chains.jit", "runtime.progress"},
}
ANALYTIC = (
    "compiler.graphs.regeneration",
    "compiler.graphs.kernel",
    "compiler.elimination",
    "runtime.longrun.embedded_chain",
    "runtime.periods.one_clock",
    "runtime.process.reduction",
)


def imported(path):
    """The parts of relc that a file imports, at its top or inside functions."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (origin + alias.name for alias in node.names)
            yield from (name.removeprefix("relc.") for name in names if name.split(".")[0] == "relc")


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_those_beneath_it(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    allowed = {folder, *MAY_IMPORT[folder]}
    assert paths
    within = tuple(f"{part}." for part in allowed)
    assert [(p.name, name) for p in paths for name in imported(p) if not f"{name}.".startswith(within)] == []


def modules():
    """Each source file, by its name within relc."""
    paths = [path for folder in ("app", *MAY_IMPORT) for path in (ROOT / folder).rglob("*.py")]
    dotted = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths)
    return {name.removesuffix(".__init__").removeprefix("app."): path for name, path in zip(dotted, paths, strict=True)}


def import_graph():
    files = modules()
    pairs = ((module, name) for module, path in files.items() for name in imported(path))
    return nx.DiGraph((module, name if name in files else name.rpartition(".")[0]) for module, name in pairs)


def circles(graph):
    return [sorted(part) for part in nx.strongly_connected_components(graph) if len(part) > 1]


def test_no_files_import_one_another_in_a_circle():
    graph = import_graph()
    assert graph.has_edge("model", "compiler.driver")
    assert circles(graph) == []


def test_no_folders_of_the_runtime_import_one_another_in_a_circle():
    graph = import_graph()
    folders = nx.relabel_nodes(graph, {name: ".".join(name.split(".")[:2]) for name in graph})
    assert folders.has_edge("runtime.longrun", "runtime.chains")
    assert circles(folders.subgraph(name for name in folders if name.startswith("runtime."))) == []


def test_a_class_name_has_one_meaning():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in modules().values())
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    # The public Model is the face of the checked one.
    assert {name for name, count in names.items() if count > 1 and name[0] != "_"} == {"Model"}


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    packages = {f"relc.{name}" for name, path in modules().items() if path.name == "__init__.py"}
    assert set(listed) == packages - {"relc.app"} | {"relc"}


def test_the_simulator_uses_no_analytic_derivation():
    paths = [
        *(ROOT / "runtime/simulation").glob("*.py"),
        ROOT / "compiler/simulation.py",
    ]
    assert [(p.name, name) for p in paths for name in imported(p) if name.startswith(ANALYTIC)] == []
