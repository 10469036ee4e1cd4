import json

import pytest

from graphfold import detect_subgraph
from graphfold.cli.detect_subgraph import main
from tests.support.command import EXAMPLE
from tests.support.sketch import Sketch, save

CHAIN = ("Abs", "Relu", "Tanh", "Exp")


def chains(folder, *runs):
    """Unconnected chains, each a list of (operator, scope)."""
    sketch = Sketch()
    for run in runs:
        node = None
        for operator, scope in run:
            node = sketch.add(operator, node, scope=scope)
    return save(sketch.onnx(), folder / "model.onnx")


def shapes(model, **options):
    result = detect_subgraph(model, model.with_suffix(".json"), safe_mode=True, **options)
    return sorted((len(rows), len(rows[0])) for rows in result)


def test_the_result_and_its_measures(tmp_path, capsys):
    model = chains(tmp_path, *([(op, f"s{k}") for op in CHAIN] for k in range(3)))
    assert main([str(model), str(tmp_path / "out.json"), "-c", "-s", "--verbose"]) == 0
    (pattern,) = json.loads((tmp_path / "out.json").read_text())
    assert list(map(set, pattern)) == [{f"s{k}/n{4 * k + n}" for n in range(4)} for k in range(3)]
    said = capsys.readouterr().out
    assert "Level 1: 12 nodes, 1 pattern" in said
    assert f"MDL: {15 / 7:.3f}\nReduce ratio: {8 / 15:.3f}" in said
    assert shapes(model, min_instance=4) == shapes(model, min_nodes=5) == []
    assert shapes(model, min_nodes=3, max_nodes=3) == [(3, 3)]
    assert shapes(model, min_instances=4) == []
    assert shapes(model, min_instances=3, workers=1, max_nodes=0) == [(3, 4)]


def test_scopes_bound_instances_and_match_by_type_or_structure(tmp_path):
    def cell(index, operators):
        return [(op, f"b{index}/x{at}-Type{at}") for at, op in enumerate(operators)]

    model = chains(tmp_path, cell(0, CHAIN), cell(1, CHAIN), cell(2, ["Neg"] * 4))
    assert shapes(model) == []
    assert shapes(model, disable_scope_boundary=True) == [(2, 4)]
    assert shapes(model, skipped_level=1) == [(3, 4)]
    assert shapes(model, skipped_level=1, detailed_isomorphic_check=True) == [(2, 4)]


def test_a_sub_pattern_needs_more_instances(tmp_path):
    short = [(op, "") for op in CHAIN]
    long = short + [(op, "") for op in ("Neg", "Sin", "Cos", "Log", "Sqrt", "Erf")]
    model = chains(tmp_path, long, long, short)
    assert shapes(model) == [(2, 10)]
    assert shapes(model, penalty=1) == [(2, 10), (3, 4)]


def test_the_workers_do_not_change_the_result(tmp_path):
    options = {"disable_scope_boundary": True, "safe_mode": True}
    one, many = (detect_subgraph(EXAMPLE, tmp_path / "o", worker=w, **options) for w in (1, 5))
    assert one
    assert one == many


def test_bad_input_gives_one_line_and_the_input_is_never_overwritten(tmp_path, capsys):
    model = chains(tmp_path)
    before = model.read_bytes()
    assert shapes(model, check_result=True) == []
    for graph in (model, tmp_path / "missing"):
        assert main([str(graph), str(model)]) == 1
        assert len(capsys.readouterr().err.splitlines()) == 1
    assert model.read_bytes() == before


@pytest.mark.parametrize("flags", ["-w 0", "-i 1", "--max-nodes 3", "-p -1", "--skipped-level x"])
def test_bad_usage(flags):
    with pytest.raises(SystemExit, match="2"):
        main(["graph", "result", *flags.split()])
