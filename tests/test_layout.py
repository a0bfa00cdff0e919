"""The source keeps the layout that the contributors' guide describes."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import sklearn_mono

ROOT = Path(sklearn_mono.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.rglob("*.py")
}
LAYERS = [
    ["design"],
    ["datasets", "inspection", "inverse", "model_selection"],
    ["multioutput"],
    ["gaussian_process", "isotonic", "quadratic", "regression"],
    ["_gp"],
    ["_prediction"],
    ["_base", "_families", "_inference"],
    ["_inputs"],
    ["_numerics"],
    ["_saved"],
    ["_migrations"],
    ["_digests", "_limits", "_typing", "_warn"],
]


def imported_by(tree):
    """Name the package's modules that are imported anywhere in a file, also in a function."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("sklearn_mono."):
            module = node.module.removeprefix("sklearn_mono.")
            for alias in node.names:
                yield inner if (inner := f"{module}.{alias.name}") in TREES else module


IMPORTS = {module: set(imported_by(tree)) for module, tree in TREES.items()}


def test_no_import_goes_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(TREES)


def test_a_folder_imports_only_from_lower_ones():
    depth = {folder: k for k, layer in enumerate(LAYERS) for folder in layer}
    for module, others in IMPORTS.items():
        own = module.partition(".")[0]
        for folder in {other.partition(".")[0] for other in others} - {own}:
            assert depth[folder] > depth[own], f"{module} imports from {folder}"


def test_no_two_classes_share_a_name():
    nodes = [node for tree in TREES.values() for node in tree.body]
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
