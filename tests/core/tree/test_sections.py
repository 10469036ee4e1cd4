from tests.support import rules
from tests.support.sketch import Sketch, fold_graph, transformer


def written(folded):
    return set(folded.to_bytes().decode().split("\n"))


def test_a_wide_page_is_cut_where_the_fewest_edges_cross():
    sketch, x = Sketch(), None
    for tower, size in enumerate([33, 27]):
        nodes = [sketch.add("Conv" if tower else "MatMul", x)]
        for k in range(size - 1):
            nodes.append(sketch.add(f"Op{tower}x{k}", nodes[-1], nodes[0]))
        x = nodes[-1]
    sections = fold_graph(sketch.graph()).report["graphs"][0]["sections"]
    assert {s["name"].split("-")[0]: len(s["nodes"]) for s in sections} == {
        "MatMul": 33,
        "Conv": 27,
    }


def test_every_instance_gets_the_same_cut():
    graph = transformer(3)[0].graph()
    report = fold_graph(graph, page_size=5).report["graphs"][0]
    cuts = [
        sorted(
            sorted(map(row.index, s["nodes"])) for s in report["sections"] if {*s["nodes"]} < {*row}
        )
        for row in report["patterns"][0]["instances"]
    ]
    assert cuts[0] == cuts[1] == cuts[2] != []
    assert rules.widest_page(graph, report) <= 5


def test_a_long_stack_is_written_in_ranges_that_keep_counting():
    scopes = written(fold_graph(transformer(80)[0].graph()))
    assert any(s.startswith("Layer×80/16-31/Layer_17") for s in scopes)
    assert len({scope.split("/")[1] for scope in scopes if "/" in scope}) == 5


def test_nodes_with_no_edge_are_put_aside():
    sketch = Sketch()
    for k in range(10):
        sketch.add(f"Op{k}", k - 1 if k else None)
    for _ in range(3000):
        sketch.add("Const")
    folded = fold_graph(sketch.graph())
    assert {scope.split("/")[0] for scope in written(folded)} == {"", "Constants-etc"}
    assert folded.report["graphs"][0]["widest_page"] <= 50
