"""Imports run one way. Those inside functions count; those for the type checker alone do not."""

import ast
import subprocess
import sys

import pytest

from tests.support.command import REPOSITORY

# Each part may import only from the lines above its own.
CORE = """
_version text
errors
files options
ir
hookspecs partitioner
structure
tree
mining plugins sdk
loading
pipeline
analysis
viewer
comparing result
api
hosts
cli
__init__ __main__
"""
ADAPTERS = """
protobuf
dot mindspore model_explorer onnx pytorch tensorflow __init__
"""
FOR_ADAPTERS = {"sdk", "ir", "tree", "errors", "files", "text"}
HEAVY = {"numpy", "scipy", "onnx", "google.protobuf", "pluggy", "pygraphviz"}


def floors(layers):
    return {part: floor for floor, line in enumerate(layers.split("\n")) for part in line.split()}


def imported(path):
    """Dotted names, each ending in what is taken from the module."""
    if path.suffix != ".py":  # Cython
        lines = (line.split() for line in path.read_text("utf-8").splitlines())
        return [words[1] for words in lines if words[:1] in (["from"], ["import"], ["cimport"])]
    names, todo = [], [ast.parse(path.read_text("utf-8"))]
    for node in todo:  # grows as it goes
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            todo += ast.iter_child_nodes(node)
    return names


def imports(root, of):
    """(file, its part, the part imported) for each import of the package `of` under `root`."""
    found = {
        (path.relative_to(root).as_posix(), [*name.split("."), "__init__"][1])
        for pattern in ("*.py", "*.pyx", "*.pxd")
        for path in root.rglob(pattern)
        for name in imported(path)
        if name.split(".")[0] == of
    }
    return sorted((file, file.split("/")[0].removesuffix(".py"), used) for file, used in found)


CORE_ROOT = REPOSITORY / "plugin" / "graphfold"
ADAPTERS_ROOT = REPOSITORY / "adapters" / "graphfold_adapters"


@pytest.mark.parametrize(("root", "layers"), [(CORE_ROOT, CORE), (ADAPTERS_ROOT, ADAPTERS)])
def test_each_part_imports_only_those_below_it(root, layers):
    floor, found = floors(layers), imports(root, root.name)
    assert found
    assert not [(f, used) for f, own, used in found if own != used and floor[used] >= floor[own]]


def test_the_core_knows_no_adapter_and_no_file_format():
    for package in ("graphfold_adapters", "onnx", "google", "tensorflow", "mindspore", "torch"):
        assert not imports(CORE_ROOT, package)


def test_no_adapter_imports_torch():
    assert not imports(ADAPTERS_ROOT, "torch")


def test_adapters_use_only_the_ir_and_its_helpers():
    assert {used for _, _, used in imports(ADAPTERS_ROOT, "graphfold")} == FOR_ADAPTERS


def test_help_loads_no_heavy_package():
    code = (
        "import sys, graphfold.cli.detect_subgraph; "
        "graphfold.cli.build_parser().format_help(); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not HEAVY & set(loaded)
