import pygraphviz
import pytest

import graphfold
from tests.support.fuzz import assert_mutants_fold_or_fail_clearly

ODD = '<b> \\"层\\" \\\\N }'
OPERATORS = ["Sin", "Cos", "Tan", "Abs"] * 3
TEXT = (
    "// a comment\ndigraph G {\n"
    + "".join(f'"{ODD}{k}" [label={operator}];\n' for k, operator in enumerate(OPERATORS))
    + " -> ".join(f'"{ODD}{k}"' for k in range(12))
    + "\n} /* } */\n"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_boxes_become_clusters_and_names_stay_text(encoding, tmp_path):
    folded = graphfold.fold(TEXT.encode(encoding)).to_bytes()
    drawn = pygraphviz.AGraph(string=folded.decode())
    assert drawn.nodes() == pygraphviz.AGraph(string=TEXT).nodes()
    (stack,) = drawn.subgraphs()
    assert stack.graph_attr["label"] == "Sin-Cos-Tan-Abs×3"
    assert [len(box) for box in stack.subgraphs()] == [4, 4, 4]
    assert graphfold.unfold(folded, tmp_path / "back")[0].read_bytes() == TEXT.encode()


def test_damaged_files(tmp_path):
    assert_mutants_fold_or_fail_clearly(TEXT.encode(), tmp_path)
