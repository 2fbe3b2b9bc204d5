"""A worker may import any module first, so none may lead back to itself."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import evgrid

ROOT = Path(evgrid.__file__).parent
MODULES = {
    ".".join(file.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): file
    for file in ROOT.rglob("*.py")
}


def imported_by(name):
    """With the packages on the way, which are imported first."""
    nodes = [
        node
        for node in ast.parse(MODULES[name].read_text()).body
        if isinstance(node, ast.ImportFrom)
    ]
    paths = [f"{node.module}.{alias.name}" for node in nodes for alias in node.names]
    steps = {path.rsplit(".", cut)[0] for path in paths for cut in range(6)}
    return {step for step in steps & MODULES.keys() if not f"{name}.".startswith(f"{step}.")}


# Each may import only those on earlier lines, and its own.
LAYERS = """
    margins spatial
    dependence
    ingest events
    diagnostics
    models results mapping export
    surveys validation report
    pipeline forecasting
    commands cli
"""


def test_imports_follow_the_data():
    rank = {name: i for i, line in enumerate(LAYERS.splitlines()) for name in line.split()}
    package = {name: [*name.split("."), ""][1] for name in MODULES}
    backward = [
        (name, other)
        for name in MODULES
        for other in imported_by(name)
        if rank.get(package[other], 0) > rank.get(package[name], 99)
    ]
    assert backward == []


def test_imports_make_no_cycle():
    order = TopologicalSorter({name: imported_by(name) for name in MODULES}).static_order()
    assert set(order) == set(MODULES)
