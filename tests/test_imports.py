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


def test_imports_make_no_cycle():
    order = TopologicalSorter({name: imported_by(name) for name in MODULES}).static_order()
    assert set(order) == set(MODULES)
