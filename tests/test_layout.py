"""What docs/architecture.md says of the layout holds."""

import ast
import graphlib
import re
from collections import Counter

from reference import ROOT

PACKAGE = ROOT / "sparse_gfss"
TREES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}
ENTRANCES = ("__init__", "__main__")


def imported_by(module):
    """Every module of the package that it imports, inside functions and for type checkers too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("sparse_gfss") for alias in node.names), module
        if not isinstance(node, ast.ImportFrom):
            continue
        named = tuple(node.module.split(".")) if node.module else ()
        if not node.level:
            assert named[0] != "sparse_gfss", module
            continue
        base = module[: -node.level] + named
        for alias in node.names:
            candidates = [(*base, alias.name), (*base, alias.name, "__init__"), base, (*base, "__init__")]
            yield next(candidate for candidate in candidates if candidate in TREES)


def test_imports_point_down_the_manuals_table():
    rows = re.findall(
        r"^\| (`[\w/]+`(?:, `\w+`)?) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M
    )
    depths = {name: depth for depth, row in enumerate(rows) for name in re.findall(r"\w+", row)}
    depths |= dict.fromkeys(ENTRANCES, -1)
    assert depths.keys() == {module[0] for module in TREES}
    imports = [(module, other) for module in TREES for other in imported_by(module)]
    assert [(module, other) for module, other in imports if depths[other[0]] < depths[module[0]]] == []


def test_imports_have_no_cycle():
    order = graphlib.TopologicalSorter({module: set(imported_by(module)) for module in TREES}).static_order()
    assert len(list(order)) == len(TREES)


def test_no_name_serves_two_classes():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_conditional_expressions_do_not_nest():
    nested = [
        (module, node.lineno)
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.IfExp) and sum(isinstance(part, ast.IfExp) for part in ast.walk(node)) > 1
    ]
    assert nested == []
