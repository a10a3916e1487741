"""Who imports whom. Imports inside functions and for typing count."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import fractb

PACKAGE = Path(fractb.__file__).parent
ROWS = [
    "errors version",
    "limits",
    "checks",
    "report",
    "model data",
    "native",
    "calculus",
    "series solvers epidemic",
    "studies",
    "cli",
    "__main__",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported(source, package="fractb"):
    """The modules of fractb that a source names in its imports."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            above = package.rsplit(".", node.level - 1)[0] if node.level else None
            module = ".".join(filter(None, [above, node.module]))
            inner = {f"{module}.{alias.name}" for alias in node.names}
            found |= inner & MODULES.keys()
            if inner - MODULES.keys() or module == "fractb":
                found.add(module)
    return found & MODULES.keys()


GRAPH = {
    name: imported(path.read_text("utf-8"), ".".join(path.relative_to(PACKAGE.parent).parent.parts))
    for name, path in MODULES.items()
}


@pytest.mark.parametrize(
    "source",
    [
        "import fractb.cli",
        "import os, fractb.cli as c",
        "from fractb import cli",
        "from fractb.cli import main",
        "from ..cli import main",
        "def f():\n    from .. import cli",
        "if TYPE_CHECKING:\n    import fractb.cli",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert "fractb.cli" in imported(source, "fractb.model")


def test_folders_import_only_from_rows_below():
    level = {name: k for k, row in enumerate(ROWS) for name in row.split()}
    for name in GRAPH.keys() - {"fractb"}:
        assert "fractb" not in GRAPH[name], f"{name} imports the package root"
        own = name.split(".")[1]
        for other in {module.split(".")[1] for module in GRAPH[name]} - {own}:
            assert level[other] < level[own], f"{name} imports {other}"


def test_no_imports_go_in_a_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == []
